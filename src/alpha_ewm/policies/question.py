"""Yes-or-no questions: how each is answered, worded and chosen, and the rule that asks one."""

import math
from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, model_validator

from alpha_ewm.common.arrays import Flags, Floats
from alpha_ewm.data.features import Feature
from alpha_ewm.policies.base import Rule

SECONDS_IN_DAY = 86_400


class Question(BaseModel):
    """Is the feature below `cutoff`? Is it one of `levels`? With neither: is it missing?"""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    feature: int = Field(ge=0)
    cutoff: float | None = None
    levels: tuple[NonNegativeInt, ...] = ()
    missing: bool = False
    """The answer for a missing value."""

    @model_validator(mode="after")
    def _asks_one_thing(self) -> Self:
        if self.cutoff is not None and self.levels:
            raise ValueError("a question has a cutoff or levels, never both")
        if self.cutoff is None and not self.levels and not self.missing:
            raise ValueError("a question needs a cutoff, levels or missing = true")
        return self

    def answer(self, values: Floats) -> Flags:
        column = values[:, self.feature]
        yes = np.isin(column, self.levels) if self.cutoff is None else column < self.cutoff
        return yes | np.isnan(column) if self.missing else yes

    def describe(self, specs: Sequence[Feature], answer: bool = True) -> str:
        """What is true of the people who give this answer: "age < 30 or is missing"."""
        spec = specs[self.feature]
        if self.cutoff is None and not self.levels:
            return f"{spec.name} is {'missing' if answer else 'not missing'}"
        with_missing = spec.has_missing and self.missing == answer
        if self.cutoff is None:
            claim = self._describe_levels(spec, answer, with_missing)
        elif spec.kind == "date":
            claim = f"is {'before' if answer else 'on or after'} {date_text(self.cutoff)}"
        else:
            claim = f"{'<' if answer else '≥'} {repr(self.cutoff).removesuffix('.0')}"
        return f"{spec.name} {claim}{' or is missing' if with_missing else ''}"

    def _describe_levels(self, spec: Feature, answer: bool, with_missing: bool) -> str:
        others = [level for level in range(len(spec.levels)) if level not in self.levels]
        if not answer and 0 < len(others) <= max(len(self.levels), 3):
            return f"is {levels_text(spec, others)}"
        named = levels_text(spec, self.levels)
        if answer:
            return f"is {named}"
        # "is not A" alone would seem to take in the people whose value is missing.
        known = "known and " if spec.has_missing and not with_missing else ""
        return f"is {known}not {named}"


def question_between(
    feature: int, spec: Feature, column: Floats, side: Flags
) -> tuple[Question, bool]:
    """The plainest question that parts `side` from the other rows, and the answer on `side`."""
    missing = np.isnan(column)
    inside, outside = column.compress(side & ~missing), column.compress(~side & ~missing)
    if not len(inside) or not len(outside):
        return Question(feature=feature, missing=True), not len(inside)
    cutoff, levels = None, []
    if spec.kind == "category":
        ours, theirs = np.unique(inside).tolist(), np.unique(outside).tolist()
        answer = (len(ours), ours) < (len(theirs), theirs)
        levels = [int(level) for level in (ours if answer else theirs)]
    else:
        answer = bool(inside[0] < outside[0])
        below, above = (inside, outside) if answer else (outside, inside)
        between = _date_between if spec.kind == "date" else number_between
        cutoff = between(float(below.max()), float(above.min()))
    with_missing = bool(np.any(missing & (side == answer)))
    question = Question(feature=feature, cutoff=cutoff, levels=tuple(levels), missing=with_missing)
    return question, answer


def number_between(low: float, high: float) -> float:
    """The shortest decimal in (low, high], nearest the middle; `high` only if there is no other."""
    middle = low / 2 + high / 2
    if low < 0 < high:
        return 0.0
    # Also in single precision, where 1.8 is saved as 1.79999995 and must stay on the side of 1.8.
    with np.errstate(over="ignore"):
        for saved in (np.float32, float):
            for digits in range(17):
                if saved(low) < saved(rounded := float(f"{middle:.{digits}e}")) < saved(high):
                    return rounded
    return high


def _date_between(low: float, high: float) -> float:
    """A midnight in (low, high] if there is one, else a whole hour, minute or second."""
    if math.floor(high) > low:
        return float(math.floor(low) + 1 + math.floor(high)) // 2
    for parts in (24, 24 * 60, SECONDS_IN_DAY, SECONDS_IN_DAY * 1000):
        if low < (rounded := round((low + high) / 2 * parts) / parts) < high:
            return rounded
    return (low + high) / 2 if (low + high) / 2 > low else high


def date_text(days: float) -> str:
    moment = np.datetime64(round(days * SECONDS_IN_DAY * 1e6), "us")
    return str(np.datetime_as_string(moment, unit="auto")).replace("T", " ")


def levels_text(spec: Feature, levels: Sequence[int]) -> str:
    names = ", ".join(f'"{spec.levels[level]}"' for level in levels)
    return names if len(levels) == 1 else f"one of {names}"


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
