"""The best tree when no limit applies: exact to depth 2, and by look-ahead beyond."""

import numpy as np

from alpha_ewm.common.arrays import Floats, each, gains_by_arm
from alpha_ewm.policies.tree import Node
from alpha_ewm.solvers.trees.node_problem import PENALTY, TreeProblem, cut_after
from alpha_ewm.solvers.trees.orderings import Orderings
from alpha_ewm.solvers.trees.roots import likely_roots, root_values

GROWING_BINS = 256


def grow(problem: TreeProblem, depth: int, binned: bool) -> Node:
    """Each question is the root of the best depth-2 tree for the rows that reach it."""
    if depth == 1 or problem.orderings.sizes.max(initial=1) == 1:
        return problem.stump()
    orderings = searched_orderings(problem, binned)
    given = orderings, problem.reward, problem.min_leaf
    values = root_values(*given, None if binned else likely_roots(*given))
    return grow_from(problem, orderings, values, depth, binned)


def searched_orderings(problem: TreeProblem, binned: bool) -> Orderings:
    reward = problem.reward
    if reward.ndim > 1:  # The levels of a large category are lined up for the two best arms.
        gains = gains_by_arm(reward)
        reward = np.subtract(*gains[np.argsort(gains.sum(axis=1), kind="stable")[-2:]])
    orderings = problem.orderings.sorted_by(reward)
    return orderings.binned(GROWING_BINS) if binned else orderings


def grow_from(
    problem: TreeProblem, orderings: Orderings, values: Floats, depth: int, binned: bool
) -> Node:
    """The tree under the root cut with the highest of `values`."""
    index, rank = divmod(int(values.argmax()), values.shape[1])
    if values[index, rank] <= each(problem.reward).sum(axis=1).max(initial=0):
        return problem.stump()
    # Going deeper than a tree that already treats just those who gain could only complicate it.
    if depth > 2 and collects_all(problem, float(values[index, rank])):
        depth = 2
    cut = cut_after(orderings, index, rank)
    inside, outside = (
        grow(problem.take(rows), depth - 1, binned) for rows in (cut.rows, ~cut.rows)
    )
    return problem.split(cut, inside, outside)


def collects_all(problem: TreeProblem, value: float) -> bool:
    """Is `value` all the positive reward, but for the penalties of a depth-2 tree?"""
    return bool(value >= each(problem.reward).max(axis=0, initial=0).sum() - 3 * PENALTY)
