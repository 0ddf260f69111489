"""Where tasks run side by side: on threads, or on a Dask cluster."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from prefect.task_runners import ThreadPoolTaskRunner

from alpha_ewm.flows.mapping import Workers
from alpha_ewm.study.operating import OperatingOptions


@contextmanager
def open_workers(options: OperatingOptions) -> Iterator[Workers]:
    """Use inside a flow. The flow then honours `threads` and `dask` however it was started."""
    threads = options.thread_count
    if options.dask:
        from alpha_ewm.flows.cluster import open_cluster

        with open_cluster(options.dask, threads) as workers:
            yield workers
        return

    runner: ThreadPoolTaskRunner[Any] = ThreadPoolTaskRunner(max_workers=threads).__enter__()
    closing = threading.Thread(target=runner.__exit__, args=(None, None, None), daemon=True)
    interrupted = False
    try:
        yield Workers(runner)
    except BaseException as error:
        interrupted = not isinstance(error, Exception)
        raise
    finally:
        closing.start()
        # A compiled search cannot be interrupted, and Ctrl-C should not wait for it.
        closing.join(0.1 if interrupted else None)
