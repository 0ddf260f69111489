"""The best depth-2 tree that keeps several limits, among a few cuts of each ordering.

Under parity, a change to one node alone tends to break the limits, so local search stalls. This
search moves all three nodes at once, and gives local search a good place to start.
"""

import numpy as np

from alpha_ewm.common.arrays import Flags, Floats, Indices
from alpha_ewm.common.kernels import kernel
from alpha_ewm.policies.tree import Node
from alpha_ewm.solvers.trees.node_problem import LEAVE, PENALTY, TREAT, TreeProblem, cut_after
from alpha_ewm.solvers.trees.orderings import Orderings, Ranks

COARSE_BINS = 24
MOST_CHILDREN = 256
COUNT, WORTH, COSTS = 0, 1, 2


def coarse_trees(problem: TreeProblem, prices: Floats, to_beat: float) -> list[Node]:
    """For each ordering at the root, its best tree that keeps the limits and beats `to_beat`.

    `prices` only say which children to try first, and which cannot win.
    """
    orderings = problem.orderings.sorted_by(problem.free(prices).reward).binned(COARSE_BINS)
    amounts = np.column_stack([np.ones(len(problem.reward)), problem.reward, problem.costs])
    amounts = np.ascontiguousarray(amounts)
    bins = orderings.sizes.max()
    trees: list[Node] = []
    for root in np.flatnonzero(orderings.sizes > 1):
        cells = np.zeros((orderings.sizes[root], len(orderings.sizes), bins, amounts.shape[1]))
        _add_rows(orderings.ranks, int(root), amounts, cells)
        sums = cells.cumsum(axis=0).cumsum(axis=2)
        lower = _children(sums[:-1], prices, problem.min_leaf)
        upper = _children(sums[-1] - sums[:-1], prices, problem.min_leaf)
        rank, first, second = _best_pair(
            *lower, *upper, problem.room, float(prices @ problem.room), to_beat + PENALTY
        )
        if rank >= 0:
            cut = cut_after(orderings, int(root), rank)
            inside = _child(problem, orderings, first, cut.rows)
            trees.append(problem.split(cut, inside, _child(problem, orderings, second, ~cut.rows)))
    return trees


def _children(sums: Floats, prices: Floats, min_leaf: int) -> tuple[Floats, Floats, Indices]:
    """For each root cut: what each child treats, its priced value, and the likeliest children.

    Children 0 and 1 are the leaves. Then come the lower sides of all cuts, then the upper sides.
    """
    whole = sums[:, 0, -1:]
    lower = sums.reshape(len(sums), -1, sums.shape[-1])
    treated = np.concatenate([np.zeros_like(whole), whole, lower, whole - lower], axis=1)
    smallest = np.minimum(treated[..., COUNT], whole[..., COUNT] - treated[..., COUNT])
    smallest[:, :2] = whole[..., COUNT]
    treated[:, 2:, WORTH] -= PENALTY
    priced = treated[..., WORTH] - treated[..., COSTS:] @ prices
    priced[smallest < min_leaf] = -np.inf
    likeliest = np.argsort(-priced, axis=1, kind="stable")[:, :MOST_CHILDREN]
    return treated, priced, np.ascontiguousarray(likeliest)


def _child(problem: TreeProblem, orderings: Orderings, number: int, rows: Flags) -> Node:
    if number < 2:
        return TREAT if number else LEAVE
    shape = (2, len(orderings.sizes), orderings.sizes.max())
    upper, index, rank = map(int, np.unravel_index(number - 2, shape))
    cut = cut_after(orderings, index, rank, bool(upper))
    return problem.split(cut, TREAT, LEAVE, rows)


@kernel
def _add_rows(ranks: Ranks, root: int, amounts: Floats, cells: Floats) -> None:
    for row in range(len(amounts)):
        for index in range(len(ranks)):
            cell = cells[ranks[root, row], index, ranks[index, row]]
            for amount in range(len(cell)):
                cell[amount] += amounts[row, amount]


@kernel
def _best_pair(
    lower: Floats,
    lower_priced: Floats,
    lower_order: Indices,
    upper: Floats,
    upper_priced: Floats,
    upper_order: Indices,
    room: Floats,
    allowance: float,
    best: float,
) -> tuple[int, int, int]:
    found = (-1, 0, 0)
    for rank in range(len(lower)):
        for first in lower_order[rank]:
            for second in upper_order[rank]:
                if lower_priced[rank, first] + upper_priced[rank, second] + allowance <= best:
                    break
                value = lower[rank, first, WORTH] + upper[rank, second, WORTH]
                if value <= best:
                    continue
                for limit in range(len(room)):
                    cost = lower[rank, first, COSTS + limit] + upper[rank, second, COSTS + limit]
                    if cost > room[limit]:
                        break
                else:
                    best, found = value, (rank, first, second)
    return found
