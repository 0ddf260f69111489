"""One task for each of many jobs."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

from prefect import Task
from prefect.futures import as_completed
from prefect.task_runners import TaskRunner
from prefect.utilities.annotations import opaque

from alpha_ewm.common.progress import track
from alpha_ewm.common.threads import Done, Job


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
        names, handles = inspect.signature(work.fn).parameters, list(map(self.share, shared))
        with track(label, len(jobs)) as advance:
            futures = {
                job: self.runner.submit(work, dict(zip(names, [job, *handles], strict=False)))
                for job in jobs
            }
            for future in as_completed(list(futures.values())):
                future.result()
                advance()
        return {job: future.result() for job, future in futures.items()}

    def share(self, value: Any) -> Any:
        """The form in which a value reaches many tasks."""
        return opaque(value)  # Else Prefect searches all of it for futures, for each task.
