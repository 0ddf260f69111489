"""The value of the best depth-2 tree under every root question."""

import math
from itertools import combinations

import numpy as np

from alpha_ewm.common.arrays import Flags, Floats, Indices, each, gains_by_arm
from alpha_ewm.common.kernels import kernel
from alpha_ewm.solvers.trees.child_splits import FIELDS, higher, sweep_children, tabulate_children
from alpha_ewm.solvers.trees.node_problem import PENALTY
from alpha_ewm.solvers.trees.orderings import Orderings, Ranks

# A pair of orderings is tabulated while that is faster than two sweeps and its table is small.
CELLS_A_ROW, MOST_CELLS = 8, 2**23
# Rows × pairs of arms. On fewer, bounds that rule nothing out would cost too much.
FEWEST_FOR_BOUNDS, BOUNDING_BINS = 20_000, 256


def root_values(
    orderings: Orderings, reward: Floats, min_leaf: int, roots: Flags | None = None
) -> Floats:
    """Orderings × cuts: the best total, less the penalties, with the root cut after that rank.

    A cut that leaves fewer than `min_leaf` rows on a side has the value -inf. A child question
    chooses between two arms, so each side takes the best of every pair of arms. An ordering
    that is not among the `roots` may get too low a value.
    """
    return np.asarray(_sides(orderings, reward, min_leaf, roots).sum(axis=0) - PENALTY)


def likely_roots(orderings: Orderings, reward: Floats, min_leaf: int) -> Flags | None:
    """The orderings that a search on bins cannot rule out as the root of the best tree.

    A cut within a bin is worth no more than if that bin's rows all got their best arm.
    """
    rows, pairs = orderings.ranks.shape[1], math.comb(len(each(reward)) + 1, 2)
    if (
        rows * min(pairs, 3) < FEWEST_FOR_BOUNDS
        or _is_tabulated(orderings.sizes, rows).mean() > 0.75
    ):
        return None
    coarse = orderings.binned(min(BOUNDING_BINS, math.isqrt(CELLS_A_ROW * rows) - 3))
    gains, sides = gains_by_arm(reward), _sides(coarse, reward, 1)
    reached = (sides if min_leaf == 1 else _sides(coarse, reward, min_leaf)).sum(axis=0).max()
    differences = [other - one for one, other in combinations(gains, 2)]
    bounds, slack, most = [], 0.0, gains.max(axis=0)
    for at, (bins, size) in enumerate(zip(coarse.ranks, coarse.sizes, strict=True)):
        lower, upper = (np.pad(side[: size - 1], 1) for side in sides[:, at])
        order, counts = orderings.orders[at], np.bincount(bins)
        ends = np.cumsum(counts)
        divisible = orderings.ranks[at, order[ends - counts]] < orderings.ranks[at, order[ends - 1]]
        within = np.where(divisible, lower[:-1] + np.bincount(bins, most) + upper[1:], -np.inf)
        bounds.append(max(within.max(), (lower + upper)[1:-1].max(initial=-np.inf)))
        for gain in differences if divisible.any() else ():
            # A child's cut within a bin beats both its ends by at most the gains or the losses.
            doubts = np.bincount(bins, np.abs(gain)) - np.abs(np.bincount(bins, gain))
            slack = max(slack, doubts[divisible].max() / 2)
    return np.array(bounds) + 2 * slack + 8 * PENALTY >= reached


def _sides(
    orderings: Orderings, reward: Floats, min_leaf: int, roots: Flags | None = None
) -> Floats:
    """The best value of the rows below and above each cut: 2 × orderings × cuts."""
    ranks, sizes = orderings.ranks, orderings.sizes
    cuts = int(sizes.max()) - 1
    gains, tabulated = gains_by_arm(reward), _is_tabulated(sizes, ranks.shape[1])
    best = np.full((2, len(sizes), cuts), -np.inf)
    swept = ~tabulated if roots is None else ~tabulated & roots[:, None]
    for one, other in combinations(gains, 2):
        gain, sides = other - one, np.full_like(best, -np.inf)
        tabulate_children(ranks, sizes, tabulated, gain, min_leaf, PENALTY, sides)
        if swept.any():
            nodes, orders = np.empty(2 * int(FIELDS) << cuts.bit_length()), orderings.orders
            sweep_children(ranks, orders, sizes, swept, gain, min_leaf, PENALTY, sides, nodes)
        _raise_sides(ranks, one, gain, min_leaf, sides, best)
    return best


def root_seconds(sizes: Indices, rows: int, min_leaf: int) -> float:
    """Roughly what `root_values` takes."""
    levels = np.ceil(np.log2(sizes))
    # Steps slow down as the segment tree outgrows each cache.
    swept = 2 * rows * (levels * np.interp(levels, [14, 17, 20], [2e-9, 4e-9, 7e-9]) + 3e-9)
    tabulated = rows * 1e-9 + np.outer(sizes, sizes) * 2.5e-9
    seconds = np.where(_is_tabulated(sizes, rows), tabulated, swept).sum()
    return float(seconds) * (1.5 if min_leaf > 1 else 1)


def _is_tabulated(sizes: Indices, rows: int) -> Flags:
    return sizes[:, None] * sizes <= min(CELLS_A_ROW * rows, MOST_CELLS)


@kernel
def _raise_sides(
    ranks: Ranks, base: Floats, gain: Floats, min_leaf: int, sides: Floats, best: Floats
) -> None:
    """Each side of a root cut takes the better of its child question and a leaf, beyond `base`."""
    for root in range(len(ranks)):
        sums, total, whole = np.zeros((sides.shape[2] + 1, 3)), 0.0, 0.0
        for row in range(len(gain)):
            sums[ranks[root, row], 0] += gain[row]
            sums[ranks[root, row], 1] += base[row]
            sums[ranks[root, row], 2] += 1
            total, whole = total + gain[row], whole + base[row]
        below, under, count = 0.0, 0.0, 0.0
        for cut in range(sides.shape[2]):
            below, under, count = below + sums[cut, 0], under + sums[cut, 1], count + sums[cut, 2]
            if min_leaf <= count <= len(gain) - min_leaf:
                lower = under + higher(sides[0, root, cut], higher(below, 0.0))
                upper = whole - under + higher(sides[1, root, cut], higher(total - below, 0.0))
                best[0, root, cut] = higher(best[0, root, cut], lower)
                best[1, root, cut] = higher(best[1, root, cut], upper)
