"""The best cutoff on one score: rank the people once, then accumulate each row of rewards."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from alpha_ewm.common.arrays import Flags, Floats, Indices
from alpha_ewm.common.kernels import kernel
from alpha_ewm.policies.base import LIMIT_SLACK, Limits

# Totals closer than this share of Σ|reward| are tied, and the simpler rule is taken.
TIE = 5e-13

# The bits of a side: treat those above the cut rather than below; treat the missing too.
ABOVE, WITH_MISSING = 1, 2


def tie_margins(rewards: Floats) -> Floats:
    return TIE * np.array([np.abs(row).sum() for row in rewards])


def limit_arrays(limits: Limits | None, people: int) -> tuple[Floats, Floats]:
    """Costs and bounds. Half the slack is kept back, as `Limits.hold` adds in another order."""
    if limits is None:
        return np.empty((0, people)), np.empty(0)
    costs = np.ascontiguousarray(limits.costs, dtype=np.float64)
    return costs, np.asarray(limits.bounds, dtype=np.float64) + LIMIT_SLACK / 2


def best_constants(rewards: Floats, costs: Floats, bounds: Floats) -> tuple[Floats, Flags]:
    """The total of the better constant rule (−∞ if neither is allowed), and whether it treats."""
    no_one = 0.0 if np.all(bounds >= 0) else -np.inf
    allowed = np.all(costs.sum(axis=1) <= bounds)
    everyone = rewards.sum(axis=1) if allowed else np.full(len(rewards), -np.inf)
    treats = everyone > no_one + tie_margins(rewards)
    return np.where(treats, everyone, no_one), treats


class SortedColumn:
    """The distinct values of a score, and the cuts between them that keep the limits.

    Cut k has the k lowest `levels` below it. NaN is a missing score, and may go to either side.
    """

    def __init__(self, score: Floats, costs: Floats, bounds: Floats) -> None:
        levels, codes = np.unique(score, return_inverse=True)
        self.has_missing = bool(np.isnan(levels[-1]))
        self.count = count = len(levels) - self.has_missing
        self._score = score
        self.codes = codes.astype(np.uint32)
        # Zeros take no memory until a limit bars some cut.
        self.barred = np.zeros((4 if self.has_missing else 2, count + 1), dtype=bool)
        for cost, bound in zip(costs, bounds, strict=True):
            sums = np.bincount(codes, cost, count + 1)
            below = np.concatenate([[0.0], np.cumsum(sums[:count])])
            for side, barred in enumerate(self.barred):
                spent = below[-1] - below if side & ABOVE else below
                barred |= spent + (sums[count] if side & WITH_MISSING else 0.0) > bound

    @cached_property
    def levels(self) -> Floats:
        """Sorted again on demand: they are as large as the score, and few rankings are read."""
        return np.unique(self._score)[: self.count]

    def best(self, rewards: Floats) -> tuple[Floats, Indices, Indices]:
        """For each row of rewards: the best total (−∞ if no cut is allowed), its cut and side."""
        totals = np.full(len(rewards), -np.inf)
        cuts, sides = np.zeros((2, len(rewards)), dtype=np.int64)
        below = np.empty(self.count + 2)
        _scan(self.codes, self.barred, rewards, below, totals, cuts, sides)
        return totals, cuts, sides


def best_cutoff(score: Floats, rewards: Floats, limits: Limits | None) -> float | None:
    """The best rule "score > cutoff" that keeps the limits, or None if none does.

    −∞ treats everyone and +∞ no one; they win ties. `rewards` has one entry for each person.
    """
    rows = np.array(rewards, dtype=np.float64, ndmin=2)
    costs, bounds = limit_arrays(limits, len(score))
    ranking = SortedColumn(score, costs, bounds)
    ranking.barred[np.arange(len(ranking.barred)) != ABOVE] = True
    (total,), (cut,), _ = ranking.best(rows)
    (constant,), (treats,) = best_constants(rows, costs, bounds)
    if total == -np.inf:
        return None
    if total <= constant + tie_margins(rows)[0]:
        return -np.inf if treats else np.inf
    if cut in (0, ranking.count):
        return np.inf if cut else -np.inf
    low, high = ranking.levels[cut - 1 : cut + 1]
    middle = low / 2 + high / 2
    return float(middle if low <= middle < high else low)


@kernel
def _scan(
    codes: NDArray[np.uint32],
    barred: Flags,
    rewards: Floats,
    below: Floats,
    totals: Floats,
    cuts: Indices,
    sides: Indices,
) -> None:
    count = barred.shape[1] - 1
    for row in range(len(rewards)):
        for cut in range(count + 2):
            below[cut] = 0.0
        for person in range(len(codes)):
            below[codes[person] + 1] += rewards[row, person]
        running = 0.0
        for cut in range(count + 1):
            running += below[cut]
            below[cut] = running
        best = -np.inf
        for side in range(len(barred)):
            base = below[count + 1] if side & WITH_MISSING else 0.0
            base, sign = (base + running, -1.0) if side & ABOVE else (base, 1.0)
            for cut in range(count + 1):
                total = base + sign * below[cut]
                if total > best and not barred[side, cut]:
                    best, cuts[row], sides[row] = total, cut, side
        totals[row] = best
