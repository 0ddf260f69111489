"""The value of the best depth-2 tree under every root question."""

from itertools import combinations

import numpy as np

from alpha_ewm.common.arrays import Flags, Floats, Indices
from alpha_ewm.common.compiling import kernel
from alpha_ewm.common.treatments import gains_by_arm
from alpha_ewm.solvers.trees.histograms import tabulate_children
from alpha_ewm.solvers.trees.orderings import Orderings, Ranks
from alpha_ewm.solvers.trees.problem import PENALTY
from alpha_ewm.solvers.trees.sweep import FIELDS, higher, sweep_children

# A pair of orderings is tabulated while that is faster than two sweeps and its table is small.
CELLS_A_ROW, MOST_CELLS = 8, 2**23


def root_values(orderings: Orderings, reward: Floats, min_leaf: int) -> Floats:
    """Orderings × cuts: the best total, less the penalties, with the root cut after that rank.

    A cut that leaves fewer than `min_leaf` rows on a side has the value -inf. A child question
    chooses between two arms, so each side takes the best of every pair of arms.
    """
    ranks, orders, sizes = orderings.ranks, orderings.orders, orderings.sizes
    cuts = int(sizes.max()) - 1
    gains, tabulated = gains_by_arm(reward), _is_tabulated(sizes, ranks.shape[1])
    best = np.full((2, len(sizes), cuts), -np.inf)
    for one, other in combinations(gains, 2):
        gain, sides = other - one, np.full_like(best, -np.inf)
        tabulate_children(ranks, sizes, tabulated, gain, min_leaf, PENALTY, sides)
        if not tabulated.all():
            nodes = np.empty(2 * int(FIELDS) << cuts.bit_length())
            sweep_children(ranks, orders, sizes, ~tabulated, gain, min_leaf, PENALTY, sides, nodes)
        _raise_sides(ranks, one, gain, min_leaf, sides, best)
    return np.asarray(best[0] + best[1] - PENALTY)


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
