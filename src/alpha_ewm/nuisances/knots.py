"""The values of the tail cutoff η at which the outcome models are fitted."""

import numpy as np
from numpy.typing import DTypeLike

from alpha_ewm.common.arrays import Floats

# Dense at both ends, where a long tail bends the curve most. The levels do not depend on α, so a
# rule does not hang on which other α's were asked for.
LEVELS = (0, 0.01, 0.025, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.97, 1)


def place_knots(outcome: Floats, weights: Floats) -> Floats:
    """Distinct quantiles of the outcome, from its least value to its greatest."""
    inner = np.quantile(outcome, LEVELS[1:-1], weights=weights, method="inverted_cdf")
    return np.unique([outcome.min(), *inner, outcome.max()])


def shortfalls(outcome: Floats, knots: Floats) -> Floats:
    """(Y − η)₋, rows × knots."""
    return np.minimum(outcome[:, None] - knots, 0.0)


def empty_by_knot(shape: tuple[int, ...], dtype: DTypeLike) -> Floats:
    """… × rows × knots, stored knot by knot: a score at one cutoff then reads two short runs."""
    return np.empty((*shape[:-2], shape[-1], shape[-2]), dtype).mT


def by_knot(values: Floats) -> Floats:
    """Stored as by `empty_by_knot`. It is copied only if it is not so already."""
    return np.ascontiguousarray(values.mT).mT


def between_knots(knots: Floats, cutoff: float) -> tuple[int, float]:
    """The knot at or below `cutoff`, never the last, and the share of the way to the next."""
    left = min(max(int(knots.searchsorted(cutoff, side="right")) - 1, 0), len(knots) - 2)
    return left, float((cutoff - knots[left]) / (knots[left + 1] - knots[left]))
