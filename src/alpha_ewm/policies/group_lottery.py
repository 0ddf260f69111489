"""A lottery within a group that gains, but that is larger than what the budget has left."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from pydantic import SerializeAsAny, field_validator

from alpha_ewm.common.arrays import Floats
from alpha_ewm.common.numbers import significant
from alpha_ewm.data.features import Feature
from alpha_ewm.policies.base import Rule
from alpha_ewm.policies.lottery import LotteryRule
from alpha_ewm.policies.registry import rule_type


class GroupLotteryRule(LotteryRule):
    """Treats those whom `first` treats, and `share` of the others whom `group` treats."""

    kind: Literal["group_lottery"] = "group_lottery"  # type: ignore[assignment]
    first: SerializeAsAny[Rule]
    group: SerializeAsAny[Rule]

    @field_validator("first", "group", mode="before")
    @classmethod
    def _of_its_kind(cls, rule: Any) -> Any:
        return rule_type(rule["kind"]).model_validate(rule) if isinstance(rule, dict) else rule

    def chance(self, values: Floats) -> Floats:
        return np.where(self.first.assign(values), 1.0, self.share * self.group.assign(values))

    def describe(self, specs: Sequence[Feature]) -> str:
        return self.around(self.first.describe(specs), self.group.describe(specs))

    def around(self, first: str, group: str) -> str:
        """The rule in words, given those of its two parts."""
        first = f"{first}; otherwise " if self.first.used() else ""
        whom = group.removeprefix("treat") if self.group.used() else ""
        return f"{first}treat {significant(100 * self.share)}% by lottery{whom}"

    def used(self) -> set[int]:
        return self.first.used() | self.group.used()


RULE = GroupLotteryRule
