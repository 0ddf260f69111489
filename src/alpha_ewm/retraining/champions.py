"""The rule in force, as it stands towards the refreshed data."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from alpha_ewm.checks.outcome import Check
from alpha_ewm.common.arrays import Flags
from alpha_ewm.common.treatments import assignment
from alpha_ewm.data.sample import Sample
from alpha_ewm.data.text import listed
from alpha_ewm.errors import InputError
from alpha_ewm.policies.policy import Policy, decide_rows
from alpha_ewm.retraining.basis import check_question
from alpha_ewm.retraining.history import History
from alpha_ewm.retraining.ledger import Ledger, UnrecognisedError


@dataclass(frozen=True)
class Champion:
    """The arrays have an entry for each row of the sample, before trimming."""

    treat: Flags
    new: Flags
    doubt: str | None = None
    """Why no row counts as new."""


def find_new_rows(
    runs: Sequence[str],
    ledger_of: Callable[[str], Ledger | None],
    frame: pd.DataFrame,
    sample: Sample,
    key: bytes,
) -> tuple[Flags, str | None]:
    """By the first of the runs' ledgers that can tell; else no row is new, and why."""
    doubt = "MLflow no longer holds the record of the rows that the champion saw."
    for run in runs:
        if ledger := ledger_of(run):
            try:
                return ledger.new_rows(frame, sample.blocks, key), None
            except UnrecognisedError as error:
                doubt = str(error)
    return np.zeros(len(sample), dtype=bool), doubt


def assignment_of(policy: Policy, rows: pd.DataFrame) -> Flags:
    """Treatments × rows, with any lottery drawn."""
    return assignment(decide_rows(policy, rows)[0], len(policy.arms) or 2)


def apply_champion(
    policy: Policy,
    history: History,
    question: dict[str, str],
    rows: pd.DataFrame | None,
) -> Flags | list[Check]:
    """Its assignment of the sample's `rows`, or the failed checks that say why it has none."""
    if failed := check_question(history, question):
        return failed
    if rows is not None:
        with suppress(InputError):
            return assignment_of(policy, rows)
    # The refusal itself may quote a cell, and this message goes to MLflow.
    message = (
        f'The champion of "{history.model}" needs {listed(list(policy.columns))}, and the data '
        "no longer holds that as it did. `alpha-ewm assign` with the champion shows why."
    )
    return [Check(name="champion_applies", passed=False, severity="error", message=message)]
