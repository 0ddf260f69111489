"""The best rule so far for each row of rewards, and the challenges to it."""

import numpy as np

from alpha_ewm.common.arrays import Floats
from alpha_ewm.policies.question import number_between
from alpha_ewm.solvers.cutoff import ABOVE, Ranking, best_constants, tie_margins
from alpha_ewm.solvers.linear.span import Halfspace, Span


class Leaders:
    """Begins with each row's best rule on at most one column. A richer rule must earn more."""

    def __init__(
        self,
        rewards: Floats,
        starts: Floats,
        rankings: list[Ranking],
        limits: tuple[Floats, Floats],
    ) -> None:
        self.rewards, self.starts = rewards, starts
        self.margins = tie_margins(rewards)
        self.exact = np.ones(len(rewards), dtype=bool)
        self.alone = np.empty((len(rewards), len(rankings)))
        """The best total on each single column."""
        best, treats = best_constants(rewards, *limits)
        winners = {}
        for column, ranking in enumerate(rankings):
            totals, cuts, sides = ranking.best(rewards)
            self.alone[:, column] = totals
            better = (totals > best + self.margins) & (cuts % ranking.count > 0)
            for row in np.flatnonzero(better).tolist():
                best[row], winners[row] = totals[row], (ranking, column, cuts[row], sides[row])
        self.found = [
            _on_one_column(total, *winners[row])
            if row in winners
            else Halfspace(total, (), np.empty(0), -float(treats[row]))
            for row, total in enumerate(best.tolist())
        ]

    def challenge(
        self, span: Span, rows: list[int], *, exact: bool, quick: bool, ties_win: bool = False
    ) -> None:
        """Search the span from each row's start and its leader, and keep what earns more."""
        offers = np.zeros((len(rows), 2, self.starts.shape[1]))
        offers[:, 0] = self.starts[rows]
        for offer, row in zip(offers, rows, strict=True):
            leader = self.found[row]
            offer[1, [*leader.columns, -1]] = [*leader.coefficients, -leader.cutoff]
        floors = (
            np.array([self.found[row].total for row in rows]) - 2 * ties_win * self.margins[rows]
        )
        rewards = self.rewards if len(rows) == len(self.rewards) else self.rewards[rows]
        found, proven = span.search(rewards, offers, floors, exact=exact, quick=quick)
        self.exact[rows] &= proven
        for row, better in zip(rows, found, strict=True):
            self.found[row] = better or self.found[row]
        if exact and not proven.all():
            unproven = np.array(rows)[~proven].tolist()
            self.challenge(span, unproven, exact=False, quick=quick, ties_win=ties_win)


def _on_one_column(total: float, ranking: Ranking, column: int, cut: int, side: int) -> Halfspace:
    sign = 1.0 if side & ABOVE else -1.0
    beside = (-sign * ranking.levels[cut - 1 : cut + 1]).tolist()
    return Halfspace(total, (column,), np.array([sign]), -number_between(min(beside), max(beside)))
