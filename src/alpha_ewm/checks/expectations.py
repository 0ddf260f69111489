"""What a column of numbers can be expected to satisfy, judged by NumPy.

Each kind has a Great Expectations counterpart in `alpha_ewm.data_checks`, whose conventions it
follows: NaN is a missing value, which only `NotNull` minds.
"""

from dataclasses import dataclass

import numpy as np

from alpha_ewm.common.arrays import Flags, Floats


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
