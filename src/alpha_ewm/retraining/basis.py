"""What a retrain works from, reduced to what the next one has to compare."""

import hashlib
import json
from typing import Any

from alpha_ewm.checks.outcome import Check
from alpha_ewm.common import __version__
from alpha_ewm.data.sample import Sample
from alpha_ewm.data.secrets import public_options
from alpha_ewm.data.text import fold_text, quoted
from alpha_ewm.retraining.history import Basis, History
from alpha_ewm.retraining.ledger import key_mark
from alpha_ewm.study import Study
from alpha_ewm.study.operating import OperatingOptions
from alpha_ewm.study.settings import ConstraintSettings, Roles

# The table's digest stands for the data, wherever it was read from.
_NO_EFFECT = {*OperatingOptions.model_fields, "data", "checksum"}


def fingerprint(digest: str, study: Study, key: bytes) -> str:
    options = {k: v for k, v in public_options(study).items() if k not in _NO_EFFECT}
    content = json.dumps([digest, options, key_mark(key), __version__], sort_keys=True)
    return hashlib.sha256(content.encode()).hexdigest()


def basis_of(run_id: str, mark: str, sample: Sample, settings: ConstraintSettings) -> Basis:
    return Basis(
        run_id=run_id,
        fingerprint=mark,
        question=question(sample),
        limits=limits(settings, sample.roles),
    )


def question(sample: Sample) -> dict[str, str]:
    """What "better" and "treat" mean."""
    return {
        "outcome": sample.roles.outcome,
        "lower_is_better": str(sample.roles.sign < 0).lower(),
        "treatment": sample.roles.treatment,
        "treated": sample.summary.treated_value,
        "control": sample.summary.control_value,
    }


def limits(settings: ConstraintSettings, roles: Roles) -> dict[str, Any]:
    """The options behind each constraint, by the constraint's name."""
    return {
        "budget": settings.budget,
        "spend": None if settings.spend is None else [settings.spend, *roles.costs],
        "parity_gap": None if settings.parity_gap is None else [settings.parity_gap, roles.groups],
        "no_harm": settings.no_harm_tolerance if settings.no_harm else None,
        "mean_floor": settings.mean_floor,
    }


def check_question(history: History, now: dict[str, str]) -> list[Check]:
    """A slip in `lower_is_better` would otherwise promote the most harmful rule, unattended."""
    basis = history.basis_of(history.champion)
    changes = [
        f"{option} = {quoted(was)}, now {quoted(now[option])}"
        for option, was in (basis.question if basis else {}).items()
        if fold_text(was) != fold_text(now[option])
    ]
    if not changes:
        return []
    message = (
        f"The rule in force answers another question ({'; '.join(changes)}). "
        'Restore the study file, or give the new study another "name".'
    )
    return [Check(name="same_question", passed=False, severity="error", message=message)]
