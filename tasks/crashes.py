"""Prefect's record of a flow run whose process was killed."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import httpx
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.filters import FlowRunFilter, TaskRunFilter
from prefect.exceptions import PrefectException
from prefect.states import Crashed

from alpha_ewm.tasks.owner import is_orphaned, owner

_UNFINISHED = {"state": {"type": {"any_": ["PENDING", "RUNNING"]}}}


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
