"""Before a retrain learns: what is in force, and whether the refreshed data can be trusted."""

from collections.abc import Iterable, Mapping
from functools import cache

import pandas as pd

from alpha_ewm.checks.drift import drift_requirements
from alpha_ewm.checks.outcome import Check
from alpha_ewm.data.sample import Sample
from alpha_ewm.data_checks.validating import Validator
from alpha_ewm.policies.policy import Policy
from alpha_ewm.retraining.basis import question
from alpha_ewm.retraining.champions import Champion, apply_champion, find_new_rows
from alpha_ewm.retraining.history import History
from alpha_ewm.retraining.naming import model_name
from alpha_ewm.retraining.rewritten import check_known_people
from alpha_ewm.tasks.step import step
from alpha_ewm.tasks.tracking.memory import fetch_ledger, fetch_profile
from alpha_ewm.tasks.tracking.models import fetch_policy
from alpha_ewm.tasks.tracking.registry import registered_models, settled_history
from alpha_ewm.tasks.tracking.runs import close_dead_runs
from alpha_ewm.tasks.tracking.store import StoreError, open_store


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


@step("checks: drift", retry_on=StoreError)
def check_refresh(
    frame: pd.DataFrame,
    sample: Sample,
    histories: Iterable[History],
    validator: Validator,
    key: bytes,
) -> list[Check]:
    """The sample against that of the last retrain that came to a decision."""
    retrains = [last for history in histories if (last := history.last_retrain)]
    latest = max(retrains, key=lambda decision: decision.time, default=None)
    if latest is None or latest.basis is None:
        return []
    ledger = fetch_ledger(latest.basis.run_id)
    known = check_known_people(ledger, frame, key) if ledger else []
    if accepted := fetch_profile(latest.basis.run_id):
        return known + validator.validate("drift", drift_requirements(sample, accepted))
    message = "MLflow no longer holds the profile of the last accepted data, so drift is unknown."
    return [
        *known,
        Check(name="accepted_profile", passed=False, severity="warning", message=message),
    ]


@step("fetching the champions", retry_on=StoreError)
def fetch_champions(histories: Mapping[float, History]) -> dict[float, Policy]:
    return {
        alpha: fetch_policy(f"models:/{history.model}/{history.champion}")
        for alpha, history in histories.items()
        if history.champion is not None
    }


@step("applying the champions", retry_on=StoreError)
def meet_champions(
    frame: pd.DataFrame,
    sample: Sample,
    histories: Mapping[float, History],
    policies: Mapping[float, Policy],
    rows: Mapping[float, pd.DataFrame],
    key: bytes,
) -> tuple[dict[float, Champion], list[Check]]:
    """The champions that can be compared on this sample, and why any others cannot.

    `frame` holds the sample's rows, and `rows` the whole table as each champion reads it.
    """
    new_rows = cache(lambda runs: find_new_rows(runs, fetch_ledger, frame, sample, key))
    champions, failed = {}, []
    for alpha, history in histories.items():
        if alpha not in policies:
            continue
        own = rows[alpha].take(sample.rows) if alpha in rows else None
        treat = apply_champion(policies[alpha], history, question(sample), own)
        if isinstance(treat, list):
            failed += [check for check in treat if check not in failed]
            continue
        new, doubt = new_rows(history.decisions[-1].seen)
        # After a roll back the latest ledger may lack rows that chose the champion long ago.
        if basis := history.basis_of(history.champion):
            unseen, lost = new_rows((basis.run_id,))
            new = new if lost else new & unseen
        champions[alpha] = Champion(treat, new, doubt)
    return champions, failed
