"""The quick search in two columns: every cut along a fixed fan of directions.

The points are sorted along each direction once. One pass then serves a whole batch of reward rows,
side by side in the processor's vector registers.
"""

import numpy as np
from numpy.typing import NDArray

from alpha_ewm.common.arrays import Floats, Indices
from alpha_ewm.common.kernels import kernel
from alpha_ewm.solvers.linear.plane import ON_LINE, Plane
from alpha_ewm.solvers.linear.tallies import MARGIN, NOTHING, Problems, judge

DIRECTIONS = 384
PAIRS = 8192
FAN_LANES = 32
# The bits of a cut: those before it may be treated; those after it may.
BEFORE, AFTER = 1, 2
NEVER = 2**31 - 1


class Fan:
    """For at most 65,536 points."""

    def __init__(self, plane: Plane, costs: Indices, bounds: Indices, seed: int) -> None:
        self.points, self.inward, self.outward = plane.points, plane.inward, plane.outward
        self.standard = plane.standard
        angles = _angles(plane.standard, np.random.default_rng(seed))
        self.normals = np.column_stack([np.cos(angles), np.sin(angles)])
        count = self.points.shape[1]
        self.orders = np.empty((len(angles), count), dtype=np.uint16)
        self.allowed = np.zeros((len(angles), count), dtype=np.uint8)
        doubt = ON_LINE / self.points[2]
        for direction, normal in enumerate(self.normals):
            scores = normal[0] * self.standard[0] + normal[1] * self.standard[1]
            self.orders[direction] = order = np.argsort(scores)
            apart = np.diff(scores[order]) > 2 * doubt[order[1:]]
            before, after = apart, apart
            for cost, bound in zip(costs, bounds, strict=True):
                spent = np.cumsum(cost[order])
                before = before & (spent[:-1] <= bound)
                after = after & (spent[-1] - spent[:-1] <= bound)
            self.allowed[direction, :-1] = before.view(np.uint8) + AFTER * after.view(np.uint8)

    def search(self, problems: Problems, starts: Floats) -> tuple[Indices, Floats]:
        """Each row's best total and weights, among the fan's cuts and the row's starts."""
        totals, weights = np.full(len(starts), NOTHING), np.zeros((len(starts), 3))
        for first in range(0, len(starts), FAN_LANES):
            rows = slice(first, first + FAN_LANES)
            batch = problems.rewards[rows]
            # 31 bits tell the directions apart; the winner is then added up in full.
            lanes = np.zeros((batch.shape[1], FAN_LANES), dtype=np.int32)
            lanes[:, : len(batch)] = ((batch + 2**30) >> 31).T
            winners = _best_directions(self.orders, self.allowed, lanes)
            for row, direction in enumerate(winners[: len(batch)], first):
                order, normal = self.orders[direction], self.normals[direction]
                totals[row], cut, sign = _best_cut(
                    order, self.allowed[direction], batch[row - first]
                )
                between = (self.standard[:, order[cut]] + self.standard[:, order[cut + 1]]) / 2
                weights[row, :2] = sign * normal
                weights[row, 2] = -sign * (normal * between).sum()
        scores = np.empty(self.points.shape[1])
        for row, offered in enumerate(starts):
            for start in offered:
                total, _ = judge(self.points, problems.tallies(row), problems.bounds, start, scores)
                if total > totals[row] + MARGIN:
                    totals[row], weights[row] = total, start
        return totals, weights


def _angles(standard: Floats, generator: np.random.Generator) -> Floats:
    """Directions between which about equally many pairs of points change their order."""
    one, other = generator.integers(standard.shape[1], size=(2, PAIRS))
    across, up = standard[:, one] - standard[:, other]
    swaps = np.unique(np.append(np.arctan2(across, -up) % np.pi, [0, np.pi]).round(12))
    places = np.unique(np.linspace(0, len(swaps) - 2, DIRECTIONS).astype(int))
    # An irrational share of the way, since on a lattice the midpoint is often a swap itself.
    return swaps[places] + (swaps[places + 1] - swaps[places]) / np.e


@kernel
def _best_directions(
    orders: NDArray[np.uint16], allowed: NDArray[np.uint8], lanes: NDArray[np.int32]
) -> Indices:
    width = lanes.shape[1]
    running, most, least = (
        np.empty(width, np.int32),
        np.empty(width, np.int32),
        np.empty(width, np.int32),
    )
    best, winners = np.empty(width, np.int64), np.zeros(width, np.int64)
    for direction in range(len(orders)):
        for lane in range(width):
            running[lane], most[lane], least[lane] = 0, -NEVER, NEVER
        for place in range(orders.shape[1]):
            point, sides = orders[direction, place], allowed[direction, place]
            cap = np.int32(NEVER if sides & BEFORE else -NEVER)
            base = np.int32(-NEVER if sides & AFTER else NEVER)
            for lane in range(width):
                total = np.int32(running[lane] + lanes[point, lane])
                running[lane] = total
                most[lane] = max(most[lane], min(total, cap))
                least[lane] = min(least[lane], max(total, base))
        for lane in range(width):
            reached = max(np.int64(most[lane]), np.int64(running[lane]) - least[lane])
            if direction == 0 or reached > best[lane]:
                best[lane], winners[lane] = reached, direction
    return winners


@kernel
def _best_cut(
    order: NDArray[np.uint16], allowed: NDArray[np.uint8], rewards: Indices
) -> tuple[int, int, int]:
    """The best total, the place that its cut follows, and 1 if those after the cut are treated."""
    everyone = 0
    for point in range(len(rewards)):
        everyone += rewards[point]
    best, cut, sign, running = NOTHING, 0, 1, 0
    for place in range(len(order)):
        running += rewards[order[place]]
        if running > best and allowed[place] & BEFORE:
            best, cut, sign = running, place, -1
        if everyone - running > best and allowed[place] & AFTER:
            best, cut, sign = everyone - running, place, 1
    return best, cut, sign
