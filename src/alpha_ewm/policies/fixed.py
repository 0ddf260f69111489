"""Rules that are not fitted: one decision for everyone, or an existing rule's 0/1 column."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from alpha_ewm.common.arrays import Flags, Floats
from alpha_ewm.data.features import Factor, Feature
from alpha_ewm.errors import InputError
from alpha_ewm.policies.base import Rule


class SimpleRule(Rule):
    """Treat everyone, or no one."""

    kind: Literal["simple"] = "simple"
    treat: bool

    def assign(self, values: Floats) -> Flags:
        return np.full(len(values), self.treat)

    def describe(self, specs: Sequence[Feature]) -> str:
        return "treat everyone" if self.treat else "treat no one"

    def used(self) -> set[int]:
        return set()


class IncumbentRule(Rule):
    """Treat where the 0/1 `column` says so."""

    kind: Literal["incumbent"] = "incumbent"
    column: str

    def assign(self, values: Floats) -> Flags:
        other = ~np.isin(values[:, 0], (0, 1))
        if other.any():
            first = values[other, 0][0]
            shown = "missing" if np.isnan(first) else f"{first:g}"
            raise InputError(
                f'column "{self.column}" holds an existing rule, so it must be 0 or 1, but it is '
                f"{shown} in some rows. Correct them."
            )
        return values[:, 0] == 1

    def describe(self, specs: Sequence[Feature]) -> str:
        return f"treat if {self.column} = 1"

    def used(self) -> set[int]:
        return {0}

    def feature(self) -> Feature:
        factors = (Factor(column=self.column),)
        # With has_missing, a blank reaches `assign` and is refused, as it is in learning.
        return Feature(
            name=self.column,
            kind="number",
            factors=factors,
            low=0,
            high=1,
            fill=0,
            has_missing=True,
        )
