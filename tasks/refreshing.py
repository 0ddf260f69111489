"""Before a retrain learns: what is in force, and whether the refreshed data can be trusted."""

from collections.abc import Iterable, Mapping
from functools import cache, partial

import pandas as pd

from alpha_ewm.checks.drift import drift_requirements
from alpha_ewm.checks.outcome import Check
from alpha_ewm.data.sample import Sample
from alpha_ewm.data.table import Table
from alpha_ewm.data_checks.validating import Validator
from alpha_ewm.policies.policy import Policy
from alpha_ewm.retraining.basis import question
from alpha_ewm.retraining.champions import Champion, apply_champion, find_new_rows
from alpha_ewm.retraining.history import History
from alpha_ewm.retraining.naming import model_name
from alpha_ewm.study import Study
from alpha_ewm.study.settings import ReadSettings
from alpha_ewm.tasks.errors import ServiceError
from alpha_ewm.tasks.reading import read_table
from alpha_ewm.tasks.step import step
from alpha_ewm.tasks.tracking.memory import fetch_ledger, fetch_profile
from alpha_ewm.tasks.tracking.models import fetch_policy
from alpha_ewm.tasks.tracking.registry import registered_models, settled_history
from alpha_ewm.tasks.tracking.store import StoreError, open_store


@step("reading the history", retry_on=StoreError)
def read_histories(name: str, alphas: Iterable[float]) -> dict[float, History]:
    """For each α of the study, and for each that it once had."""
    with open_store() as client:
        models = {alpha: model_name(name, alpha) for alpha in alphas}
        former = {
            a: m for a, m in registered_models(client, name).items() if m not in models.values()
        }
        return {alpha: settled_history(client, model) for alpha, model in (models | former).items()}


@step("checks: drift", retry_on=StoreError)
def check_refresh(
    sample: Sample, histories: Iterable[History], validator: Validator
) -> list[Check]:
    """The sample against that of the last retrain that came to a decision."""
    retrains = [last for history in histories if (last := history.last_retrain)]
    latest = max(retrains, key=lambda decision: decision.time, default=None)
    if latest is None or latest.basis is None:
        return []
    if accepted := fetch_profile(latest.basis.run_id):
        return validator.validate("drift", drift_requirements(sample, accepted))
    message = "MLflow no longer holds the profile of the last accepted data, so drift is unknown."
    return [Check(name="accepted_profile", passed=False, severity="warning", message=message)]


@step("applying the champions", retry_on=StoreError)
def meet_champions(
    table: Table, sample: Sample, histories: Mapping[float, History], study: Study, key: bytes
) -> tuple[dict[float, Champion], list[Check]]:
    """The champions that can be compared on this sample, and why any others cannot."""
    frame = table.frame.take(sample.rows)
    new_rows = cache(lambda runs: find_new_rows(runs, fetch_ledger, frame, sample, key))
    rows_for = partial(_rows_for, table, sample, study)
    champions, failed = {}, []
    for alpha, history in histories.items():
        if history.champion is not None:
            policy = fetch_policy(f"models:/{history.model}/{history.champion}")
            treat = apply_champion(policy, history, question(sample), rows_for)
            if isinstance(treat, list):
                failed += [check for check in treat if check not in failed]
            else:
                champions[alpha] = Champion(treat, *new_rows(history.decisions[-1].seen))
    return champions, failed


def _rows_for(table: Table, sample: Sample, study: Study, policy: Policy) -> pd.DataFrame:
    """The sample's rows, read again if the champion needs a column that has left the study."""
    frame = table.frame
    if extra := {name: kind for name, kind in policy.columns.items() if name not in frame}:
        texts = [name for name, kind in extra.items() if kind == "category"]
        wider = study.but(
            policy_features=(*study.feature_terms, *extra),
            categories=dict.fromkeys((*study.categories, *texts)),
        )
        frame = read_table(ReadSettings.of(wider)).frame
        if not frame[table.frame.columns].equals(table.frame):
            raise ServiceError(
                "the data differed between two readings. Try again; a query needs an ORDER BY."
            )
    return frame.take(sample.rows)
