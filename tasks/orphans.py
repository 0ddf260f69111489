"""Which process a run belongs to, so that a later one can end the records of a killed one."""

import socket
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import httpx
import psutil
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.filters import FlowRunFilter, TaskRunFilter
from prefect.exceptions import PrefectException
from prefect.states import Crashed

_HOST = "alpha_ewm.host"
_PROCESS = "alpha_ewm.process"

_UNFINISHED = {"state": {"type": {"any_": ["PENDING", "RUNNING"]}}}


def owner() -> dict[str, str]:
    me = psutil.Process()
    return {_HOST: socket.gethostname(), _PROCESS: f"{me.pid} {me.create_time()}"}


def is_orphaned(marks: Mapping[str, object]) -> bool:
    """Of a process on another machine we know nothing."""
    if marks.get(_HOST) != socket.gethostname():
        return False
    pid, born = str(marks[_PROCESS]).split()
    try:
        found = psutil.Process(int(pid))
        # Process ids are reused. The time of birth moves a little when the clock is set.
        return abs(found.create_time() - float(born)) >= 5 or found.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
    except psutil.AccessDenied:  # Windows and macOS say little of another user's process.
        return False


def claim(flow: Any, flow_run: Any, state: Any) -> None:
    """As a flow starts: put this process on its record, and end the runs of dead processes."""
    with suppress(PrefectException, httpx.HTTPError), get_client(sync_client=True) as client:
        client.update_flow_run_labels(flow_run.id, dict(owner()))
        unfinished = FlowRunFilter.model_validate(_UNFINISHED)
        for run in _all_pages(client.read_flow_runs, flow_run_filter=unfinished):
            if is_orphaned(run.labels):
                _crash(client, run.id)


def crash_flow_run(identity: str) -> None:
    """For a run that only MLflow knows the process of. It may have reported to another server."""
    with suppress(PrefectException, httpx.HTTPError), get_client(sync_client=True) as client:
        state = client.read_flow_run(identity).state  # type: ignore[arg-type]
        if state and state.is_running():
            _crash(client, identity)


def _crash(client: SyncPrefectClient, identity: Any) -> None:
    tasks = TaskRunFilter.model_validate(_UNFINISHED | {"flow_run_id": {"any_": [identity]}})
    for task in _all_pages(client.read_task_runs, task_run_filter=tasks):
        client.set_task_run_state(task.id, Crashed(message="Its process was killed."), force=True)
    client.set_flow_run_state(identity, Crashed(message="Its process was killed."))


def _all_pages(read: Callable[..., list[Any]], **filters: Any) -> list[Any]:
    found: list[Any] = []
    while page := read(**filters, sort="ID_DESC", offset=len(found)):
        found += page
    return found
