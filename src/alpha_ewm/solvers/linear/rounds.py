"""One round of the climb: each rival rule moves uphill among the points near its boundary."""

from typing import NamedTuple

import numpy as np

from alpha_ewm.common.arrays import Floats, Indices
from alpha_ewm.common.compiling import kernel
from alpha_ewm.solvers.linear.annealing import anneal
from alpha_ewm.solvers.linear.smoothing import ascend
from alpha_ewm.solvers.linear.tallies import judge, weigh

# A walk may move a typical score by this share of the band.
REACH = 0.7


class Round(NamedTuple):
    """Widths are in scores of unit points under unit weights, so that 1 takes in every point."""

    rivals: int
    band: float
    """Only the points this near a rule's boundary are looked at; the rest keep their sides."""
    steps: int
    widest: float
    narrowest: float
    """Gradient steps, and the first and last width of the blur."""
    directions: Floats
    heat: float
    """The lines of the walk that follows, and its readiness to go downhill."""


@kernel
def play(
    plan: Round,
    points: Floats,
    tallies: Indices,
    bounds: Indices,
    jitter: Floats,
    rivals: Floats,
    totals: Indices,
    standings: Floats,
) -> None:
    """Improve each of `rivals` in place, and judge it on all the points."""
    band = plan.band
    axes, everyone = points.shape
    scores, spare = np.empty(everyone), np.empty(everyone)
    buckets, room = np.empty(everyone, np.uint32), bounds.copy()
    near, near_tallies, count = points, tallies, everyone
    if band < 1:
        near, near_tallies = np.empty_like(points), np.empty_like(tallies)
    for rival in range(len(rivals)):
        weights = rivals[rival]
        if band < 1:
            weigh(points, everyone, weights, scores)
            count = 0
            for point in range(everyone):
                buckets[np.uint64(count)] = point
                count += abs(scores[point]) < band
            for axis in range(axes):
                for point in range(count):
                    near[axis, point] = points[axis, buckets[point]]
            for kind in range(len(tallies)):
                for point in range(count):
                    near_tallies[kind, point] = tallies[kind, buckets[point]]
            for limit in range(len(bounds)):
                spent = 0
                for point in range(everyone):
                    spent += tallies[limit + 1, point] * (scores[point] >= band)
                room[limit] = bounds[limit] - spent
        if plan.steps:
            blur = (plan.widest, plan.narrowest, plan.steps)
            ascend(near, near_tallies, count, room, weights, blur, scores, spare)
        if len(plan.directions):
            radius = REACH * band * np.sqrt(axes) if band < 1 else 1e9
            walk = (plan.directions, radius, plan.heat, jitter)
            anneal(near, near_tallies, count, room, weights, walk, scores, spare, buckets)
        totals[rival], standings[rival] = judge(points, tallies, bounds, weights, scores)
