"""A covariate of any kind as a few ordered scores, and those scores as a column again."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from alpha_ewm.common.arrays import Flags, Floats
from alpha_ewm.simulation.twin.margins import Margin, as_numbers

_COMMON_LEVEL = 0.02


@dataclass(frozen=True)
class Column:
    """A chain of questions with one score each: is it missing? If not, is it the commonest
    category? The next commonest? Last: which of the remaining values is it?
    """

    like: pd.Series
    """Empty; it carries the type."""
    singled: tuple[float, ...]
    """The values that have a question of their own."""
    margins: tuple[Margin, ...]
    """Of each question's answers, among the people who reach it."""

    @classmethod
    def of(cls, column: pd.Series, outcome: Floats, weights: Floats) -> Self:
        singled = [np.nan] if column.isna().any() else []
        is_category = isinstance(column.dtype, pd.CategoricalDtype)
        if is_category:
            # Rare levels share a score. In this order, neighbours tend to hold similar people.
            column = column.cat.remove_unused_categories()
            means = pd.Series(outcome, column.index).groupby(column).mean()
            column = column.cat.reorder_categories(list(means.sort_values(kind="stable").index))
            shares = pd.Series(as_numbers(column)).value_counts(normalize=True).iloc[:-2]
            singled += list(shares.index[shares >= _COMMON_LEVEL])
        answers = _answers(as_numbers(column), tuple(singled))
        margins = tuple(Margin.of(answer, weights, exact=is_category) for answer in answers)
        return cls(column.iloc[:0], tuple(singled), margins)

    @property
    def width(self) -> int:
        return len(self.margins)

    def ranks(self, column: pd.Series) -> list[tuple[Floats, Floats]]:
        return list(map(Margin.ranks, self.margins, self._answers(column)))

    def conditions(self, column: pd.Series) -> list[Floats]:
        """What the generator of the outcome is told about this column."""
        *flags, rest = self._answers(column)
        parts = [*(flag == 1 for flag in flags), self.margins[-1].score(rest)]
        return [part.astype(np.float32) for part in parts]

    def restore(self, scores: Floats) -> pd.Series:
        values, undecided = np.empty(len(scores)), np.arange(len(scores))
        for question, margin in enumerate(self.margins):
            answers = margin.restore(scores[undecided, question], scores[undecided, question])
            if question == len(self.singled):
                values[undecided] = answers
            else:
                values[undecided[answers == 1]] = self.singled[question]
                undecided = undecided[answers == 0]
        if isinstance(self.like.dtype, pd.CategoricalDtype):
            codes = np.nan_to_num(values, nan=-1).astype(int)
            return pd.Series(pd.Categorical.from_codes(codes, dtype=self.like.dtype))
        if self.like.dtype.kind == "M":
            return pd.Series(pd.to_datetime(values, unit="D")).astype(self.like.dtype)
        return pd.Series(values)

    def _answers(self, column: pd.Series) -> list[Floats]:
        if isinstance(self.like.dtype, pd.CategoricalDtype):
            column = column.cat.set_categories(self.like.cat.categories)
        return _answers(as_numbers(column), self.singled)


def _answers(values: Floats, singled: tuple[float, ...]) -> list[Floats]:
    """NaN for the people whom an earlier question has decided."""
    answers = []
    decided: Flags = np.zeros(len(values), dtype=bool)
    for value in singled:
        matches = np.isnan(values) if np.isnan(value) else values == value
        answers.append(np.where(decided, np.nan, matches))
        decided = decided | matches
    return [*answers, np.where(decided, np.nan, values)]
