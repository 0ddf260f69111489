"""The outcome of a data check, and the refusal that a failed one brings."""

from collections.abc import Sequence
from typing import Literal

from alpha_ewm.common.entry import Entry, if_any
from alpha_ewm.errors import InputError


class Reading(Entry):
    """The figure that decided a check, and the bounds that it had to keep."""

    figure: str
    value: float | None
    low: float | None = None
    high: float | None = None


class Check(Entry):
    """The outcome of one requirement on the data."""

    name: str
    passed: bool
    severity: Literal["error", "warning"]
    """What a failure does: an error stops the run, a warning is reported."""
    message: str
    """What was found; on failure, the cause and the remedy."""
    observed: Reading | None = if_any(None)


class ChecksFailedError(InputError):
    """The data failed its checks. `checks` holds all of them, passed or not."""

    def __init__(self, checks: Sequence[Check]) -> None:
        super().__init__(tuple(checks))
        self.checks = tuple(checks)

    def __str__(self) -> str:
        return "\n".join(check.message for check in self.checks if _stops(check))


def require(checks: list[Check]) -> list[Check]:
    """`checks`, unless one of them stops the run."""
    if any(_stops(check) for check in checks):
        raise ChecksFailedError(checks)
    return checks


def _stops(check: Check) -> bool:
    return check.severity == "error" and not check.passed
