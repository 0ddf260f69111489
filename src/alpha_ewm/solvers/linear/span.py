"""The linear rules on one set of columns: merge equal rows, choose a search, check its answer."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from alpha_ewm.common.arrays import MANY_ROWS, Flags, Floats, Indices
from alpha_ewm.solvers.cutoff import SortedColumn
from alpha_ewm.solvers.linear.climb import Climb, work
from alpha_ewm.solvers.linear.coordinates import Frame, even_frame, orthogonal_frame
from alpha_ewm.solvers.linear.decimals import gap, scores_and_doubts
from alpha_ewm.solvers.linear.fan import Fan
from alpha_ewm.solvers.linear.plane import Plane
from alpha_ewm.solvers.linear.tallies import (
    MARGIN,
    NOTHING,
    UNIT,
    Problems,
    add_up,
    excess,
    whole_numbers,
)
from alpha_ewm.study.option_groups import RuleOptions

# The most points in a plane for which the exact search, or else the fan, is chosen unasked.
PLANE_POINTS = 20_000
# The fewest rows of rewards that repay sorting the points along the fan's directions.
FAN_ROWS = 8


@dataclass(frozen=True)
class Halfspace:
    """Treating where `coefficients` · `columns` exceeds `cutoff` earns `total`."""

    total: float
    columns: tuple[int, ...]
    coefficients: Floats
    cutoff: float
    span: "Span | None" = None
    """Where the coefficients are not short yet: the points that they must keep on their sides."""


class Span:
    def __init__(
        self,
        matrix: Floats,
        rankings: list[SortedColumn],
        limits: tuple[Floats, Floats],
        options: RuleOptions,
        columns: tuple[int, ...],
    ) -> None:
        """`matrix` has one row for each column of the design, and `rankings` one entry."""
        self.columns, self.seed, self.insist = columns, options.seed, options.search == "exact"
        self.values = matrix if len(columns) == len(matrix) else matrix[list(columns)]
        self.places = number_kinds([rankings[column] for column in columns])
        if self.places is not None:
            people = np.empty(self.places.max() + 1, dtype=np.int64)
            people[self.places] = np.arange(len(self.places))
            self.values = self.values.take(people, axis=1)
        self.count = self.values.shape[1]
        self.costs, sizes = whole_numbers(limits[0], self.places, self.count)
        self.bounds = (np.clip(limits[1] / sizes, -2, 2) * UNIT).astype(np.int64)
        self.frame = orthogonal_frame(self.values)
        self.rank = len(self.frame.basis)

    def search(
        self, rewards: Floats, starts: Floats, floors: Floats, *, exact: bool, quick: bool
    ) -> tuple[list[Halfspace | None], Flags]:
        """For each row, a rule if one beats its floor, and whether none in the span does better.

        `starts` is rows × offers × weights on the whole design, with the intercept last.
        `exact` needs rank two.
        """
        whole, sizes = whole_numbers(rewards, self.places, self.count)
        problems = Problems(whole, self.costs, self.bounds)
        lowest = np.clip(floors / sizes * UNIT, NOTHING, -NOTHING).astype(np.int64)
        searcher = self._searcher(len(rewards), exact=exact, quick=quick)
        starts = starts[..., [*self.columns, -1]]
        kept = list(range(len(self.columns) + 1))
        if not isinstance(searcher, Climb) and len(self.columns) > 2:
            kept = [*self.frame.basis, -1]  # The plane knows two columns, which stand for all.
            onto_basis = np.einsum("ij,jk->ik", self.frame.outward[kept], self.frame.inward)
            starts = np.einsum("ij,...j->...i", onto_basis, starts)
        inner = np.ascontiguousarray(np.einsum("ij,...j->...i", searcher.inward, starts))
        if isinstance(searcher, Plane):
            totals, best, proven = searcher.search(problems, inner, lowest)
        else:
            (totals, best), proven = searcher.search(problems, inner), np.zeros(len(inner), bool)
        weights = np.zeros((len(rewards), len(self.columns) + 1))
        weights[:, kept] = np.einsum("ij,rj->ri", searcher.outward, best)

        found: list[Halfspace | None] = [None] * len(rewards)
        for row in np.flatnonzero(totals > lowest + MARGIN).tolist():
            total, cutoff = self._settle(problems.tallies(row), weights[row])
            proven[row] &= total >= totals[row] - MARGIN
            if total > lowest[row] + MARGIN:
                earned = total / UNIT * sizes[row]
                found[row] = Halfspace(earned, self.columns, weights[row, :-1], cutoff, self)
        return found, proven

    def seconds(self, *, exact: bool, quick: bool) -> float:
        limits = len(self.bounds)
        if exact:
            return 2.5e-8 * self.count**1.5 * (1 + limits / 4) + 2e-4
        if self._suits_fan():
            return 1e-7 * self.count + 1e-4
        climb = self._quick_climb if quick else self._full_climb
        return work(climb.rounds, self.rank + 1, self.count, limits)

    def _searcher(self, rows: int, *, exact: bool, quick: bool) -> Plane | Fan | Climb:
        if exact:
            return self._plane
        if self._suits_fan() and rows >= FAN_ROWS:
            return self._fan
        return self._quick_climb if quick else self._full_climb

    def _suits_fan(self) -> bool:
        return self.rank == 2 and self.count <= PLANE_POINTS

    @cached_property
    def _plane(self) -> Plane:
        return Plane(self.values[self.frame.basis], insist=self.insist)

    @cached_property
    def _fan(self) -> Fan:
        return Fan(self._plane, self.costs, self.bounds, self.seed)

    @cached_property
    def _even(self) -> Frame:
        even = even_frame(self.frame)
        if self.count > MANY_ROWS:  # The climb waits on memory, and `_settle` checks what it finds.
            even = replace(even, points=even.points.astype(np.float32))
            self.frame = replace(self.frame, points=even.points)
        return even

    @cached_property
    def _full_climb(self) -> Climb:
        return Climb(self.values, self._even, self.seed, quick=False)

    @cached_property
    def _quick_climb(self) -> Climb:
        return Climb(self.values, self._even, self.seed, quick=True)

    def _settle(self, tallies: Indices, weights: Floats) -> tuple[int, float]:
        """What the weights earn in the user's units, at a cutoff that rounding cannot upset."""
        scores, doubts = scores_and_doubts(self.values, weights[:-1])
        low, high = gap(scores, doubts, scores + weights[-1] > 0)
        totals = np.empty(len(tallies), dtype=np.int64)
        add_up(tallies, self.count, scores + weights[-1], totals)
        if -np.inf < low < high < np.inf and excess(totals, self.bounds) == 0:
            return int(totals[0]), low / 2 + high / 2
        # Rounding has blurred the search's own cut, so take the best of those that are clear.
        order = np.argsort(-scores, kind="stable")
        highs = np.minimum.accumulate((scores - doubts)[order])[:-1]
        lows = np.maximum.accumulate((scores + doubts)[order][::-1])[-2::-1]
        sums = np.cumsum(tallies[:, order[:-1]], axis=1)
        allowed = (lows < highs) & np.all(sums[1:] <= self.bounds[:, None], axis=0)
        earned = np.where(allowed, sums[0], NOTHING)
        cut = earned.argmax()
        return int(earned[cut]), float(lows[cut] / 2 + highs[cut] / 2)


def number_kinds(rankings: list[SortedColumn]) -> Indices | None:
    """Number the distinct rows; None if every row is distinct."""
    people = len(rankings[0].codes)
    if any(ranking.count == people for ranking in rankings):
        return None
    places, kinds = np.zeros(people, dtype=np.int64), 1
    for ranking in rankings:
        places, kinds = places * ranking.count + ranking.codes, kinds * ranking.count
        if kinds * people >= 2**62 or ranking is rankings[-1]:
            distinct, places = np.unique(places, return_inverse=True)
            kinds = len(distinct)
            if kinds == people:
                return None
    return places
