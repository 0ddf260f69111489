"""Features: columns and terms as one numeric matrix, with what is needed to rebuild it."""

import math
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from typing import Literal

from pydantic import BaseModel, ConfigDict

from alpha_ewm.common.arrays import Flags, Floats, Indices, positions

Kind = Literal["number", "date", "category"]


class Factor(BaseModel):
    """`function(column) ^ power`. A term is a product of factors."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    column: str
    function: Literal["log", "log1p", "sqrt", "abs"] | None = None
    power: int = 1


class Feature(BaseModel):
    """One column of the matrix. A date is held as days since 1970, a category as its index."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    name: str
    kind: Kind
    factors: tuple[Factor, ...]
    levels: tuple[str, ...] = ()
    codes: tuple[float, ...] = ()
    """The code of each level in a labelled file, so that the rule also reads a file of codes."""
    low: float
    high: float
    """The range of the values that the rule was learned on."""
    fill: float
    """The median, or the commonest level. It stands in for a missing value if none was seen."""
    has_missing: bool = False

    def coarsened(self) -> "Feature":
        """With a range and a median that are round numbers, and so nobody's own values."""
        if self.kind == "category" or self.high == self.low:
            return self
        step = _order(self.high - self.low) - 1
        fill = round(self.fill, -min(step, _order(self.fill) - 1)) if self.fill else 0.0
        low, high = (
            float(Decimal(repr(end)).scaleb(-step).to_integral_value(way).scaleb(step))
            for end, way in ((self.low, ROUND_FLOOR), (self.high, ROUND_CEILING))
        )
        return self.model_copy(update={"low": low, "high": high, "fill": fill})


def _order(value: float) -> int:
    return math.floor(math.log10(abs(value)))


@dataclass(frozen=True)
class Features:
    """Rows × features, each feature contiguous. NaN is missing, and only where `has_missing`."""

    specs: tuple[Feature, ...]
    values: Floats

    def take(self, rows: Flags | Indices | slice) -> "Features":
        if isinstance(rows, slice):
            return Features(self.specs, self.values[rows])
        return Features(self.specs, self.values.T.take(positions(rows), axis=1).T)
