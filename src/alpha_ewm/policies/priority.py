"""The order of people in policy files of format 2, which must rank as they always did."""

from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from pydantic import NonNegativeInt, model_validator

from alpha_ewm.common.arrays import Flags, Floats
from alpha_ewm.data.features import Column, Feature
from alpha_ewm.policies.base import Rule


class Ramp(Column):
    """Rises from −1/2 at `low` to 1/2 at `high`, and is flat beyond them."""

    low: float
    high: float

    def height(self, values: Floats) -> Floats:
        return np.clip((self.read(values) - self.low) / (self.high - self.low), 0, 1) - 0.5


class PriorityRule(Rule):
    """A gain is a weighted sum of `terms`, each the product of the `ramps` at its positions.

    Who counts as worst-off depends on how many are treated, so there are weights for several
    `shares` of people treated.
    """

    kind: Literal["priority"] = "priority"
    ramps: tuple[Ramp, ...]
    terms: tuple[tuple[NonNegativeInt, ...], ...]
    shares: tuple[float, ...]
    weights: tuple[tuple[tuple[float, ...], ...], ...]
    """Shares × treatments × terms."""
    seed: int
    id: str | None = None
    """With `seed`, it draws the lots that break ties."""

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if np.shape(self.weights)[::2] != (len(self.shares), len(self.terms)):
            raise ValueError("there must be a weight for each share and term")
        return self

    def gains(self, values: Floats) -> Floats:
        """Shares × treatments × rows. Term by term, so that like people tie exactly."""
        heights, weights = [ramp.height(values) for ramp in self.ramps], np.array(self.weights)
        gains = np.zeros((*weights.shape[:2], len(values)))
        for at, term in enumerate(self.terms):
            gains += weights[..., at, None] * np.prod([heights[one] for one in term], axis=0)
        return gains

    def assign(self, values: Floats) -> Flags:
        return np.asarray((self.gains(values)[-1] > 0).any(axis=0))

    def describe(self, specs: Sequence[Feature]) -> str:
        names = ", ".join(specs[feature].name for feature in sorted(self.used()))
        return f"rank by the gain that {names} predict" if names else "rank by the arm alone"

    def used(self) -> set[int]:
        return {ramp.feature for ramp in self.ramps}
