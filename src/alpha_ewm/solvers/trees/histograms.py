"""The best child question under every root cut, for pairs of orderings with few ranks.

One table of cumulative rewards serves a pair both ways round, after one pass over the rows.
"""

import numpy as np

from alpha_ewm.common.arrays import Flags, Floats, Indices
from alpha_ewm.common.compiling import kernel
from alpha_ewm.solvers.trees.orderings import Ranks
from alpha_ewm.solvers.trees.sweep import higher


@kernel
def tabulate_children(
    ranks: Ranks,
    sizes: Indices,
    pairs: Flags,
    reward: Floats,
    min_leaf: int,
    penalty: float,
    sides: Floats,
) -> None:
    """Raise `sides[side, root, cut]` to the value of the best child, for symmetric `pairs`."""
    ones = np.ones(len(reward))
    for one in range(len(ranks)):
        for other in range(one + 1):
            if not pairs[one, other]:
                continue
            shape = (sizes[one], sizes[other])
            sums = counts = _cumulative(ranks[one], ranks[other], reward, shape)
            if min_leaf > 1:  # Otherwise no count is read.
                counts = _cumulative(ranks[one], ranks[other], ones, shape)
            _read(sums, counts, min_leaf, penalty, sides[0, one], sides[1, one])
            if other < one:
                _read(sums.T, counts.T, min_leaf, penalty, sides[0, other], sides[1, other])


@kernel
def _cumulative(one: Ranks, other: Ranks, amounts: Floats, shape: tuple[int, int]) -> Floats:
    """At [i, j], the sum over the rows whose ranks are at most i and j."""
    table = np.zeros(shape)
    for row in range(len(amounts)):
        table[one[row], other[row]] += amounts[row]
    for i in range(shape[0]):
        running = 0.0
        for j in range(shape[1]):
            running += table[i, j]
            table[i, j] = running + table[i - 1, j] if i else running
    return table


@kernel
def _read(
    sums: Floats, counts: Floats, min_leaf: int, penalty: float, lower: Floats, upper: Floats
) -> None:
    for cut in range(len(sums) - 1):
        total_below, total_above = sums[cut, -1], sums[-1, -1] - sums[cut, -1]
        most_below = counts[cut, -1] - min_leaf
        most_above = counts[-1, -1] - counts[cut, -1] - min_leaf
        best_below = best_above = -np.inf
        for child in range(sums.shape[1] - 1):
            below, above = sums[cut, child], sums[-1, child] - sums[cut, child]
            if min_leaf == 1 or min_leaf <= counts[cut, child] <= most_below:
                best_below = higher(best_below, higher(below, total_below - below))
            if min_leaf == 1 or min_leaf <= counts[-1, child] - counts[cut, child] <= most_above:
                best_above = higher(best_above, higher(above, total_above - above))
        lower[cut] = higher(lower[cut], best_below - penalty)
        upper[cut] = higher(upper[cut], best_above - penalty)
