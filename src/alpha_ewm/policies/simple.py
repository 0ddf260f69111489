"""The simple class: treat everyone, or no one."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from alpha_ewm.common.arrays import Flags, Floats
from alpha_ewm.data.features import Feature
from alpha_ewm.policies.base import Rule


class SimpleRule(Rule):
    kind: Literal["simple"] = "simple"
    treat: bool

    def assign(self, values: Floats) -> Flags:
        return np.full(len(values), self.treat)

    def describe(self, specs: Sequence[Feature]) -> str:
        return "treat everyone" if self.treat else "treat no one"

    def used(self) -> set[int]:
        return set()


RULE = SimpleRule
