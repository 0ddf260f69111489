"""Which features a linear rule uses: within a cap, and with none that it can do without."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import dataclass

import numpy as np

from alpha_ewm.common.arrays import Floats, Indices
from alpha_ewm.solvers.linear.leaders import Leaders
from alpha_ewm.solvers.linear.span import Halfspace, Span

# A set of features grows by the best of a shortlist, with this many from each of two rankings.
SHORTLIST = 2
# A feature may be idle if its weight could move about this few people across the boundary.
IDLE_PEOPLE = 15


@dataclass(frozen=True)
class Selection:
    owners: Indices
    """The feature of each column."""
    spreads: Floats
    """Each column's mean distance from its mean."""
    span: Callable[[Iterable[int]], Span | None]
    challenge: Callable[[Leaders, Span, list[int], bool], None]
    """Searches a span as thoroughly as its size allows; with True, a tie unseats the leader."""

    def choose(self, leaders: Leaders, cap: int, *, quick: bool) -> None:
        """Try at most `cap` features: added one by one, and the chief ones of an uncapped rule."""
        rows = list(range(len(leaders.found)))
        leaders.exact[:] = False
        free = copy(leaders)
        free.found = list(leaders.found)
        self._attempt(free, {row: [set(self.owners.tolist())] for row in rows})
        together = [self._ranked(self._sway(found)) for found in free.found]
        singly = [self._ranked(totals) for totals in leaders.alone]

        def grown(row: int) -> list[set[int]]:
            chosen = self._used(leaders.found[row])
            others = ([f for f in order[row] if f not in chosen] for order in (together, singly))
            return [chosen | {feature} for order in others for feature in order[:SHORTLIST]]

        for _ in range(cap - 1):
            self._attempt(leaders, {row: grown(row) for row in rows})
        started = [set(self.owners[start[:-1] != 0].tolist()) for start in leaders.starts]
        offered = {row: [set(together[row][:cap]), started[row]] for row in rows}
        self._attempt(
            leaders, {r: [s for s in sets if len(s) <= cap] for r, sets in offered.items()}
        )
        if not quick:
            used = [self._used(found) for found in leaders.found]
            for span, among in self._spans({row: [used[row], used[row - 1]] for row in rows}):
                self.challenge(leaders, span, among, False)

    def prune(self, leaders: Leaders) -> None:
        """Drop each rule's weakest feature for as long as the others can earn as much."""
        rows = np.flatnonzero(~leaders.exact).tolist()
        while rows:
            fewer, before = {}, list(leaders.found)
            for row in rows:
                sway = np.bincount(self.owners, self._sway(before[row]))
                if len(used := self._used(before[row])) > 2:
                    weakest = min(used, key=sway.__getitem__)
                    if sway[weakest] * leaders.rewards.shape[1] < IDLE_PEOPLE * sway.max():
                        fewer[row] = [used - {weakest}]
            for span, among in self._spans(fewer):
                self.challenge(leaders, span, among, True)
            rows = [row for row in fewer if leaders.found[row] is not before[row]]

    def _attempt(self, leaders: Leaders, sets: dict[int, list[set[int]]]) -> None:
        for span, rows in self._spans(sets):
            leaders.challenge(span, rows, exact=False, quick=True)

    def _spans(self, sets: dict[int, list[set[int]]]) -> Iterable[tuple[Span, list[int]]]:
        """Each span that some row wants to try, with all the rows that do."""
        takers = defaultdict(list)
        for row, candidates in sets.items():
            for features in dict.fromkeys(map(frozenset, candidates)):
                takers[features].append(row)
        for features, rows in takers.items():
            if (span := self.span(features)) is not None:
                yield span, rows

    def _used(self, found: Halfspace) -> set[int]:
        return set(self.owners[self._sway(found) > 0].tolist())

    def _sway(self, found: Halfspace) -> Floats:
        weights = np.zeros(len(self.owners))
        weights[list(found.columns)] = found.coefficients
        return np.abs(weights) * self.spreads

    def _ranked(self, merits: Floats) -> list[int]:
        """The features, in the order of their best columns."""
        return list(dict.fromkeys(self.owners[np.argsort(-merits, kind="stable")].tolist()))
