"""MLflow runs that always say how they ended, even when their process was killed."""

import json
import socket
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import httpx
import psutil
from mlflow import MlflowClient
from mlflow.entities import Metric, Param, RunTag
from prefect.client.orchestration import get_client
from prefect.exceptions import PrefectException
from prefect.runtime import flow_run
from prefect.states import Crashed

from alpha_ewm.data.secrets import scrub
from alpha_ewm.tasks.tracking.store import DEFAULT_UI, experiment_id, server_url

DESCRIPTION = "mlflow.note.content"
PARENT = "mlflow.parentRunId"
FLOW_RUN = "prefect.flow_run_id"
_HOST = "alpha_ewm.host"
_PROCESS = "alpha_ewm.process"
_LONGEST_PARAM = 6000
_LONGEST_TAG = 8000


def start_run(
    client: MlflowClient, experiment: str, name: str, tags: Mapping[str, str] | None = None
) -> str:
    """Open a run in the named experiment, and close those that a dead process left open."""
    identity = experiment_id(client, experiment)
    _close_dead_runs(client, identity)
    me = psutil.Process()
    owner = {_HOST: socket.gethostname(), _PROCESS: f"{me.pid} {me.create_time()}"}
    if flow_run.id:
        owner[FLOW_RUN] = flow_run.id
    source = {"mlflow.source.name": "alpha-ewm"}
    run = client.create_run(identity, run_name=name, tags={**source, **owner, **(tags or {})})
    return run.info.run_id


def end_run(client: MlflowClient, run_id: str, error: BaseException | None = None) -> None:
    """FINISHED; FAILED, with the reason; or KILLED, after an interrupt."""
    if error is None:
        client.set_terminated(run_id)
    elif isinstance(error, Exception):
        log_values(client, run_id, tags={"error": scrub(str(error)) or type(error).__name__})
        _end_family(client, run_id, "FAILED")
    else:
        _end_family(client, run_id, "KILLED")


def log_values(
    client: MlflowClient,
    run_id: str,
    *,
    params: Mapping[str, Any] | None = None,
    metrics: Mapping[str, float | None] | None = None,
    tags: Mapping[str, str] | None = None,
) -> None:
    """One batch. None is left out, and text too long for MLflow ends in an ellipsis."""
    now = int(time.time() * 1000)
    client.log_batch(
        run_id,
        metrics=[Metric(k, float(v), now, 0) for k, v in (metrics or {}).items() if v is not None],
        params=[
            Param(k, _fit(_as_text(v), _LONGEST_PARAM))
            for k, v in (params or {}).items()
            if v is not None
        ],
        tags=[RunTag(k, _fit(v, _LONGEST_TAG)) for k, v in (tags or {}).items()],
    )


def children(client: MlflowClient, run_id: str) -> list[Any]:
    experiment = client.get_run(run_id).info.experiment_id
    return client.search_runs([experiment], f"tags.`{PARENT}` = '{run_id}'", max_results=5000)


def run_link(client: MlflowClient, run_id: str) -> str:
    """For a store without a server, the link works while `alpha-ewm ui` runs."""
    experiment = client.get_run(run_id).info.experiment_id
    return f"{server_url() or DEFAULT_UI}/{ui_path(experiment, 'runs', run_id)}"


def ui_path(*parts: str) -> str:
    """Without `workflowType` the UI opens on its pages for language models."""
    return f"{'/'.join(('#/experiments', *parts))}?workflowType=machine_learning"


def _as_text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ",".join(_as_text(item) for item in value)
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _fit(text: str, limit: int) -> str:
    return text if len(text) <= limit else text[: limit - 1] + "…"


def _end_family(client: MlflowClient, run_id: str, status: str) -> None:
    for child in children(client, run_id):
        if child.info.status == "RUNNING":
            client.set_terminated(child.info.run_id, status)
    client.set_terminated(run_id, status)


def _close_dead_runs(client: MlflowClient, experiment: str) -> None:
    for run in client.search_runs([experiment], "attributes.status = 'RUNNING'"):
        tags = run.data.tags
        # Of a process on another machine we know nothing.
        if tags.get(_HOST) == socket.gethostname() and not _lives(tags[_PROCESS]):
            _end_family(client, run.info.run_id, "KILLED")
            if FLOW_RUN in tags and flow_run.id:
                _crash_flow_run(tags[FLOW_RUN])


def _lives(process: str) -> bool:
    pid, born = process.split()
    try:
        found = psutil.Process(int(pid))
        # Process ids are reused. The time of birth moves a little when the clock is set.
        return abs(found.create_time() - float(born)) < 5 and found.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def _crash_flow_run(identity: str) -> None:
    # The dead run may have reported to another server.
    with suppress(PrefectException, httpx.HTTPError), get_client(sync_client=True) as prefect:
        state = prefect.read_flow_run(identity).state  # type: ignore[arg-type]
        if state and state.is_running():
            prefect.set_flow_run_state(identity, Crashed(message="Its process was killed."))
