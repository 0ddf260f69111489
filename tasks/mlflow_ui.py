"""The MLflow UI: saved views with a row for each α, the links to them, and a small server."""

import json
import mimetypes
import os
import socket
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import mlflow
from mlflow import MlflowClient
from mlflow.entities import Run
from starlette.responses import HTMLResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from alpha_ewm.errors import InputError, did_you_mean
from alpha_ewm.record.content import Record
from alpha_ewm.tasks.loopback import for_own_pages
from alpha_ewm.tasks.runs import PARENT, ui_path
from alpha_ewm.tasks.store import (
    LOCAL_STORE,
    all_pages,
    open_store,
    registry_uri,
    require_store,
    tracking_uri,
)

# On a first visit the assistant's panel would open, and push the figures off a laptop's screen.
_PANEL_SEEN = (
    '<script>localStorage.setItem("mlflow.assistant.fab.autoOpenedOnFirstLoad_v1", true)</script>'
)

ANSWERS, RANKINGS, RULES, REFRESHES = "answers", "rankings", "rules", "refreshes"
_METRICS = ("held_out_welfare", "gain", "gain_low", "gain_high", "share_treated")
_AREAS = ("area_over_lottery", "area_over_need", "area_low_over_lottery", "area_high_over_lottery")


def study_pages(name: str | None) -> dict[str, str]:
    """The UI's paths, by what they show, for the named study or the one that ran last."""
    require_store()
    with open_store() as client:
        latest = _latest_run(client, name)
        if latest is None:
            return {"Studies": ui_path()}
        experiment = client.get_experiment(latest.info.experiment_id)
    runs = ui_path(experiment.experiment_id, "runs")
    saved = [view for view in (ANSWERS, RANKINGS, RULES) if view_tag(view) in experiment.tags]
    views = {view.title(): f"{runs}&viewStateShareKey={view}" for view in saved}
    if saved:
        views = {"Compare α": f"{views[saved[0].title()]}&compareRunsMode=CHART"} | views
    if view_tag(REFRESHES) in experiment.tags:
        views["Refreshes"] = f"{runs}&viewStateShareKey={REFRESHES}&compareRunsMode=CHART"
    parent = latest.data.tags.get(PARENT, latest.info.run_id)
    return views | {
        "Latest run": ui_path(experiment.experiment_id, "runs", parent),
        "All runs": runs,
    }


def serve_ui(listener: socket.socket, on_ready: Callable[[], None]) -> None:
    """Serve from this process until Ctrl-C. `mlflow ui` would start sixteen others."""
    # Windows' registry often calls scripts plain text, which a browser refuses to run.
    mimetypes.add_type("text/javascript", ".js")
    os.environ |= {
        "_MLFLOW_SERVER_FILE_STORE": tracking_uri(),
        "_MLFLOW_SERVER_REGISTRY_STORE": registry_uri(),
        "_MLFLOW_SERVER_ARTIFACT_ROOT": str(LOCAL_STORE.parent.absolute()),
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
        "MLFLOW_ENABLE_AI_GATEWAY": "false",
    }
    import uvicorn
    from mlflow.server.fastapi_app import app

    index = Path(mlflow.__file__).parent / "server" / "js" / "build" / "index.html"

    async def without_assistant(scope: Scope, receive: Receive, send: Send) -> None:
        """MLflow's assistant can run commands here, and send what it finds to a language model."""
        path = scope.get("path", "")
        answer: ASGIApp = app
        if "/mlflow/assistant/" in path:
            answer = Response(status_code=404)
        elif path == "/" and index.exists():
            page = index.read_text("utf-8").replace("<head>", f"<head>{_PANEL_SEEN}", 1)
            answer = HTMLResponse(page, headers={"X-Frame-Options": "SAMEORIGIN"})
        await answer(scope, receive, send)

    # Behind a proxy of the user's, MLflow's own list of hosts decides.
    any_host = "MLFLOW_SERVER_ALLOWED_HOSTS" in os.environ
    guarded = for_own_pages(without_assistant, listener.getsockname()[1], any_host)
    config = uvicorn.Config(guarded, log_level="critical", timeout_graceful_shutdown=2)
    with suppress(KeyboardInterrupt):
        on_ready()
        uvicorn.Server(config).run(sockets=[listener])


def _latest_run(client: MlflowClient, name: str | None) -> Run | None:
    experiments = {one.name: one.experiment_id for one in all_pages(client.search_experiments)}
    if name is not None and name not in experiments:
        hint = did_you_mean(name, experiments) or " Leave out --name for the latest."
        raise InputError(f'MLflow has no study "{name}".{hint}')
    searched = [experiments[name]] if name else list(experiments.values())
    runs = client.search_runs(searched, max_results=1, order_by=["attributes.start_time DESC"])
    return runs[0] if runs else None


def view_tag(view: str) -> str:
    return f"mlflow.sharedViewState.{view}"


def save_views(client: MlflowClient, experiment: str, parent: str, record: Record) -> None:
    """Point the experiment's views at the children of this run."""
    views = {RULES: _view(parent, ("alpha", "policy_class"), ("recommended",))}
    if record.answers:
        views[ANSWERS] = _view(parent, ("answer_alpha",), ("shown", "against", "rule"))
    if record.rankings:
        views[RANKINGS] = _view(parent, ("ranking_alpha",), ("shown", "rule"), _AREAS)
    for name in {ANSWERS, RANKINGS} - views.keys():
        if view_tag(name) in client.get_experiment(experiment).tags:
            client.delete_experiment_tag(experiment, view_tag(name))
    for name, view in views.items():
        client.set_experiment_tag(experiment, view_tag(name), json.dumps(view))


def _view(
    parent: str, params: tuple[str, ...], tags: tuple[str, ...], metrics: tuple[str, ...] = _METRICS
) -> dict[str, Any]:
    """Of the runs that have the first of `params`, which holds α."""
    charts = [
        {"uuid": metric, "type": "BAR", "metricKey": metric}
        | {"metricSectionId": "alpha", "runsCountToCompare": 100, "isGenerated": False}
        for metric in metrics[:2]
    ]
    return {
        "searchFilter": f"tags.`{PARENT}` = '{parent}' AND params.{params[0]} LIKE '%'",
        # In any order but that of time, child runs are not folded away under their parent.
        "orderByKey": f"params.`{params[0]}`",
        "orderByAsc": True,
        "selectedColumns": [
            *(f"params.`{name}`" for name in params),
            *(f"metrics.`{name}`" for name in metrics),
            *(f"tags.`{name}`" for name in tags),
        ],
        "runsHiddenMode": "SHOW_ALL",
        "compareRunSections": [
            {"uuid": "alpha", "name": "Held out", "display": True, "columns": 2}
        ],
        # Or else the sections that MLflow makes for every other metric come first.
        "isAccordionReordered": True,
        "compareRunCharts": charts,
    }
