"""The first-best class: treat wherever boosted models predict a gain."""

from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, model_validator

from alpha_ewm.common.arrays import Flags, Floats
from alpha_ewm.data.features import Column, DesignMatrix, Feature
from alpha_ewm.policies.base import Rule


class RegressionTree(BaseModel):
    """Node i sends a row left if `column[i]` ≤ `threshold[i]`. A leaf is its own child."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    column: tuple[int, ...]
    threshold: tuple[float, ...]
    left: tuple[int, ...]
    right: tuple[int, ...]
    value: tuple[float, ...]

    @model_validator(mode="after")
    def _leads_down(self) -> Self:
        nodes = zip(self.column, self.threshold, self.left, self.right, self.value, strict=True)
        for node, (_, _, left, right, _) in enumerate(nodes):
            if not (left == right == node or node < left < right < len(self.left)):
                raise ValueError("a node's children must follow it")
        return self

    def predict(self, matrix: Floats) -> Floats:
        predicted = np.empty(len(matrix))
        waiting = [(0, np.arange(len(matrix)))]
        while waiting:
            node, rows = waiting.pop()
            if self.left[node] == node:
                predicted[rows] = self.value[node]
            else:
                goes_left = matrix[rows, self.column[node]] <= self.threshold[node]
                waiting += [
                    (self.left[node], rows[goes_left]),
                    (self.right[node], rows[~goes_left]),
                ]
        return predicted

    def split_columns(self) -> set[int]:
        return {column for node, column in enumerate(self.column) if self.left[node] != node}


class FirstBestRule(Rule):
    """Treats where `base` plus the trees' predictions is above `cutoff`."""

    kind: Literal["first_best"] = "first_best"
    columns: tuple[Column, ...] = ()
    trees: tuple[RegressionTree, ...] = ()
    base: float
    cutoff: float = 0.0

    def gain(self, values: Floats) -> Floats:
        matrix = DesignMatrix(self.columns).matrix(values)
        start = np.full(len(values), self.base)
        return sum((tree.predict(matrix) for tree in self.trees), start)

    def assign(self, values: Floats) -> Flags:
        return self.gain(values) > self.cutoff

    def describe(self, specs: Sequence[Feature]) -> str:
        if not self.trees:
            return "treat everyone" if self.base > self.cutoff else "treat no one"
        names = ", ".join(specs[feature].name for feature in sorted(self.used()))
        margin = f" above {self.cutoff!r}" if self.cutoff else ""
        return f"treat if {len(self.trees)} boosted trees on {names} predict a gain{margin}"

    def used(self) -> set[int]:
        return {self.columns[at].feature for tree in self.trees for at in tree.split_columns()}
