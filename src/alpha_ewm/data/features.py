"""Features: columns and terms as one numeric matrix, with what is needed to rebuild it."""

from dataclasses import dataclass
from typing import Literal

from pydantic import BaseModel, ConfigDict

from alpha_ewm.common.arrays import Flags, Floats, Indices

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


@dataclass(frozen=True)
class Features:
    """Rows × features. NaN is a missing value, and appears only where `has_missing`."""

    specs: tuple[Feature, ...]
    values: Floats

    def take(self, rows: Flags | Indices) -> "Features":
        return Features(self.specs, self.values[rows])
