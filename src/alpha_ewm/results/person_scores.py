"""Each person's scores, from which anyone can rebuild a printed gain. They are personal data."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from alpha_ewm.common.arrays import Flags, Floats, each, gains_by_arm, summed, with_control
from alpha_ewm.data.frames import from_series
from alpha_ewm.data.raw import RawTable, rows_per_chunk
from alpha_ewm.data.text import free_name
from alpha_ewm.data.writers import open_writer
from alpha_ewm.evaluation.estimates import Assignment
from alpha_ewm.evaluation.rules import AssignedRule
from alpha_ewm.policies.scorecard import ScorecardRule
from alpha_ewm.scores.criteria import Tail
from alpha_ewm.scores.doubly_robust import Scores

_Column = tuple[str, Any]
# The file's own first columns.
_IN_FILE = ("alpha", "row")


@dataclass(frozen=True, eq=False, repr=False)
class PersonScores:
    """What a job keeps in memory to make them. No row of it is made until it is asked for."""

    scores: Scores
    rules: Mapping[float, AssignedRule]
    """By α: the answer, or the saved rule that was evaluated."""
    baselines: Sequence[AssignedRule]
    cards: Mapping[float, Sequence[ScorecardRule]] = field(default_factory=dict)
    """By α: the card that was made without each fold."""

    def __reduce__(self) -> tuple[type[None], tuple[()]]:
        """Whoever pickles their results stores no person with them."""
        return type(None), ()

    def frame(self, alpha: float) -> pd.DataFrame:
        """As `Results.scores` describes it."""
        sample = self.scores.sample
        assert sample.labels is not None
        labels, tail = sample.labels.take(sample.rows), Tail(alpha)
        design, figures = dict(self._of_design()), dict(self._of_rule(tail))
        taken = [*_IN_FILE, *design, *figures]

        def named(columns: Iterable[_Column]) -> Iterator[_Column]:
            """An id or an arm may have the name of one of our columns."""
            for name, values in columns:
                taken.append(free_name(name, taken))
                yield taken[-1], values

        arms = dict(named(self._of_arms(tail)))
        ids = dict(named((str(name), labels[name].to_numpy()) for name in labels))
        return pd.DataFrame(ids | design | arms | figures, index=labels.index)

    def _by_arm(self, prefix: str, values: Iterable[Floats], first: int = 0) -> Iterator[_Column]:
        arms = self.scores.sample.roles.several_arms[first:]
        return ((f"{prefix}_{arm}", own) for arm, own in zip(arms, values, strict=False))

    def _of_design(self) -> Iterator[_Column]:
        sample, grid = self.scores.sample, self.scores.grids[0]
        if sample.offered is not None:
            names = ["", *(one.name for one in sample.summary.batches)]
            yield "batch", np.array(names, dtype=object)[sample.batch]
        if sample.roles.weights is not None:
            yield "weight", grid.weights.copy()
        if grid.clusters is not None:
            yield "cluster", pd.factorize(grid.clusters)[0] + 1
        first = (fold for fold in self.scores.folds if fold.repeat == 0)
        yield "fold", sum(number * fold.held_out for number, fold in enumerate(first, start=1))
        yield "propensity", np.array(summed(grid.propensity))
        yield from self._by_arm("propensity", with_control(grid.propensity))

    def _of_arms(self, tail: Tail) -> Iterator[_Column]:
        grid, names = self.scores.grids[0], self.scores.sample.roles.several_arms
        eta = self.rules[tail.alpha].held_out.curves[0].cutoff(tail.alpha)
        scores = grid.shortfall(grid.no_one(), eta) + gains_by_arm(grid.reward(eta))
        return zip(names or ("control", "treated"), scores, strict=True)

    def _of_rule(self, tail: Tail) -> Iterator[_Column]:
        rule, arms = self.rules[tail.alpha], self.scores.sample.roles.several_arms
        treat = rule.held_out.treats[0]
        yield "held_out", _arm_given(treat, arms) if arms else 1.0 * treat
        yield from self._by_arm("held_out", with_control(treat))
        if cards := self.cards.get(tail.alpha):
            predicted = self._predicted_gains(cards)
            yield "predicted_gain", predicted.max(axis=0)
            yield from self._by_arm("predicted_gain", predicted, first=1)
        yield "eta", rule.held_out.curves[0].cutoff(tail.alpha)
        yield "welfare", _welfare_scores(rule.held_out, tail)
        for other in self.baselines:
            yield f"welfare_{other.name}", _welfare_scores(other.held_out, tail)

    def _predicted_gains(self, cards: Sequence[ScorecardRule]) -> Floats:
        """Treatments × rows: the points of each row's own fold's card, in the units of Γa − Γ0."""
        sample = self.scores.sample
        gains = np.zeros(each(sample.treated).shape)
        for fold, card in zip(self.scores.folds, cards, strict=True):
            if fold.repeat == 0:
                values = sample.card_features.values[fold.held_out]
                gains[:, fold.held_out] = card.gains(values) * card.point_value
        return gains

    def write(self, out: Path, overwrite: bool) -> None:
        """Every α in turn, each person with the number of their row in the data, from 1."""
        frames = (self._numbered(alpha) for alpha in self.rules)
        frame = next(frames)
        like, step = RawTable([], lambda _: iter(())), rows_per_chunk(frame.shape[1])
        with open_writer(out, [*map(str, frame)], like, overwrite) as writer:
            for own in chain([frame], frames):
                for start in range(0, len(own), step):
                    part = own.iloc[start : start + step]
                    writer.write([from_series(part[name]) for name in part])

    def _numbered(self, alpha: float) -> pd.DataFrame:
        frame = self.frame(alpha)
        frame.insert(0, "row", frame.index + 1)
        frame.insert(0, "alpha", alpha)
        return frame


def _arm_given(treat: Flags | Floats, arms: Sequence[str]) -> pd.Categorical:
    """Blank where a lottery decides."""
    chances = with_control(treat)
    return pd.Categorical.from_codes(
        np.where(chances.max(axis=0) == 1, chances.argmax(axis=0), -1), pd.Index(arms)
    )


def _welfare_scores(assignment: Assignment, tail: Tail) -> Floats:
    """g = η + Γπ(η) / α at the assignment's own η, averaged over the repeats."""
    parts = zip(assignment.grids, assignment.treats, assignment.curves, strict=True)
    scores = [
        curve.cutoff(tail.alpha) + tail.row_scores(grid, treat, curve)
        for grid, treat, curve in parts
    ]
    return np.asarray(np.mean(scores, axis=0))
