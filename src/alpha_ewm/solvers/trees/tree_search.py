"""Chooses among the searches for a tree, and says when the result is proven."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import comb
from typing import TypeGuard

import numpy as np

from alpha_ewm.common.arrays import MANY_ROWS, Flags, Floats
from alpha_ewm.data.features import Features
from alpha_ewm.policies.base import Limits, Rule, Solution
from alpha_ewm.policies.tree import Node, TreeRule
from alpha_ewm.solvers.cutoff import limit_arrays
from alpha_ewm.solvers.lagrangian import price_limits
from alpha_ewm.solvers.trees.budget import best_within_budget
from alpha_ewm.solvers.trees.coarse import coarse_trees
from alpha_ewm.solvers.trees.local_search import improve_locally, prune
from alpha_ewm.solvers.trees.node_problem import TreeProblem, normalised
from alpha_ewm.solvers.trees.orderings import order_features
from alpha_ewm.solvers.trees.roots import root_seconds
from alpha_ewm.solvers.trees.unconstrained import GROWING_BINS, collects_all, grow
from alpha_ewm.study.option_groups import RuleOptions

# The most levels of a category whose subsets are all tried. Each level doubles the orderings.
MOST_LEVELS = {"fast": 4, "auto": 8, "exact": 10}
# What `search="auto"` spends on one call before it turns to bins.
EXACT_SECONDS = 40.0
# The rewards in a search over the η grid. Follow-up calls and bootstrap draws are judged as one of
# this size, so that they search as the call that they follow did.
USUAL_PROBLEMS = 17
# Under a budget, the proof is given up after valuing so many ranges of root cuts. A small problem
# may go on until it has visited SMALL_WORK rows. Rewards in proportion to the costs get that far.
RANGES_AN_ORDERING, SMALL_WORK = 250, 5e7
# On many rows, cutoffs are refined among so many quantiles, whose sums stay in the cache.
FINE_BINS = 16_384
TREE_PRICING_ROUNDS = 8
LOCAL_SEARCHES = 4


@dataclass(frozen=True)
class _BestTree:
    tree: Node
    exact: bool


class TreeSolver:
    def __init__(
        self, features: Features, options: RuleOptions, limits: Limits | None = None
    ) -> None:
        rows = len(features.values)
        self._options = options
        self._limits = limits or Limits((), np.empty((0, rows)), np.empty(0))
        costs, bounds = limit_arrays(limits, rows)
        self._blank = self._blank_for_bins = TreeProblem(
            specs=features.specs,
            values=np.asfortranarray(features.values),
            orderings=order_features(features, MOST_LEVELS[options.search]),
            min_leaf=options.min_leaf,
            reward=np.zeros(rows),
            costs=np.ascontiguousarray(costs.T),
            room=bounds,
        )
        self._always_binned = False
        has_levels = any(spec.levels for spec in features.specs)
        if has_levels and options.search == "auto" and self._is_binned(USUAL_PROBLEMS):
            fewer = order_features(features, MOST_LEVELS["fast"])
            self._blank_for_bins = replace(self._blank, orderings=fewer)
        if rows > MANY_ROWS and self._is_binned(USUAL_PROBLEMS):
            self._always_binned = True
            fine = self._blank_for_bins.orderings.binned(FINE_BINS)
            self._blank = self._blank_for_bins = replace(self._blank, orderings=fine)

    def solve(
        self, rewards: Floats, *, starts: Sequence[Rule | None] | None = None, quick: bool = False
    ) -> list[Solution | None]:
        follows = quick or any(start is not None for start in starts or ())
        binned = self._is_binned(USUAL_PROBLEMS if follows else len(rewards))
        blank = self._blank_for_bins if binned else self._blank
        solutions: list[Solution | None] = []
        neighbour: list[Node] = []
        for reward, start in zip(rewards, starts or [None] * len(rewards), strict=True):
            problem = replace(blank, reward=normalised(np.asarray(reward, dtype=float)))
            known = neighbour + ([start.root] if self._fits(start) else [])
            found = self._search(problem, self._options.tree_depth, binned, known)
            if len(problem.room) and not self._limits.hold(found.tree.assign(problem.values)):
                solutions.append(None)
                continue
            solutions.append(
                Solution(TreeRule(arms=self._options.several_arms, root=found.tree), found.exact)
            )
            neighbour = [] if quick else [found.tree]
        return solutions

    def seconds(self, *, quick: bool = False) -> float:
        return self._seconds(self._is_binned(USUAL_PROBLEMS))

    def _fits(self, start: Rule | None) -> TypeGuard[TreeRule]:
        if not isinstance(start, TreeRule):
            return False
        return all(len(path) <= self._options.tree_depth for path, _ in start.root.leaves())

    def _is_binned(self, problems: int) -> bool:
        if self._options.tree_depth == 1 or self._options.search == "exact":
            return False
        if self._options.search == "fast" or self._always_binned:
            return True
        return problems * self._seconds(False) > EXACT_SECONDS

    def _seconds(self, binned: bool) -> float:
        sizes = (self._blank_for_bins if binned else self._blank).orderings.sizes
        rows, depth = len(self._blank.reward), self._options.tree_depth
        limits = len(self._limits.names)
        one_pass = 5e-5 + rows * len(sizes) * float(np.interp(rows, [1e5, 1e6], [3e-9, 6e-9]))
        pairs = max(comb(len(self._options.arms), 2), 1)
        one_pass *= pairs
        if depth == 1:
            return one_pass * (1 + limits / 2)
        sweep = pairs * root_seconds(
            np.minimum(sizes, GROWING_BINS) if binned else sizes, rows, self._options.min_leaf
        )
        free = (depth - 1) * (sweep + 4 * one_pass)
        local = (depth - 1) * one_pass * 20
        if not limits:
            return free + (local if binned or depth > 2 else 0)
        if self._limits.names == ("budget",) and depth == 2:
            return 10 * free + (4 * local if binned else 0)
        coarse = len(sizes) ** 2 * (limits + 2) * (rows * 1e-9 + 5e-5)
        return 6 * free + coarse + LOCAL_SEARCHES * local * (2 + limits / 8) + 0.01

    def _search(
        self, problem: TreeProblem, depth: int, binned: bool, known: list[Node]
    ) -> _BestTree:
        free = _search_freely(problem.free(), depth, binned, known)
        if not len(problem.room) or problem.standing(free.tree).excess == 0:
            return free
        known = [free.tree, *known]
        complete = not problem.orderings.loose
        if depth == 1 or not len(problem.orderings.sizes):
            return _BestTree(problem.stump(), complete)
        if depth > 2:
            known.append(self._search(problem, 2, binned, []).tree)
        elif self._limits.names == ("budget",):
            tree, finished = best_within_budget(problem, known, binned, self._most_ranges(binned))
            if finished and complete and not binned:
                return _BestTree(prune(problem, tree), True)
            if complete:
                return _BestTree(improve_locally(problem, tree, depth), False)
            known.append(tree)
        return _BestTree(_search_with_prices(problem, depth, binned, known), False)

    def _most_ranges(self, binned: bool) -> float:
        if self._options.search == "exact":
            return np.inf
        ranks = self._blank.orderings.ranks
        if binned:  # Nothing can be proven, and each range costs a pass over all the rows.
            return max(2, SMALL_WORK / 5 / ranks.size)
        return max(RANGES_AN_ORDERING * len(ranks), SMALL_WORK / ranks.size)


def _search_freely(problem: TreeProblem, depth: int, binned: bool, known: list[Node]) -> _BestTree:
    tree = grow(problem, depth, binned)
    # One free question finds its best subset of any category among the levels sorted by reward.
    complete = not problem.orderings.loose or (depth == 1 and problem.min_leaf == 1)
    if complete and depth <= 2 and not binned:
        return _BestTree(tree, True)
    tree = improve_locally(problem, problem.best(tree, *known), depth)
    return _BestTree(
        tree, collects_all(problem, float(np.vdot(problem.reward, problem.treats(tree))))
    )


def _search_with_prices(problem: TreeProblem, depth: int, binned: bool, known: list[Node]) -> Node:
    def search(prices: Floats) -> tuple[Node, Flags]:
        tree = grow(problem.free(prices), depth, binned)
        return tree, tree.assign(problem.values)

    treated = (tree.assign(problem.values) for tree in known)
    pricing = price_limits(
        problem.reward, problem.costs.T, problem.room, search, treated, TREE_PRICING_ROUNDS
    )
    # The last priced trees lie nearest the limits: local search pulls them in or fills them up.
    trees = [improve_locally(problem, tree, depth) for tree in dict.fromkeys(pricing.found[-2:])]
    others = [problem.stump(), *known, *pricing.found[:-2]]
    if depth == 2:
        excess, loss = problem.standing(problem.best(*trees, *others))
        # A coarse tree that falls a little short may lead once its cutoffs are refined.
        margin = 0.1 * abs(problem.standing(known[0]).loss - loss) + 0.02 * abs(loss)
        others += coarse_trees(problem, pricing.prices, -np.inf if excess else -loss - margin)
    likeliest = sorted(dict.fromkeys(others), key=problem.standing)[: LOCAL_SEARCHES - 1]
    return problem.best(*trees, *(improve_locally(problem, tree, depth) for tree in likeliest))


RULE, build_solver, build_for_arms = TreeRule, TreeSolver, TreeSolver
