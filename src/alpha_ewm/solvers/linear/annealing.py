"""Line searches on the true total reward, each in one pass: crossings are bucketed, not sorted."""

import numpy as np
from numpy.typing import NDArray

from alpha_ewm.common.arrays import Floats, Indices
from alpha_ewm.common.kernels import kernel
from alpha_ewm.solvers.linear.surrogate import inner, normalise
from alpha_ewm.solvers.linear.tallies import NOTHING, add_up, excess, weigh

# A step t along a line is filed under t / (1 + |t|), in this many buckets on each side of zero.
HALF = 24
# The price of breaking a limit rises while the walk is outside the limits and falls within them.
PRICE_FACTOR = 1.25
PRICE_RANGE = (0.05, 100.0)


@kernel
def anneal(
    points: Floats,
    tallies: Indices,
    count: int,
    room: Indices,
    weights: Floats,
    walk: tuple[Floats, float, float, Floats],
    scores: Floats,
    rates: Floats,
    buckets: NDArray[np.uint32],
) -> None:
    """Walk along each of `directions` in turn, and leave in `weights` the best rule that was met.

    The walk stays within `radius` of its start, beyond which points after the first `count`
    would change sides. Each stop is the best after adding `jitter` times a `heat` that cools
    to zero, so the walk can leave a minor peak, and may pass through rules that break the limits.
    """
    directions, radius, heat, jitter = walk
    kinds, axes = len(tallies), len(points)
    here, offset, totals = weights.copy(), np.zeros(axes), np.empty(kinds, np.int64)
    sums, over = np.empty((kinds, 2 * HALF + 1), np.int64), np.empty(2 * HALF + 1)
    weigh(points, count, here, scores)
    add_up(tallies, count, scores, totals)
    best, price = totals[0] if excess(totals, room) == 0 else NOTHING, 1.0
    size = 0
    for point in range(count):
        size += abs(tallies[0, point])
    heat *= size / np.sqrt(2 * HALF * count + 1)  # About the chance variation of a bucket's sum.
    for step in range(len(directions)):
        direction = directions[step]
        weigh(points, count, direction, rates)
        _tabulate(tallies, count, scores, rates, totals, buckets, sums)
        for edge in range(2 * HALF + 1):
            over[edge] = 0.0
        for kind in range(1, kinds):
            for edge in range(2 * HALF + 1):
                over[edge] += max(sums[kind, edge] - room[kind - 1], 0)
        first, last = _edges_within(offset, direction, radius)
        warmth, draw = heat * (1 - (step + 1) / len(directions)), step * 53 % (len(jitter) // 2)
        stop, top, record = first, -np.inf, HALF
        for edge in range(first, last + 1):
            merit = sums[0, edge] - price * over[edge] + warmth * jitter[draw + edge]
            if merit > top:
                stop, top = edge, merit
            if sums[0, edge] > best and over[edge] == 0:
                record, best = edge, sums[0, edge]
        if record != HALF:
            for axis in range(axes):
                weights[axis] = here[axis] + _step(record) * direction[axis]
        price = price * PRICE_FACTOR if over[stop] > 0 else price / PRICE_FACTOR
        price = min(max(price, PRICE_RANGE[0]), PRICE_RANGE[1])
        if stop != HALF:
            length = _step(stop)
            for axis in range(axes):
                here[axis] += length * direction[axis]
                offset[axis] += length * direction[axis]
            factor = normalise(here)
            for point in range(count):
                scores[point] = (scores[point] + length * rates[point]) * factor
            for kind in range(kinds):
                totals[kind] = sums[kind, stop]
    for axis in range(axes if best == NOTHING else 0):
        weights[axis] = here[axis]
    normalise(weights)


@kernel
def _tabulate(
    tallies: Indices,
    count: int,
    scores: Floats,
    rates: Floats,
    totals: Indices,
    buckets: NDArray[np.uint32],
    sums: Indices,
) -> None:
    """Each tally's total at each bucket's edge, as scores move at `rates`. Edge HALF is no move."""
    for point in range(count):
        score, rate = scores[point], rates[point]
        share = abs(score) / (abs(score) + abs(rate) + 1e-300)
        far = np.int32(min(share * HALF, HALF - 1))
        buckets[point] = HALF + 1 + far if (score > 0) != (rate > 0) else HALF - 1 - far
    for kind in range(len(tallies)):
        for edge in range(2 * HALF + 1):
            sums[kind, edge] = 0
        for point in range(count):
            sums[kind, buckets[point]] += tallies[kind, point] * (1 - 2 * (scores[point] > 0))
        forward = backward = sums[kind, HALF] = totals[kind]
        for away in range(1, HALF + 1):
            forward += sums[kind, HALF + away]
            backward += sums[kind, HALF - away]
            sums[kind, HALF + away], sums[kind, HALF - away] = forward, backward


@kernel
def _step(edge: int) -> float:
    return (edge - HALF) / (HALF - abs(edge - HALF))


@kernel
def _edges_within(offset: Floats, direction: Floats, radius: float) -> tuple[int, int]:
    """The first and last edge at which the walk is still within `radius` of its start."""
    square = inner(direction, direction)
    nearest = -inner(offset, direction) / square
    spread = np.sqrt(max(nearest**2 + (radius**2 - inner(offset, offset)) / square, 0.0))
    back, on = max(spread - nearest, 0.0), max(spread + nearest, 0.0)
    before, after = int(HALF * back / (1 + back)), int(HALF * on / (1 + on))
    return HALF - min(before, HALF - 1), HALF + min(after, HALF - 1)
