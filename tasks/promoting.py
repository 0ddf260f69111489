"""Carrying out a retrain's rulings."""

from collections.abc import Sequence

from mlflow import MlflowClient

from alpha_ewm.policies.policy import Policy
from alpha_ewm.retraining.deciding import Ruling
from alpha_ewm.retraining.history import Basis, Decision, History
from alpha_ewm.retraining.reasons import explanation, headline
from alpha_ewm.tasks.step import step
from alpha_ewm.tasks.tracking.markdown import escaped
from alpha_ewm.tasks.tracking.models import log_policy
from alpha_ewm.tasks.tracking.registry import record, register
from alpha_ewm.tasks.tracking.runs import children
from alpha_ewm.tasks.tracking.store import StoreError, open_store


@step("registering the challenger", retry_on=StoreError)
def register_challenger(history: History, ruling: Ruling, basis: Basis) -> Decision:
    """Even a challenger that lost becomes a version, so that it can be promoted by hand."""
    with open_store() as client:
        source = _logged_model(client, basis.run_id, ruling.challenger)
        version = register(
            client, history.model, ruling.challenger, source, basis.run_id, escaped(ruling.reason)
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
    return log_policy(client, run_id, policy)
