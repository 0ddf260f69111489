"""A requirement on the data, stated once for the library and for Great Expectations alike.

Each kind of expectation is judged by NumPy here. It follows the conventions of its counterpart in
`alpha_ewm.data_checks`: NaN is a missing value, which only `NotNull` minds.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from alpha_ewm.checks.outcome import Check, require
from alpha_ewm.common.arrays import Flags, Floats

Severity = Literal["error", "warning"]
_MOST_NAMED = 6


@dataclass(frozen=True)
class ValuesBetween:
    low: float | None = None
    high: float | None = None
    strict: bool = False
    mostly: float = 1.0
    """The smallest share of the values that must lie between the limits."""

    def outside(self, values: Floats) -> Flags:
        outside = np.zeros(len(values), dtype=bool)
        if self.low is not None:
            outside |= values <= self.low if self.strict else values < self.low
        if self.high is not None:
            outside |= values >= self.high if self.strict else values > self.high
        return outside

    def holds(self, values: Floats) -> bool:
        values = _present(values)
        return len(values) == 0 or bool(np.mean(~self.outside(values)) >= self.mostly)


@dataclass(frozen=True)
class MeanBetween:
    low: float
    high: float

    def holds(self, values: Floats) -> bool:
        values = _present(values)
        return len(values) > 0 and bool(self.low <= values.mean() <= self.high)


@dataclass(frozen=True)
class DistinctAtLeast:
    count: int

    def holds(self, values: Floats) -> bool:
        return len(np.unique(_present(values))) >= self.count


@dataclass(frozen=True)
class Unique:
    def holds(self, values: Floats) -> bool:
        values = _present(values)
        return len(np.unique(values)) == len(values)


@dataclass(frozen=True)
class NotNull:
    def holds(self, values: Floats) -> bool:
        return not np.isnan(values).any()


Expectation = ValuesBetween | MeanBetween | DistinctAtLeast | Unique | NotNull


def _present(values: Floats) -> Floats:
    return values[~np.isnan(values)]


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


def run_checks(requirements: Iterable[Requirement]) -> list[Check]:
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
    return require([*earlier, *run_checks(requirements)])
