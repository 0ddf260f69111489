"""Features as plain numeric columns, for the rules that weigh them: no categories, no gaps."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import BaseModel, ConfigDict, NonNegativeInt, model_validator

from alpha_ewm.common.arrays import Floats
from alpha_ewm.data.features import Feature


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
                # The fill is printed in rules; the column that flags it makes up for the rounding.
                fill = float(f"{spec.fill:.5g}") if spec.has_missing else None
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
