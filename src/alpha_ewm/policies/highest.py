"""Among several arms, the one with the highest index: a linear one, or a predicted gain."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from alpha_ewm.common.arrays import ArmCodes, Floats
from alpha_ewm.data.features import Feature
from alpha_ewm.policies.base import Rule
from alpha_ewm.policies.first_best import FirstBestRule
from alpha_ewm.policies.linear import LinearRule

Index = Annotated[LinearRule | FirstBestRule, Field(discriminator="kind")]
# Indices this close, for their size, are equal on paper: 0.1 + 0.2 does not exceed 0.3.
TIED = 1e-12


class HighestRule(Rule):
    """An arm's index is by how much its rule passes its cutoff. A tie goes to the earlier arm."""

    kind: Literal["highest"] = "highest"
    indices: tuple[Index | None, ...]
    """One for each arm. An arm that has none is never given."""

    @model_validator(mode="after")
    def _one_for_each_arm(self) -> Self:
        if len(self.indices) != len(self.arms) or not any(self.indices):
            raise ValueError("there must be an index or null for each arm, and some index")
        return self

    def scores(self, values: Floats) -> Floats:
        """Arms × rows, before the cutoffs."""
        never = np.full(len(values), -np.inf)
        return np.array([one.gain(values) if one else never for one in self.indices])

    @property
    def cutoffs(self) -> Floats:
        return np.array([one.cutoff if one else 0.0 for one in self.indices])

    def assign(self, values: Floats) -> ArmCodes:
        return highest(self.scores(values), self.cutoffs)

    def describe(self, specs: Sequence[Feature]) -> str:
        given = {name: one for name, one in zip(self.arms, self.indices, strict=True) if one}
        lines = {name: one for name, one in given.items() if isinstance(one, LinearRule)}
        if len(lines) < len(given):
            arms = ", ".join(f'"{name}"' for name in given)
            read = ", ".join(specs[feature].name for feature in sorted(self.used()))
            return f"give the one of {arms} that boosted trees on {read} favour"
        said = "; ".join(f'"{name}" has {one.less_cutoff(specs)}' for name, one in lines.items())
        notes = dict.fromkeys(note for one in lines.values() for note in one.notes(specs))
        where = f", where {'; '.join(notes)}" if notes else ""
        return f"give the arm with the most points: {said}{where}"

    def used(self) -> set[int]:
        return {feature for one in self.indices if one for feature in one.used()}


def highest(scores: Floats, cutoffs: Floats) -> ArmCodes:
    """Each row's arm: the one with the highest score − cutoff, and of equals the first."""
    arm, best = np.zeros(scores.shape[1], dtype=np.int8), np.full(scores.shape[1], -np.inf)
    for code, (score, cutoff) in enumerate(zip(scores, cutoffs, strict=True)):
        if len(score) and score[0] > -np.inf:
            index, doubt = score - cutoff, TIED * (np.abs(score) + abs(cutoff))
            arm += (index - doubt > best) * (np.int8(code) - arm)
            best = np.maximum(best, index + doubt)
    return arm
