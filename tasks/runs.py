"""MLflow runs that always say how they ended, even when their process was killed."""

import json
import time
from collections.abc import Mapping
from typing import Any

from mlflow import MlflowClient
from mlflow.entities import Dataset, DatasetInput, InputTag, Metric, Param, RunTag
from prefect.runtime import flow_run

from alpha_ewm.data.sample import DataSummary
from alpha_ewm.data.secrets import scrub
from alpha_ewm.tasks.orphans import crash_flow_run, is_orphaned, owner
from alpha_ewm.tasks.store import DEFAULT_UI, all_pages, experiment_id, server_url

DESCRIPTION = "mlflow.note.content"
PARENT = "mlflow.parentRunId"
FLOW_RUN = "prefect.flow_run_id"
_LONGEST_PARAM = 6000
_LONGEST_TAG = 8000
_DIGEST_LENGTH = 32


def start_run(
    client: MlflowClient, experiment: str, name: str, tags: Mapping[str, str] | None = None
) -> str:
    """Open a run in the named experiment, and close those that a dead process left open."""
    identity = experiment_id(client, experiment)
    close_dead_runs(client)
    marks = owner() | ({FLOW_RUN: flow_run.id} if flow_run.id else {})
    source = {"mlflow.source.name": "alpha-ewm"}
    run = client.create_run(identity, run_name=name, tags={**source, **marks, **(tags or {})})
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


def log_data_set(client: MlflowClient, run_id: str, name: str, data: DataSummary) -> Dataset:
    """Name the run's data by its source and digest. No row, and no column's values, go with it."""
    source, profile = {"tags": {"source": data.source}}, {"num_rows": data.rows_used}
    own = Dataset(
        name, data.digest[:_DIGEST_LENGTH], "code", json.dumps(source), None, json.dumps(profile)
    )
    client.log_inputs(run_id, [DatasetInput(own, [InputTag("mlflow.data.context", "evaluation")])])
    return own


def log_model_metrics(
    client: MlflowClient,
    run_id: str,
    metrics: Mapping[str, float | None],
    model_uri: str,
    data_set: Dataset,
) -> None:
    """As metrics of the run, and of its model on that data, by which MLflow's views rank models."""
    now, model = int(time.time() * 1000), model_uri.removeprefix("models:/")
    link = {"model_id": model, "dataset_name": data_set.name, "dataset_digest": data_set.digest}
    own = [Metric(k, float(v), now, 0, **link) for k, v in metrics.items() if v is not None]
    client.log_batch(run_id, metrics=own)


def children(client: MlflowClient, run_id: str) -> list[Any]:
    experiment = client.get_run(run_id).info.experiment_id
    return all_pages(client.search_runs, [experiment], f"tags.`{PARENT}` = '{run_id}'")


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


def close_dead_runs(client: MlflowClient) -> None:
    """Those of any study that a dead process of this machine left open."""
    experiments = [one.experiment_id for one in all_pages(client.search_experiments)]
    for run in all_pages(client.search_runs, experiments, "attributes.status = 'RUNNING'"):
        if is_orphaned(run.data.tags):
            _end_family(client, run.info.run_id, "KILLED")
            if FLOW_RUN in run.data.tags and flow_run.id:
                crash_flow_run(run.data.tags[FLOW_RUN])
