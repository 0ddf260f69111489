"""The value of the best depth-2 tree under every root question."""

import numpy as np

from alpha_ewm.common.arrays import Flags, Floats, Indices
from alpha_ewm.common.compiling import kernel
from alpha_ewm.solvers.trees.histograms import tabulate_children
from alpha_ewm.solvers.trees.orderings import Orderings, Ranks
from alpha_ewm.solvers.trees.problem import PENALTY
from alpha_ewm.solvers.trees.sweep import FIELDS, higher, sweep_children

# A pair of orderings is tabulated while that is faster than two sweeps and its table is small.
CELLS_A_ROW, MOST_CELLS = 8, 2**23


def root_values(orderings: Orderings, reward: Floats, min_leaf: int) -> Floats:
    """Orderings × cuts: the best total, less the penalties, with the root cut after that rank.

    A cut that leaves fewer than `min_leaf` rows on a side has the value -inf.
    """
    ranks, orders, sizes = orderings.ranks, orderings.orders, orderings.sizes
    cuts = int(sizes.max()) - 1
    sides = np.full((2, len(sizes), cuts), -np.inf)
    tabulated = _is_tabulated(sizes, len(reward))
    tabulate_children(ranks, sizes, tabulated, reward, min_leaf, PENALTY, sides)
    if not tabulated.all():
        nodes = np.empty(2 * int(FIELDS) << cuts.bit_length())
        sweep_children(ranks, orders, sizes, ~tabulated, reward, min_leaf, PENALTY, sides, nodes)
    return _join_sides(ranks, reward, min_leaf, PENALTY, sides)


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
def _join_sides(
    ranks: Ranks, reward: Floats, min_leaf: int, penalty: float, sides: Floats
) -> Floats:
    """Each side of a root cut takes the better of its child question and a leaf."""
    values = np.empty_like(sides[0])
    for root in range(len(ranks)):
        sums, counts, total = np.zeros(sides.shape[2] + 1), np.zeros(sides.shape[2] + 1), 0.0
        for row in range(len(reward)):
            sums[ranks[root, row]] += reward[row]
            counts[ranks[root, row]] += 1
            total += reward[row]
        below, count = 0.0, 0.0
        for cut in range(sides.shape[2]):
            below, count = below + sums[cut], count + counts[cut]
            lower = higher(sides[0, root, cut], higher(below, 0.0))
            upper = higher(sides[1, root, cut], higher(total - below, 0.0))
            allowed = min_leaf <= count <= len(reward) - min_leaf
            values[root, cut] = lower + upper - penalty if allowed else -np.inf
    return values
