"""Short decimal coefficients that leave every point on its side, clear of rounding errors."""

import math

import numpy as np

from alpha_ewm.common.arrays import Flags, Floats, Indices
from alpha_ewm.common.kernels import kernel
from alpha_ewm.policies.linear import ROUNDING

# The share of the gap between treated and untreated scores that rounding must leave.
KEPT_GAP = 0.02
BLOCK = 64


def shorten(columns: Floats, coefficients: Floats, treat: Flags) -> Floats:
    """Drop the coefficients that change nothing, make the smallest ±1, and round the others.

    Each gets the fewest digits that it can, given the others; the least telling go first.
    """
    weights = coefficients.copy()
    spreads = np.ptp(columns[:, :: columns.shape[1] // 1000 + 1], axis=1)
    order = np.argsort(np.abs(weights) * spreads, kind="stable")
    scores, doubts = scores_and_doubts(columns, weights)
    _round(columns, treat, order, weights, scores, doubts)
    low, high = gap(*scores_and_doubts(columns, weights), treat)
    return weights if low < high else coefficients


@kernel
def scores_and_doubts(columns: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The scores, and twice as much as any way of adding their terms could be out by."""
    scores, doubts = np.zeros(columns.shape[1]), np.zeros(columns.shape[1])
    error = 2 * (len(columns) + 2) * ROUNDING
    for index in range(len(columns)):
        weight = weights[index]
        for point in range(columns.shape[1] if weight else 0):
            part = weight * columns[index, point]
            scores[point] += part
            doubts[point] += error * abs(part)
    return scores, doubts


@kernel
def gap(scores: Floats, doubts: Floats, treat: Flags) -> tuple[float, float]:
    """The range of cutoffs that surely treat just `treat`. There is none unless low < high."""
    return _gap_after(scores, doubts, treat, scores, 0.0, -np.inf)


@kernel
def _gap_after(
    scores: Floats, doubts: Floats, treat: Flags, column: Floats, change: float, needed: float
) -> tuple[float, float]:
    """The gap once a column's weight has changed; cut short if it is narrower than `needed`."""
    low, high = -np.inf, np.inf
    for point in range(len(scores)):
        score = scores[point] + change * column[point]
        # Looked up, not branched on: the sides come in no order that a processor could foresee.
        low = max(low, score + doubts[point] + _SHUT[np.uint8(treat[point])])
        high = min(high, score - doubts[point] - _SHUT[np.uint8(not treat[point])])
        if point % BLOCK == 0 and high - low <= needed:
            break
    return low, high


_SHUT = np.array([0.0, -np.inf])


@kernel
def _round(
    columns: Floats, treat: Flags, order: Indices, weights: Floats, scores: Floats, doubts: Floats
) -> None:
    low, high = gap(scores, doubts, treat)
    width, needed = high - low, KEPT_GAP * (high - low)
    smallest, left = np.inf, 0
    for index in order:
        width = _try(columns[index], treat, scores, doubts, weights, index, 0.0, needed) or width
    for index in order:
        if weights[index]:
            smallest, left = min(smallest, abs(weights[index])), left + 1
    for index in order:
        weights[index] /= smallest
    for point in range(len(scores)):
        scores[point] /= smallest
        doubts[point] /= smallest
    width /= smallest
    for index in order:
        weight = weights[index]
        if weight == 0:
            continue
        left -= 1
        needed = width * (left + KEPT_GAP) / (left + 1)  # Leave the later ones their share.
        coarsest = math.floor(math.log10(abs(weight)))
        # At each number of digits, the nearer neighbour and then the farther.
        for attempt in range(0 if abs(weight) == 1 else 32):
            power = coarsest - attempt // 2
            unit = 10.0 ** abs(power)
            steps = weight / unit if power >= 0 else weight * unit
            whole = np.rint(steps)
            whole += attempt % 2 * (1 if whole < steps else -1)
            short = whole * unit if power >= 0 else whole / unit
            reached = _try(columns[index], treat, scores, doubts, weights, index, short, needed)
            if reached:
                width = reached
                break


@kernel
def _try(
    column: Floats,
    treat: Flags,
    scores: Floats,
    doubts: Floats,
    weights: Floats,
    index: int,
    weight: float,
    needed: float,
) -> float:
    """Change one weight if the gap stays wider than `needed`. Returns that gap, or else 0."""
    change = weight - weights[index]
    low, high = _gap_after(scores, doubts, treat, column, change, needed)
    if high - low <= needed:
        return 0.0
    weights[index] = weight
    for point in range(len(scores)):
        scores[point] += change * column[point]
    return high - low
