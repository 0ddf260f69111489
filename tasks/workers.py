"""One task for each of many jobs."""

import inspect
import queue
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from typing import Any

from prefect import Task
from prefect.futures import PrefectFuture
from prefect.task_runners import TaskRunner
from prefect.utilities.annotations import opaque

from alpha_ewm.common.progress import track
from alpha_ewm.common.threads import Done, Job


def as_finished(futures: Collection[PrefectFuture[Any]]) -> Iterator[PrefectFuture[Any]]:
    """Like Prefect's `as_completed`, but in short waits: Windows holds Ctrl-C until a wait ends."""
    finished: queue.SimpleQueue[PrefectFuture[Any]] = queue.SimpleQueue()
    for future in futures:
        future.add_done_callback(finished.put)
    for _ in futures:
        next_one = None
        while next_one is None:
            with suppress(queue.Empty):
                next_one = finished.get(timeout=0.2)
        yield next_one


class Workers:
    def __init__(self, runner: TaskRunner[Any]) -> None:
        self.runner = runner

    def map(
        self, label: str, work: Callable[..., Done], jobs: Sequence[Job], *shared: Any
    ) -> dict[Job, Done]:
        """A `Mapper` for tasks. The first failure stops it."""
        assert isinstance(work, Task)
        if not jobs:
            return {}
        done = {}
        with track(label, len(jobs)) as advance:
            for job, result in self.completed(work, jobs, shared):
                done[job] = result
                advance()
        return {job: done[job] for job in jobs}

    def completed(
        self, work: Task[Any, Any], jobs: Sequence[Job], shared: Sequence[Any]
    ) -> Iterator[tuple[Job, Any]]:
        # Without `opaque` Prefect searches all of each value for futures, for each task.
        futures = self.submitted(work, jobs, [*map(opaque, shared)])
        for future in as_finished(futures):
            yield futures[future], future.result()

    def submitted(
        self, work: Task[Any, Any], jobs: Sequence[Job], handles: Sequence[Any]
    ) -> dict[Any, Job]:
        names = inspect.signature(work.fn).parameters
        return {
            self.runner.submit(work, dict(zip(names, [job, *handles], strict=False))): job
            for job in jobs
        }
