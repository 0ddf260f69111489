"""Workers on a Dask cluster, through prefect-dask."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import urlsplit

from prefect.settings import get_current_settings

from alpha_ewm.errors import InputError
from alpha_ewm.flows.mapping import Workers
from alpha_ewm.tasks.environment import LOOPBACK
from alpha_ewm.tasks.errors import ServiceError

try:
    import dask
    from prefect_dask import DaskTaskRunner
except ImportError:
    raise InputError(
        'option "dask" needs the package prefect-dask. Run `pip install prefect-dask`.'
    ) from None

_SECONDS_FOR_A_WORKER = 120
# The HTTP servers of a local cluster cannot be turned off, but they need not answer anything.
_NO_PAGES: dict[str, list[str]] = {
    f"distributed.{part}.http.routes": [] for part in ("scheduler", "worker")
}


class DaskWorkers(Workers):
    runner: DaskTaskRunner

    def __init__(self, runner: DaskTaskRunner) -> None:
        super().__init__(runner)
        # Each value is kept beside its handle, so that its id cannot pass to another object.
        self._sent: dict[int, tuple[Any, Any]] = {}

    def share(self, value: Any) -> Any:
        """Send a value to the cluster once. Tasks carry only its handle."""
        if id(value) not in self._sent:
            [handle] = self.runner.client.scatter([value], hash=False)
            self._sent[id(value)] = (value, handle)
        return self._sent[id(value)][1]


@contextmanager
def open_cluster(where: str, processes: int) -> Iterator[DaskWorkers]:
    with dask.config.set(_NO_PAGES), _runner(where, processes) as runner:
        try:
            runner.client.wait_for_workers(1, timeout=_SECONDS_FOR_A_WORKER)
        except OSError:
            raise ServiceError(
                f'no Dask worker answers at "{where}". Start the scheduler and a worker, '
                'or leave out "dask".'
            ) from None
        yield DaskWorkers(runner)


def _runner(where: str, processes: int) -> DaskTaskRunner:
    if where == "local":
        return DaskTaskRunner(
            cluster_kwargs={
                "n_workers": processes,
                "threads_per_worker": 1,
                "host": "127.0.0.1",
                "dashboard_address": None,
                # Even with no dashboard the scheduler serves HTTP, by default to all the network.
                "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                # A limit would have Dask spill people's rows to disk.
                "memory_limit": 0,
                "silence_logs": logging.CRITICAL,
            }
        )
    require_shared_server(where, get_current_settings().api.url)
    return DaskTaskRunner(address=where, client_kwargs={"timeout": 10})


def require_shared_server(scheduler: str, api_url: str | None) -> None:
    scheduler_host = urlsplit(scheduler if "://" in scheduler else f"//{scheduler}").hostname
    if not api_url or (scheduler_host not in LOOPBACK and urlsplit(api_url).hostname in LOOPBACK):
        raise InputError(
            f'the Dask workers behind "{scheduler}" cannot report to a Prefect server that only '
            "this machine sees. Set PREFECT_API_URL to an address that they can reach."
        )
