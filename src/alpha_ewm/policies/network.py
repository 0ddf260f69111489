"""Small networks: treat where one hidden layer of ReLU units gives a score above a cutoff."""

from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, PositiveFloat, model_validator

from alpha_ewm.common.arrays import Flags, Floats
from alpha_ewm.data.features import Column, Feature
from alpha_ewm.policies.base import Rule


class Input(Column):
    centre: float
    scale: PositiveFloat

    def standardised(self, values: Floats) -> Floats:
        return (self.read(values) - self.centre) / self.scale


class Unit(BaseModel):
    """Adds `output × max(bias + weights · inputs, 0)` to the score."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    weights: tuple[float, ...]
    bias: float
    output: float


class NetworkRule(Rule):
    """With no units the score is 0, so a negative cutoff treats everyone and any other no one."""

    kind: Literal["network"] = "network"
    inputs: tuple[Input, ...] = ()
    units: tuple[Unit, ...] = ()
    cutoff: float

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if bool(self.inputs) != bool(self.units):
            raise ValueError("a network has both inputs and units, or neither")
        if any(len(unit.weights) != len(self.inputs) for unit in self.units):
            raise ValueError(f"each unit needs {len(self.inputs)} weights, one for each input")
        return self

    def score(self, values: Floats) -> Floats:
        # Term by term: a matrix product adds in an order that depends on the rows and the threads.
        columns = [column.standardised(values) for column in self.inputs]
        score = np.zeros(len(values))
        for unit in self.units:
            level = np.full(len(values), unit.bias)
            for weight, column in zip(unit.weights, columns, strict=True):
                level += weight * column
            score += unit.output * np.maximum(level, 0)
        return score

    def assign(self, values: Floats) -> Flags:
        return self.score(values) > self.cutoff

    def describe(self, specs: Sequence[Feature]) -> str:
        if not self.units:
            return "treat everyone" if self.cutoff < 0 else "treat no one"
        names = ", ".join(specs[feature].name for feature in sorted(self.used()))
        units = f"{len(self.units)} ReLU unit{'s' if len(self.units) > 1 else ''}"
        return f"treat if a network of {units} on {names} scores above {self.cutoff:.6g}"

    def used(self) -> set[int]:
        return {column.feature for column in self.inputs}
