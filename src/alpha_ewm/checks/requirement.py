"""A requirement on the data, stated once for the library and for Great Expectations alike."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from alpha_ewm.checks.expectations import Expectation, ValuesBetween
from alpha_ewm.checks.outcome import Check, require
from alpha_ewm.common.arrays import Floats

Severity = Literal["error", "warning"]
_MOST_NAMED = 6


@dataclass(frozen=True)
class Requirement:
    """Its words go to MLflow and the report, so they quote no person's values."""

    name: str
    severity: Severity
    values: Floats = field(repr=False)
    expectation: Expectation
    met: str
    unmet: str
    """The cause and the remedy."""

    def holds(self) -> bool:
        return self.expectation.holds(self.values)

    def outcome(self, passed: bool) -> Check:
        message = self.met if passed else self.unmet
        return Check(name=self.name, passed=passed, severity=self.severity, message=message)


def evaluate(requirements: Iterable[Requirement]) -> list[Check]:
    return [requirement.outcome(requirement.holds()) for requirement in requirements]


def for_each(
    name: str,
    severity: Severity,
    table: Sequence[tuple[str, float]],
    limits: ValuesBetween,
    met: str,
    unmet: Callable[[str], str],
) -> Requirement:
    """Limits on a table with a label and a figure for each arm, fold or column.

    `unmet` is given the labels of the entries that break them.
    """
    values = np.array([value for _, value in table], dtype=np.float64)
    labels = [label for (label, _), out in zip(table, limits.outside(values), strict=True) if out]
    return Requirement(name, severity, values, limits, met, unmet(name_some(labels)))


def name_some(labels: Sequence[str]) -> str:
    more = f" and {len(labels) - _MOST_NAMED:,} more" if len(labels) > _MOST_NAMED else ""
    return ", ".join(labels[:_MOST_NAMED]) + more


def require_met(
    suite: str, requirements: Iterable[Requirement], earlier: Sequence[Check]
) -> list[Check]:
    """The `earlier` checks and these. `suite` names them where they run in Great Expectations."""
    return require([*earlier, *evaluate(requirements)])
