"""Threshold rules: one question about one feature."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from alpha_ewm.common.arrays import Flags, Floats
from alpha_ewm.data.features import Feature
from alpha_ewm.policies.base import Rule
from alpha_ewm.policies.question import Question


class ThresholdRule(Rule):
    """Treat those who give `answer` to the question. With no question, everyone answers yes."""

    kind: Literal["threshold"] = "threshold"
    question: Question | None = None
    answer: bool

    def assign(self, values: Floats) -> Flags:
        if self.question is None:
            return np.full(len(values), self.answer)
        return self.question.answer(values) == self.answer

    def describe(self, specs: Sequence[Feature]) -> str:
        if self.question is None:
            return "treat everyone" if self.answer else "treat no one"
        return f"treat if {self.question.describe(specs, self.answer)}"

    def used(self) -> set[int]:
        return set() if self.question is None else {self.question.feature}


RULE = ThresholdRule
