"""What a retrain asks of MLflow: the rules in force, what earlier runs saw, and its decisions."""

import tempfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import pandas as pd
from mlflow import MlflowClient
from mlflow.exceptions import MlflowException

from alpha_ewm.checks.profile import Profile
from alpha_ewm.data.table import Table
from alpha_ewm.errors import InputError
from alpha_ewm.pipeline.retrain import RetrainSteps, read_for_champions
from alpha_ewm.policies.policy import Policy
from alpha_ewm.retraining.champion import check_refresh, meet_champions
from alpha_ewm.retraining.explanations import explanation, headline
from alpha_ewm.retraining.history import Decision, History, RetrainBasis, model_name
from alpha_ewm.retraining.ledger import Ledger
from alpha_ewm.retraining.rulings import Ruling, decide
from alpha_ewm.study import Study
from alpha_ewm.study.settings import ReadSettings
from alpha_ewm.tasks.logged_models import fetch_policy, log_policy
from alpha_ewm.tasks.markdown import escaped
from alpha_ewm.tasks.model_registry import record, register, registered_models, settled_history
from alpha_ewm.tasks.pipeline_tasks import reading_step, sample_task
from alpha_ewm.tasks.runs import children, close_dead_runs, log_model_metrics
from alpha_ewm.tasks.step import step
from alpha_ewm.tasks.store import StoreError, open_store
from alpha_ewm.tasks.study_run import recording

_FOLDER = "retraining"
_LEDGER = "ledger.npz"
_PROFILE = "profile.json"


@step("reading the history", retry_on=StoreError)
def read_histories(name: str, alphas: Iterable[float]) -> dict[float, History]:
    """For each α of the study, and for each that it once had."""
    with open_store() as client:
        close_dead_runs(client)  # Also when the data is unchanged, and no run is opened.
        models = {alpha: model_name(name, alpha) for alpha in alphas}
        former = {
            a: m for a, m in registered_models(client, name).items() if m not in models.values()
        }
        return {alpha: settled_history(client, model) for alpha, model in (models | former).items()}


@step("fetching the champions", retry_on=StoreError)
def fetch_champions(histories: Mapping[float, History]) -> dict[float, Policy]:
    return {
        alpha: fetch_policy(f"models:/{history.model}/{history.champion}")
        for alpha, history in histories.items()
        if history.champion is not None
    }


@step("registering the challenger", retry_on=StoreError)
def register_challenger(history: History, ruling: Ruling, basis: RetrainBasis) -> Decision:
    """Even a challenger that lost becomes a version, so that it can be promoted by hand."""
    with open_store() as client:
        source = _logged_model(client, basis.run_id, ruling.challenger)
        version = register(
            client, history.model, ruling.challenger, source, basis, escaped(ruling.reason)
        )
    return ruling.as_decision(history, version, basis)


@step("carrying out the decision", retry_on=StoreError)
def carry_out(decision: Decision, history: History) -> None:
    with open_store() as client:
        record(client, decision, history)


def describe_decisions(decisions: Sequence[Decision]) -> str:
    """As Markdown."""
    blocks = [
        f"**{escaped(one.model)}: {headline(one)}.** {escaped(explanation(one))}"
        for one in decisions
    ]
    warnings = dict.fromkeys(warning for one in decisions for warning in one.warnings)
    return "\n\n".join(blocks + [f"- {escaped(warning)}" for warning in warnings])


def _logged_model(client: MlflowClient, run_id: str, policy: Policy) -> str:
    """A learned rule has a model in its own run. A baseline gets one in the study's."""
    for child in children(client, run_id):
        if child.data.tags.get("policy") == policy.name:
            return child.data.tags["model_uri"]
    model, run = log_policy(client, run_id, policy), client.get_run(run_id)
    own = {k: v for k, v in run.data.metrics.items() if k.startswith(f"{policy.name}/")}
    for data_set in run.inputs.dataset_inputs if run.inputs else ():
        log_model_metrics(client, run_id, own, model, data_set.dataset)
    return model


@step("remembering the data", retry_on=StoreError)
def remember_data(run_id: str, ledger: Ledger, profile: Profile) -> None:
    """What a retrain leaves in its MLflow run for the next one. None of it is a personal value."""
    with open_store() as client, tempfile.TemporaryDirectory() as scratch:
        Path(scratch, _LEDGER).write_bytes(ledger.to_bytes())
        Path(scratch, _PROFILE).write_text(profile.model_dump_json(), encoding="utf-8")
        client.log_artifacts(run_id, scratch, _FOLDER)


def fetch_ledger(run_id: str) -> Ledger | None:
    content = _fetch(run_id, _LEDGER)
    return None if content is None else Ledger.from_bytes(content)


def fetch_profile(run_id: str) -> Profile | None:
    content = _fetch(run_id, _PROFILE)
    return None if content is None else Profile.model_validate_json(content)


def _fetch(run_id: str, name: str) -> bytes | None:
    """None if the run or the file was deleted."""
    path = f"{_FOLDER}/{name}"
    with open_store() as client, tempfile.TemporaryDirectory() as scratch:
        try:
            files = client.list_artifacts(run_id, _FOLDER)
        except MlflowException as error:
            if error.error_code != "RESOURCE_DOES_NOT_EXIST":
                raise
            return None
        if all(file.path != path for file in files):
            return None
        return Path(client.download_artifacts(run_id, path, scratch)).read_bytes()


def _read(
    study: Study, champions: Mapping[float, Policy]
) -> tuple[Table, dict[float, pd.DataFrame]]:
    """Unattended, data that cannot be read must show in MLflow as a failed check does."""
    try:
        return reading_step(read_for_champions)(ReadSettings.of(study), champions)
    except InputError as error:
        with suppress(InputError), recording(study, ""):
            raise error from None
        raise


RETRAIN_TASKS = RetrainSteps(
    read_histories,
    fetch_champions,
    partial(recording, goes_on=True),
    fetch_ledger,
    fetch_profile,
    remember_data,
    register_challenger,
    carry_out,
    _read,
    build_sample=sample_task,
    meet_champions=step("applying the champions", retry_on=StoreError)(meet_champions),
    check_refresh=step("checks: drift", retry_on=StoreError)(check_refresh),
    decide=step("promotion gate")(decide),
)
