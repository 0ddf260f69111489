"""Learn on refreshed data, and change the rule in force only where the evidence says so."""

from alpha_ewm.flows.study_flow import study_flow
from alpha_ewm.pipeline.retrain import Retrained, retrain_rules
from alpha_ewm.results.folder import study_name
from alpha_ewm.retraining.explanations import UNCHANGED
from alpha_ewm.retraining.history import require_retrainable
from alpha_ewm.retraining.key import row_key
from alpha_ewm.study import Study
from alpha_ewm.tasks.locks import study_lock
from alpha_ewm.tasks.retrain_tasks import RETRAIN_TASKS, describe_decisions
from alpha_ewm.tasks.step import announce


@study_flow
def retrain(study: Study, accept_changes: bool = False) -> Retrained | None:
    """None if the data, the options and the version are those of the last retrain."""
    require_retrainable(study)
    name, key = study_name(study), row_key()
    with study_lock(name):
        retrained = retrain_rules(study, key, RETRAIN_TASKS, accept_changes)
    said = UNCHANGED
    if retrained is not None:
        link = f"[Open the run in MLflow]({retrained.learned.link})"
        said = f"{describe_decisions(retrained.decisions)}\n\n{link}"
    announce(f"decisions-{name}", said)
    return retrained
