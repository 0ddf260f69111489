"""Local search: replace one node at a time by the best one, given the rest of the tree."""

from dataclasses import replace

import numpy as np

from alpha_ewm.common.arrays import Flags, summed
from alpha_ewm.policies.tree import LeafNode, Node, SplitNode, rows_on
from alpha_ewm.solvers.trees.node_problem import Cut, Standing, TreeProblem

LOCAL_ROUNDS = 6


def improve_locally(problem: TreeProblem, tree: Node, depth: int) -> Node:
    """A tree that stands at least as well: nearer to keeping the limits, or else more rewarding."""
    tree = prune(problem, tree)
    standing = problem.standing(tree)
    for _ in range(LOCAL_ROUNDS):
        changed = prune(problem, _improve_node(problem, tree, depth))
        if (new_standing := problem.standing(changed)) >= standing:
            break
        tree, standing = changed, new_standing
    return tree


def prune(problem: TreeProblem, tree: Node, rows: Flags | None = None) -> Node:
    """The same assignment without redundant questions, each cutoff set between its neighbours."""
    if isinstance(tree, LeafNode):
        return tree
    rows = np.ones(len(problem.values), dtype=bool) if rows is None else rows
    treat = tree.assign(problem.values)
    for branch in (tree.yes, tree.no):
        if not np.any(rows & (branch.assign(problem.values) != treat)):
            return prune(problem, branch, rows)
    answer = tree.question.answer(problem.values)
    yes, no = prune(problem, tree.yes, rows & answer), prune(problem, tree.no, rows & ~answer)
    pruned = problem.split(Cut(tree.question.feature, answer), yes, no, rows)
    # A shorter branch may now do the work of the whole node.
    return pruned if pruned.splits() == tree.splits() else prune(problem, pruned, rows)


def _improve_node(problem: TreeProblem, node: Node, depth: int) -> Node:
    if depth == 1 or isinstance(node, LeafNode):
        return problem.best(node, problem.stump()) if depth else node
    node = _improve_question(problem, node)
    answer = node.question.answer(problem.values)
    if answer.all() or not answer.any():
        return node
    branches = [node.yes, node.no]
    for side, rows in enumerate((answer, ~answer)):
        elsewhere = ~rows & (branches[1 - side].assign(problem.values) > 0)
        rest = replace(problem, room=problem.room - elsewhere @ problem.costs)
        branches[side] = _improve_node(rest.take(rows), branches[side], depth - 1)
    return SplitNode(question=node.question, yes=branches[0], no=branches[1])


def _improve_question(problem: TreeProblem, node: SplitNode) -> SplitNode:
    """Sending a row to the yes branch has a reward and costs, so this is a search for a stump."""
    otherwise = problem.treats(node.no)
    change = problem.treats(node.yes) - otherwise
    costs = problem.costs * summed(change)[:, None]
    room = problem.room - summed(otherwise) @ problem.costs
    if problem.min_leaf > 1:
        # The size of each leaf becomes one more limit.
        gained = [rows_on(path, problem.values) for path, _ in node.yes.leaves()]
        lost = [rows_on(path, problem.values) for path, _ in node.no.leaves()]
        costs = np.column_stack([costs, *(-1.0 * rows for rows in gained), *lost])
        spare = np.array([0] * len(gained) + [rows.sum() for rows in lost]) - problem.min_leaf
        room = np.concatenate([room, spare])
    moves = replace(
        problem,
        reward=summed(problem.reward * change),
        costs=np.ascontiguousarray(costs),
        room=room,
    )
    cut = moves.best_cut(Standing(np.inf, np.inf))
    if cut is None:
        return node
    return min(node, problem.split(cut, node.yes, node.no), key=problem.standing)
