"""Gradient ascent on the total reward, with the rule's boundary blurred over a narrowing width."""

import numpy as np

from alpha_ewm.common.arrays import Floats, Indices
from alpha_ewm.common.kernels import kernel
from alpha_ewm.solvers.linear.tallies import weigh

# A step moves a typical score by this share of the width.
SURROGATE_STRIDE = 0.4
SURROGATE_MOMENTUM = 0.5
PROJECTION_SWEEPS = 4
MOST_BOOST = 5.0


@kernel
def ascend(
    points: Floats,
    tallies: Indices,
    count: int,
    room: Indices,
    weights: Floats,
    blur: tuple[float, float, int],
    scores: Floats,
    heights: Floats,
) -> None:
    """Move the unit vector `weights` uphill. `room` is what the first `count` points may cost."""
    width, narrowest, steps = blur
    axes = len(points)
    slopes, over = np.empty((len(tallies), axes)), np.empty(len(tallies))
    move, prices = np.zeros(axes), np.empty(len(tallies))
    boost = 1.0
    narrowing = (narrowest / width) ** (1 / steps)
    for _ in range(steps):
        weigh(points, count, weights, scores)
        _blur(points, tallies, count, width, scores, heights, slopes, over)
        for kind in range(len(tallies)):  # Stretching the weights changes no rule.
            along = inner(slopes[kind], weights)
            for axis in range(axes):
                slopes[kind, axis] -= along * weights[axis]
        stride = SURROGATE_STRIDE * width * np.sqrt(axes)
        push = boost * stride / (np.sqrt(inner(slopes[0], slopes[0])) + 1.0)
        for axis in range(axes):
            move[axis] = SURROGATE_MOMENTUM * move[axis] + push * slopes[0, axis]
        # Hildreth's method: the nearest move that keeps the limits to first order.
        for sweep in range(PROJECTION_SWEEPS):
            for kind in range(1, len(tallies)):
                price = prices[kind] if sweep else 0.0
                breach = over[kind] - room[kind - 1] + inner(slopes[kind], move)
                change = max(breach / (inner(slopes[kind], slopes[kind]) + 1.0), -price)
                prices[kind] = price + change
                for axis in range(axes):
                    move[axis] -= change * slopes[kind, axis]
        length = np.sqrt(inner(move, move)) + 1e-300
        brake = min(1.0, 2 * stride / length)
        if len(room):  # A binding limit cancels most of the push; what runs along it must suffice.
            boost = min(max(boost * stride / length, 1.0), MOST_BOOST)
        for axis in range(axes):
            move[axis] *= brake
            weights[axis] += move[axis]
        normalise(weights)
        width *= narrowing


@kernel
def _blur(
    points: Floats,
    tallies: Indices,
    count: int,
    width: float,
    scores: Floats,
    heights: Floats,
    slopes: Floats,
    totals: Floats,
) -> None:
    """The slope of each tally's blurred total, and the blurred totals of the costs.

    A point's share of treatment rises from 0 to 1 along a cubic as its score crosses ±`width`.
    """
    for point in range(count):
        scores[point] = min(max(scores[point] * (1 / width), -1.0), 1.0)
    for kind in range(len(tallies)):
        for point in range(count):
            heights[point] = tallies[kind, point] * (1 - scores[point] * scores[point])
        for axis in range(len(points)):
            slope = 0
            for point in range(count):
                slope += int(heights[point] * points[axis, point])
            slopes[kind, axis] = slope * 0.75 / width
        total = 0
        for point in range(count if kind else 0):
            x = scores[point]
            total += int(tallies[kind, point] * (0.5 + x * (0.75 - 0.25 * x * x)))
        totals[kind] = total


@kernel
def inner(left: Floats, right: Floats) -> float:
    total = 0.0
    for axis in range(len(left)):
        total += left[axis] * right[axis]
    return total


@kernel
def normalise(weights: Floats) -> float:
    """Scale to unit length, and return the factor."""
    factor = 1 / np.sqrt(inner(weights, weights))
    for axis in range(len(weights)):
        weights[axis] *= factor
    return factor
