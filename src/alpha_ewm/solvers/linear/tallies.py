"""Rewards and costs as whole numbers, whose sums are exact and can be added in any order."""

from dataclasses import dataclass

import numpy as np

from alpha_ewm.common.arrays import Floats, Indices
from alpha_ewm.common.kernels import kernel
from alpha_ewm.solvers.cutoff import TIE

# Each row is scaled so that its absolute values add up to UNIT.
UNIT = 2.0**60
MARGIN = int(TIE * UNIT)
# The total of a problem for which no rule is known yet.
NOTHING = -(2**62)


@dataclass(frozen=True)
class Problems:
    """Rows of rewards, and the limits that they share, over the same distinct points."""

    rewards: Indices
    costs: Indices
    bounds: Indices

    def tallies(self, row: int) -> Indices:
        """What the kernels add up: one row of rewards, then the costs."""
        reward = self.rewards[row : row + 1]
        return np.concatenate([reward, self.costs]) if len(self.costs) else reward


def whole_numbers(rows: Floats, places: Indices | None, points: int) -> tuple[Indices, Floats]:
    """The rows summed over the people at each point and scaled, and what each was divided by."""
    whole, sizes = np.empty((len(rows), points), dtype=np.int64), np.empty(len(rows))
    for index, row in enumerate(rows):
        sizes[index] = np.abs(row).sum() or 1.0
        merged = row if places is None else np.bincount(places, row, points)
        whole[index] = np.rint(merged / sizes[index] * UNIT)
    return whole, sizes


@kernel
def weigh(points: Floats, count: int, weights: Floats, scores: Floats) -> None:
    """Score the first `count` points, which are the columns of `points`."""
    for point in range(count):
        scores[point] = 0.0
    for axis in range(len(points)):
        weight = weights[axis]
        for point in range(count):
            scores[point] += weight * points[axis, point]


@kernel
def add_up(tallies: Indices, count: int, scores: Floats, totals: Indices) -> None:
    """Sum each tally over the points with a positive score."""
    for tally in range(len(tallies)):
        total = 0
        for point in range(count):
            total += tallies[tally, point] * (scores[point] > 0)
        totals[tally] = total


@kernel
def excess(totals: Indices, bounds: Indices) -> float:
    """By how much the costs among `totals` pass their bounds."""
    over = 0.0
    for limit in range(len(bounds)):
        over += max(totals[limit + 1] - bounds[limit], 0)
    return over


@kernel
def judge(
    points: Floats, tallies: Indices, bounds: Indices, weights: Floats, scores: Floats
) -> tuple[int, float]:
    """A rule's total reward (NOTHING if it breaks a limit), and its standing among rivals."""
    totals = np.empty(len(tallies), np.int64)
    weigh(points, len(scores), weights, scores)
    add_up(tallies, len(scores), scores, totals)
    over = excess(totals, bounds)
    return totals[0] if over == 0 else NOTHING, totals[0] - 2 * over
