"""Rules that hold a lottery between two others, to spend a limit that no plain rule would meet.

They share one allocation and one draw, and differ only in their saved form and their wording.
"""

from collections.abc import Callable, Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from alpha_ewm.allocation.chances import Allocation, lottery_tickets
from alpha_ewm.common.arrays import ArmCodes, Flags, Floats
from alpha_ewm.common.numerals import significant
from alpha_ewm.data.features import Feature
from alpha_ewm.policies.base import Rule
from alpha_ewm.policies.first_best import FirstBestRule
from alpha_ewm.policies.fixed import SimpleRule
from alpha_ewm.policies.highest import HighestRule
from alpha_ewm.policies.linear import LinearRule
from alpha_ewm.policies.network import NetworkRule
from alpha_ewm.policies.question import ThresholdRule
from alpha_ewm.policies.tree import TreeRule

ArmsRule = Annotated[TreeRule | HighestRule, Field(discriminator="kind")]

TwoArmRule = Annotated[
    SimpleRule | ThresholdRule | LinearRule | TreeRule | NetworkRule | FirstBestRule,
    Field(discriminator="kind"),
]


class LotteryRule(Rule):
    """`share` of people win, and get the first of the rule's `sides`. By itself it treats them."""

    kind: Literal["lottery"] = "lottery"
    share: float = Field(gt=0, le=1)
    seed: int
    id: str | None = None
    """The column from which tickets are drawn. Without one, a row's position draws its ticket."""

    def sides(self, values: Floats) -> tuple[Flags | ArmCodes, Flags | ArmCodes]:
        """Each row's arm if it wins, and if it loses."""
        return np.ones(len(values), dtype=bool), np.zeros(len(values), dtype=bool)

    def allocation(self, values: Floats) -> Allocation:
        return Allocation(*self.sides(values), self.share)

    def chance(self, values: Floats) -> Floats:
        return self.allocation(values).chances(len(self.arms) or 2)

    def assign(self, values: Floats) -> Flags | ArmCodes:
        """By the rows' positions. `Policy.assign` draws by their ids."""
        return self.allocation(values).draw(lottery_tickets(self.seed, range(len(values))))

    def describe(self, specs: Sequence[Feature]) -> str:
        return f"treat {100 * self.share:g}% by lottery"

    def used(self) -> set[int]:
        return set()


class GroupLotteryRule(LotteryRule):
    """Treats those whom `first` treats, and `share` of the others whom `group` treats."""

    kind: Literal["group_lottery"] = "group_lottery"  # type: ignore[assignment]
    first: TwoArmRule
    group: TwoArmRule

    def sides(self, values: Floats) -> tuple[Flags, Flags]:
        sure = self.first.assign(values)
        return sure | self.group.assign(values), sure

    def describe(self, specs: Sequence[Feature]) -> str:
        return self.around(self.first.describe(specs), self.group.describe(specs))

    def around(self, first: str, group: str) -> str:
        """The rule in words, given those of its two parts."""
        first = f"{first}; otherwise " if self.first.used() else ""
        whom = group.removeprefix("treat") if self.group.used() else ""
        return f"{first}treat {significant(100 * self.share)}% by lottery{whom}"

    def used(self) -> set[int]:
        return self.first.used() | self.group.used()


class MixedRule(LotteryRule):
    """`share` of people follow `won`, and the others `lost`. Two trees ask the same questions."""

    kind: Literal["mixed"] = "mixed"  # type: ignore[assignment]
    won: ArmsRule
    lost: ArmsRule

    @model_validator(mode="after")
    def _same_arms(self) -> Self:
        if not self.arms == self.won.arms == self.lost.arms:
            raise ValueError("the two rules of a lottery must have its arms")
        return self

    def sides(self, values: Floats) -> tuple[ArmCodes, ArmCodes]:
        return self.won.assign(values), self.lost.assign(values)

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
