"""The exact search in two columns: branch and bound over all lines in the plane.

A rule is a vector of three weights, and the rules that leave a given point on their boundary
form a line among those vectors. A cell is a convex polygon of rules. Most points are treated by
all of a cell's rules or by none; the rest are in doubt, and bound what the cell can reach. A cell
that might beat the best rule so far is cut along a doubtful point's line, until no doubt is left.
Few cells get that far, so the search takes about n^1.5 steps on pure noise and n log n where there
is a signal, against n² for turning a line about each point.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from alpha_ewm.common.arrays import Flags, Floats, Indices
from alpha_ewm.common.kernels import kernel
from alpha_ewm.solvers.linear.tallies import MARGIN, NOTHING, Problems, judge, weigh

# A point this near a line, relative to its coordinates, lies on it. So 0.1·k stay collinear.
ON_LINE = 1e-13
CUTS_TRIED = 8
# Work is counted in points looked at, and each cell counts as this many more.
CELL_WORK = 50
# Rewards that cancel between neighbours defeat the bounds and take n² steps. Unless told to insist,
# the search gives up after PATIENCE × n^1.5 + LEAST_PATIENCE, some twenty times its usual work.
PATIENCE, LEAST_PATIENCE = 400, 10**7
PROVEN, CROWDED, GAVE_UP = 0, 1, 2
CENTRING_POINTS = 2000
# The corners of the first four cells. The other four hold the opposite rules, judged alongside.
_OCTANTS = np.vstack([np.diag([a, b, 1.0]) for b in (1, -1) for a in (1, -1)])
_OCTANT_SPANS = np.array([(first, first + 3) for first in range(0, 12, 3)])


class Plane:
    """`inward` and `outward` map weights on the columns, intercept last, to ours and back."""

    def __init__(self, columns: Floats, *, insist: bool) -> None:
        self.patience = 2**62 if insist else int(PATIENCE * len(columns[0]) ** 1.5) + LEAST_PATIENCE
        some = columns[:, :: len(columns[0]) // CENTRING_POINTS + 1]
        centre = np.median(some, axis=1)
        # A typical distance, so that an outlier does not squeeze the other points together.
        scale = np.array(
            [
                np.median(distance[distance > 0]) if distance.any() else np.ptp(column)
                for distance, column in zip(np.abs(some.T - centre).T, columns, strict=True)
            ]
        )
        self.standard = (columns - centre[:, None]) / scale[:, None]
        size = 1 + (np.abs(columns) / scale[:, None]).sum(axis=0)
        self.points = np.ascontiguousarray(np.vstack([self.standard, np.ones_like(size)]) / size)
        self.inward = np.diag([*scale, 1.0])
        self.inward[2, :2] = centre
        self.outward = np.diag([*1 / scale, 1.0])
        self.outward[2, :2] = -centre / scale

    def search(
        self, problems: Problems, starts: Floats, floors: Indices
    ) -> tuple[Indices, Floats, Flags]:
        """Each row's best total (NOTHING if not over its floor), weights, and whether proven."""
        totals, weights = floors.copy(), np.zeros((len(floors), 3))
        scores, room = np.empty(self.points.shape[1]), 16
        proven = np.zeros(len(floors), dtype=bool)
        for row, found in enumerate(weights):
            tallies = problems.tallies(row)
            for start in (*starts[row], weights[row - 1]):
                total, _ = judge(self.points, tallies, problems.bounds, start, scores)
                clear = np.abs(scores).min() > ON_LINE * np.abs(start).sum()
                if total > totals[row] + MARGIN and clear:
                    totals[row], found[:] = total, start
            problem = (self.points, tallies, problems.bounds, self.patience, totals[row:], found)
            while (outcome := _explore(*problem, *_stacks(self.points, tallies, room))) == CROWDED:
                room *= 2
            proven[row] = outcome == PROVEN
        return np.where(totals > floors, totals, NOTHING), weights, proven


def _stacks(points: Floats, tallies: Indices, room: int) -> tuple[NDArray[Any], ...]:
    """The working space of `_explore`. Made there, it would add a second to the compiling."""
    kinds, count = tallies.shape
    # The doubtful points of a cell follow those of its parent in these two pools.
    pool, pool_tallies = np.empty((3, room * count)), np.empty((kinds, room * count), np.int64)
    pool[:, :count], pool_tallies[:, :count] = points, tallies
    # A waiting cell: the span of its corners, its parent's doubtful points, and its parent's sums.
    cells, corners = np.zeros((8 * room, 4 + kinds), np.int64), np.empty((64 * room, 3))
    corners[: len(_OCTANTS)], cells[:4, :2], cells[:4, 3] = _OCTANTS, _OCTANT_SPANS, count
    ranges = np.empty(count), np.empty(count), np.empty(count, np.uint64)
    sums, spare = np.empty((kinds, 3), np.int64), np.empty((64 * room, 4))
    return pool, pool_tallies, tallies.sum(axis=1), cells, corners, *ranges, sums, spare


@kernel
def _explore(
    points: Floats,
    tallies: Indices,
    bounds: Indices,
    patience: int,
    best: Indices,
    weights: Floats,
    pool: Floats,
    pool_tallies: Indices,
    everyone: Indices,
    cells: Indices,
    corners: Floats,
    low: Floats,
    high: Floats,
    kept: NDArray[np.uint64],
    sums: Indices,
    spare: Floats,
) -> int:
    """Raise `best[0]` and set `weights`, depth first. CROWDED if the stacks need more room."""
    kinds, count = tallies.shape
    waiting = 4
    while waiting:
        waiting -= 1
        first, last = cells[waiting, 0], cells[waiting, 1]
        start, stop = cells[waiting, 2], cells[waiting, 3]
        size = stop - start
        patience -= size + CELL_WORK
        if patience < 0:
            return GAVE_UP
        _classify(pool, pool_tallies, start, size, corners, first, last, low, high, sums)
        for kind in range(kinds):
            sums[kind, 0] += cells[waiting, 4 + kind]
        total, side = _best_side(sums, everyone, bounds, best[0] + MARGIN)
        if side == 0:
            continue
        doubtful = 0
        for point in range(size):
            kept[np.uint64(doubtful)] = start + point
            doubtful += (low[point] < -ON_LINE) & (high[point] > ON_LINE)
        if doubtful == 0:
            centre = spare[0]
            for axis in range(3):
                centre[axis] = 0.0
                for corner in range(first, last):
                    centre[axis] += side * corners[corner, axis] / (last - first)
            weigh(points, count, centre, low)
            touching = 0
            for point in range(count):
                touching += abs(low[point]) <= ON_LINE
            if touching == 0:  # Otherwise the cell is a sliver that only rounding made.
                best[0], weights[0], weights[1], weights[2] = total, centre[0], centre[1], centre[2]
            continue
        crowded = waiting + 2 > len(cells) or 2 * last - first + 4 > len(corners)
        if crowded or stop + doubtful > pool.shape[1]:
            return CROWDED
        for axis in range(3):
            for point in range(doubtful):
                pool[axis, np.uint64(stop + point)] = pool[axis, kept[point]]
        for kind in range(kinds):
            for point in range(doubtful):
                pool_tallies[kind, np.uint64(stop + point)] = pool_tallies[kind, kept[point]]
        chosen, evenness = stop, -1.0
        for point in range(0, doubtful, doubtful // CUTS_TRIED + 1):
            place = np.int64(kept[point]) - start
            balance = min(high[place], -low[place]) / (high[place] - low[place])
            if balance > evenness:
                chosen, evenness = stop + point, balance
        middle, end = _cut(corners, first, last, pool, chosen, spare)
        for begin, finish in ((first, middle), (middle, end)):
            cells[waiting, 0], cells[waiting, 1] = begin, finish
            cells[waiting, 2], cells[waiting, 3] = stop, stop + doubtful
            for kind in range(kinds):
                cells[waiting, 4 + kind] = sums[kind, 0]
            waiting += 1
    return PROVEN


@kernel
def _classify(
    pool: Floats,
    tallies: Indices,
    start: int,
    size: int,
    corners: Floats,
    first: int,
    last: int,
    low: Floats,
    high: Floats,
    sums: Indices,
) -> None:
    """Each point's range of scores in a cell; each tally's sure sum, and doubtful gain and loss."""
    for corner in range(first, last):
        a, b, c = corners[corner, 0], corners[corner, 1], corners[corner, 2]
        for point in range(size):
            place = np.uint64(start + point)  # Unsigned, or the loop is not vectorised.
            score = a * pool[0, place] + b * pool[1, place] + c * pool[2, place]
            low[point] = score if corner == first or score < low[point] else low[point]
            high[point] = score if corner == first or score > high[point] else high[point]
    for kind in range(len(tallies)):
        reached = gain = loss = 0
        for point in range(size):
            value = tallies[kind, np.uint64(start + point)] * (high[point] > ON_LINE)
            doubt = value * (low[point] < -ON_LINE)
            reached += value
            gain += max(doubt, 0)
            loss += min(doubt, 0)
        sums[kind, 0], sums[kind, 1], sums[kind, 2] = reached - gain - loss, gain, loss


@kernel
def _best_side(sums: Indices, everyone: Indices, bounds: Indices, floor: int) -> tuple[int, int]:
    """The most that a cell's rules (1) or their opposites (−1) may total; 0 if not over `floor`."""
    chosen = 0
    for side in (1, -1):
        total = sums[0, 0] + sums[0, 1] if side > 0 else everyone[0] - sums[0, 0] - sums[0, 2]
        promising = total > floor
        for kind in range(1, len(sums)):
            sure, gain, loss = sums[kind, 0], sums[kind, 1], sums[kind, 2]
            least = sure + loss if side > 0 else everyone[kind] - sure - gain
            promising &= least <= bounds[kind - 1]
        if promising:
            floor, chosen = total, side
    return floor, chosen


@kernel
def _cut(
    corners: Floats, first: int, last: int, pool: Floats, point: int, spare: Floats
) -> tuple[int, int]:
    """Replace a polygon by its parts on either side of a point's line. Returns where each ends."""
    count = last - first
    for corner in range(count):
        score = 0.0
        for axis in range(3):
            spare[corner, axis] = corners[first + corner, axis]
            score += spare[corner, axis] * pool[axis, point]
        spare[corner, 3] = score if abs(score) > ON_LINE else 0.0
    middle = end = first
    for side in (1, -1):
        middle = end
        for corner in range(count):
            following = corner + 1 if corner + 1 < count else 0
            here, there = spare[corner, 3], spare[following, 3]
            if side * here >= 0:
                for axis in range(3):
                    corners[end, axis] = spare[corner, axis]
                end += 1
            if here * there < 0:
                for axis in range(3):
                    mixed = here * spare[following, axis] - there * spare[corner, axis]
                    corners[end, axis] = mixed / (here - there)
                end += 1
    return middle, end
