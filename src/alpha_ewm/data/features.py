"""Features: columns and terms as one numeric matrix, with what is needed to rebuild it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from typing import Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, NonNegativeInt, model_validator

from alpha_ewm.common.arrays import Flags, Floats, Indices, positions
from alpha_ewm.common.entry import if_any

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
    pools_rare: bool = if_any(False)
    """The last level stands for every category that the others do not name."""
    member: "Feature | None" = if_any(None)
    """If this is a mean over a cluster, the feature of each member."""
    level: NonNegativeInt | None = if_any(None)
    """If that is a category, the one whose share this is."""

    @property
    def as_read(self) -> "Feature":
        """What the data holds for each row."""
        return self.member or self

    def coarsened(self) -> "Feature":
        """With a range and a median that are round numbers, and so nobody's own values."""
        member = self.member and self.member.coarsened()
        if self.kind == "category" or self.high == self.low == 0:
            return self.model_copy(update={"member": member})
        step = _order(self.high - self.low or self.high) - 1
        fill = round(self.fill, -min(step, _order(self.fill) - 1)) if self.fill else 0.0
        low, high = (
            float(Decimal(repr(end)).scaleb(-step).to_integral_value(way).scaleb(step))
            for end, way in ((self.low, ROUND_FLOOR), (self.high, ROUND_CEILING))
        )
        return self.model_copy(update={"low": low, "high": high, "fill": fill, "member": member})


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

    def only(self, columns: list[int]) -> "Features":
        return Features(tuple(self.specs[at] for at in columns), self.values.T[columns].T)

    def beside(self, other: "Features | None") -> "Features":
        """These features, and then the others."""
        if other is None:
            return self
        return Features(self.specs + other.specs, np.vstack([self.values.T, other.values.T]).T)


class Column(BaseModel):
    """A feature's value; or 1 where it has the category `level`; or 1 where it is `missing`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    feature: NonNegativeInt
    level: NonNegativeInt | None = None
    missing: bool = False
    fill: float | None = None
    """What a missing value counts as, in the value column of a feature that has some."""

    @model_validator(mode="after")
    def _is_one_thing(self) -> Self:
        if (self.level is not None) + self.missing + (self.fill is not None) > 1:
            raise ValueError("a column has at most one of level, missing and fill")
        return self

    def read(self, values: Floats) -> Floats:
        column = values[:, self.feature]
        if self.missing:
            return np.isnan(column).astype(np.float64)
        if self.level is not None:
            return (column == self.level).astype(np.float64)
        return column if self.fill is None else np.where(np.isnan(column), self.fill, column)


@dataclass(frozen=True)
class DesignMatrix:
    """One column for each number or date, each level, and each feature with missing values."""

    columns: tuple[Column, ...]

    @classmethod
    def of(cls, specs: Sequence[Feature]) -> "DesignMatrix":
        columns = []
        for feature, spec in enumerate(specs):
            if spec.kind == "category":
                # The commonest level comes last, so that it is the one a solver finds redundant.
                levels = sorted(range(len(spec.levels)), key=lambda level: level == spec.fill)
                columns += [Column(feature=feature, level=level) for level in levels]
            else:
                # The fill is printed in rules, and a median is somebody's own value. The column
                # that flags it makes up for the rounding.
                fill = spec.coarsened().fill if spec.has_missing else None
                columns.append(Column(feature=feature, fill=fill))
            if spec.has_missing:
                columns.append(Column(feature=feature, missing=True))
        return cls(tuple(columns))

    def matrix(self, values: Floats) -> Floats:
        """Rows × columns, in the user's units, with each column contiguous. Never write to it."""
        plain = tuple(Column(feature=at) for at in range(values.shape[1]))
        if self.columns == plain:
            return np.asfortranarray(values, dtype=np.float64)
        matrix = np.empty((len(values), len(self.columns)), order="F")
        for index, column in enumerate(self.columns):
            matrix[:, index] = column.read(values)
        return matrix
