"""An operator's promotion or roll back. It needs neither the data nor Prefect."""

from alpha_ewm.errors import InputError
from alpha_ewm.retraining.history import Decision
from alpha_ewm.tasks.tracking.models import fetch_policy
from alpha_ewm.tasks.tracking.registry import record, settled_history
from alpha_ewm.tasks.tracking.store import open_store


def move_champion(model: str, version: int | None, reason: str) -> Decision:
    """Make `version` the champion, or without one roll back. Needs the study's lock."""
    with open_store() as client:
        history = settled_history(client, model)
    if version is None:
        decision = history.by_operator("rolled_back", history.earlier_champion(), reason)
    elif version == history.champion:
        raise InputError(f'version {version} of "{model}" is the champion already.')
    else:
        decision = history.by_operator("by_hand", version, reason)
    fetch_policy(f"models:/{model}/{decision.version}")  # A champion must be one that loads.
    with open_store() as client:
        record(client, decision, history)
    return decision
