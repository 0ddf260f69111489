"""A lottery between two rules for several arms, which spends what is left of a limit."""

from collections.abc import Callable, Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from alpha_ewm.common.arrays import ArmCodes, Floats
from alpha_ewm.common.numbers import significant
from alpha_ewm.data.features import Feature
from alpha_ewm.policies.base import Rule
from alpha_ewm.policies.highest import HighestRule
from alpha_ewm.policies.lottery import LotteryRule
from alpha_ewm.policies.tree import TreeRule

Part = Annotated[TreeRule | HighestRule, Field(discriminator="kind")]


class MixedRule(LotteryRule):
    """`share` of people follow `won`, and the others `lost`. Two trees ask the same questions."""

    kind: Literal["mixed"] = "mixed"  # type: ignore[assignment]
    won: Part
    lost: Part

    @model_validator(mode="after")
    def _same_arms(self) -> Self:
        if not self.arms == self.won.arms == self.lost.arms:
            raise ValueError("the two rules of a lottery must have its arms")
        return self

    def chance(self, values: Floats) -> Floats:
        lost = 1.0 * self.lost.chance(values)
        return lost + self.share * (self.won.chance(values) - lost)

    def drawn(self, values: Floats, tickets: Floats) -> ArmCodes:
        arm = np.where(tickets < self.share, self.won.assign(values), self.lost.assign(values))
        return arm.astype(np.int8)

    def describe(self, specs: Sequence[Feature]) -> str:
        return self.told(lambda rule: rule.describe(specs))

    def told(self, say: Callable[[TreeRule | HighestRule], str]) -> str:
        """The rule in words, where `say` words a rule without a lottery."""
        if isinstance(self.won, TreeRule):
            return self.won.by_decision(self.decisions(), say)
        return f"for {self._percent}, by lottery, {say(self.won)}. For the rest, {say(self.lost)}"

    def decisions(self) -> list[str]:
        """What each leaf of the two trees is given."""
        assert isinstance(self.won, TreeRule)
        assert isinstance(self.lost, TreeRule)
        return [
            won if won == lost else f"{won} by lottery ({self._percent}, else {lost})"
            for won, lost in zip(self.won.decisions(), self.lost.decisions(), strict=True)
        ]

    @property
    def _percent(self) -> str:
        return f"{significant(100 * self.share)}%"

    def used(self) -> set[int]:
        return self.won.used() | self.lost.used()

    def complexity(self) -> int:
        return self.won.complexity() + 1


def as_tree(rule: Rule) -> tuple[TreeRule, Sequence[str | None]] | None:
    """A rule's tree, if it has one; and among several arms, what each leaf is given."""
    if isinstance(rule, MixedRule) and isinstance(rule.won, TreeRule):
        return rule.won, rule.decisions()
    if isinstance(rule, TreeRule):
        return rule, rule.decisions() if rule.arms else [None] * (rule.root.splits() + 1)
    return None


RULE = MixedRule
