"""The best depth-2 tree under a budget, by branch and bound over the root cuts.

Under one root cut, each side has a frontier of cost against reward, and the best pair of points
is exact. Two bounds spare most cuts that work: the value with the budget priced, and the value of
a whole range of cuts when the rows that they disagree on are given their reward for nothing.
"""

import heapq

import numpy as np

from alpha_ewm.common.arrays import Flags, Floats
from alpha_ewm.common.kernels import kernel
from alpha_ewm.policies.tree import Node
from alpha_ewm.solvers.lagrangian import price_limits
from alpha_ewm.solvers.trees.node_problem import LEAVE, PENALTY, TREAT, TreeProblem, cut_after
from alpha_ewm.solvers.trees.orderings import Orderings, Ranks
from alpha_ewm.solvers.trees.roots import root_values
from alpha_ewm.solvers.trees.unconstrained import grow_from, searched_orderings

BOUND_PRICING_ROUNDS = 4
# A point of a frontier, and the child that reaches it: an ordering, a rank and the treated side.
COST, VALUE, INDEX, RANK, UPPER = range(5)
NO_ONE, EVERYONE = -1, -2


def best_within_budget(
    problem: TreeProblem, known: list[Node], binned: bool, most_ranges: float
) -> tuple[Node, bool]:
    """The best tree found, and whether valuing at most `most_ranges` ruled out all other cuts."""
    orderings = searched_orderings(problem, binned)
    bounds, priced = _priced_bounds(problem, orderings, known)
    tree = problem.best(problem.stump(), *known, *priced)
    best = -problem.standing(tree).loss
    pairs = _Pairs(problem, orderings)
    winner = None

    # Each ordering's likeliest cut goes first, as a good tree early rules out the most ranges.
    # No normalised value reaches 2, so adding it puts these cuts ahead of every range.
    tops = bounds.argmax(axis=1).tolist()
    ranges = [(-2 - bounds[index, top], index, top, top) for index, top in enumerate(tops)]
    ranges += [
        (-bounds[index, top], index, 0, bounds.shape[1] - 1) for index, top in enumerate(tops)
    ]
    heapq.heapify(ranges)
    valued = 0
    while ranges and -ranges[0][0] > best + PENALTY / 2 and valued < most_ranges:
        _, index, first, last = heapq.heappop(ranges)
        open_cuts = first + np.flatnonzero(bounds[index, first : last + 1] > best + PENALTY / 2)
        if not len(open_cuts):
            continue
        first, last = int(open_cuts[0]), int(open_cuts[-1])
        value = pairs.value(index, first, last)
        valued += 1
        if value <= best + PENALTY / 2:
            continue
        if first == last:
            best, winner = value, (index, first)
            continue
        middle = (first + last) // 2
        for start, stop in ((first, middle), (middle + 1, last)):
            bound = min(value, bounds[index, start : stop + 1].max())
            heapq.heappush(ranges, (-bound, index, start, stop))
    proven = not ranges or -ranges[0][0] <= best + PENALTY / 2
    return (tree if winner is None else pairs.tree(*winner)), bool(proven)


def _priced_bounds(
    problem: TreeProblem, orderings: Orderings, known: list[Node]
) -> tuple[Floats, list[Node]]:
    """For each root cut, a value that no tree within the budget passes; and the trees met."""
    bounds = np.full((len(orderings.sizes), orderings.sizes.max() - 1), np.inf)
    cost, budget = problem.costs[:, 0], problem.room
    if cost.min() == cost.max():  # Only whole rows can be treated, which tightens the bounds.
        budget = np.floor(budget / cost[0]) * cost[0]

    def search(prices: Floats) -> tuple[Node, Flags]:
        free = problem.free(prices)
        values = root_values(orderings, free.reward, free.min_leaf)
        np.minimum(bounds, values + prices @ budget, out=bounds)
        tree = grow_from(free, orderings, values, depth=2, binned=False)
        return tree, tree.assign(problem.values)

    treated = (tree.assign(problem.values) for tree in known)
    pricing = price_limits(
        problem.reward, problem.costs.T, budget, search, treated, BOUND_PRICING_ROUNDS
    )
    return bounds, pricing.found


class _Pairs:
    """The best pair of children under root cuts."""

    def __init__(self, problem: TreeProblem, orderings: Orderings) -> None:
        self._problem, self._orderings = problem, orderings
        self._cost = np.ascontiguousarray(problem.costs[:, 0])
        self._children = np.empty((2, 5))

    def value(self, index: int, first: int, last: int) -> float:
        """Exact for one cut, and an upper bound for the cuts after the ranks `first` to `last`."""
        problem, orderings = self._problem, self._orderings
        return _best_pair(
            orderings.ranks,
            orderings.orders,
            index,
            first,
            last,
            problem.reward,
            self._cost,
            problem.room[0],
            problem.min_leaf,
            PENALTY,
            self._children,
        )

    def tree(self, index: int, rank: int) -> Node:
        self.value(index, rank, rank)
        root = cut_after(self._orderings, index, rank)
        lower, upper = self._children
        return self._problem.split(
            root, self._child(lower, root.rows), self._child(upper, ~root.rows)
        )

    def _child(self, point: Floats, rows: Flags) -> Node:
        if point[INDEX] < 0:
            return TREAT if point[INDEX] == EVERYONE else LEAVE
        cut = cut_after(self._orderings, int(point[INDEX]), int(point[RANK]), bool(point[UPPER]))
        return self._problem.split(cut, TREAT, LEAVE, rows)


@kernel
def _best_pair(
    ranks: Ranks,
    orders: Ranks,
    root: int,
    first: int,
    last: int,
    reward: Floats,
    cost: Floats,
    budget: float,
    min_leaf: int,
    penalty: float,
    children: Floats,
) -> float:
    rows = len(reward)
    # For each side and row: its cost, its reward, and whether it may count towards `min_leaf`.
    sides, undecided = np.empty((2, rows, 3)), 0.0
    for row in range(rows):
        lower, upper = ranks[root, row] <= first, ranks[root, row] > last
        sides[0, row, 0], sides[0, row, 1] = lower * cost[row], lower * reward[row]
        sides[1, row, 0], sides[1, row, 1] = upper * cost[row], upper * reward[row]
        sides[0, row, 2], sides[1, row, 2] = 1.0 - upper, 1.0 - lower
        undecided += (1.0 - lower - upper) * (reward[row] > 0) * reward[row]
    left = _frontier(ranks, orders, sides[0], budget, min_leaf, penalty)
    right = _frontier(ranks, orders, sides[1], budget, min_leaf, penalty)
    best, partner = -np.inf, len(right) - 1
    for point in range(len(left)):
        while partner > 0 and left[point, COST] + right[partner, COST] > budget:
            partner -= 1
        if left[point, VALUE] + right[partner, VALUE] > best:
            best = left[point, VALUE] + right[partner, VALUE]
            for field in range(5):
                children[0, field], children[1, field] = left[point, field], right[partner, field]
    return best + undecided - penalty


@kernel
def _frontier(
    ranks: Ranks, orders: Ranks, side: Floats, budget: float, min_leaf: int, penalty: float
) -> Floats:
    """The children within the budget that no cheaper one equals, by rising cost."""
    rows = len(side)
    points = np.zeros((2, 5))
    points[0, INDEX], points[1, INDEX] = NO_ONE, EVERYONE
    total_cost, total, members = 0.0, 0.0, 0.0
    for row in range(rows):
        total_cost += side[row, 0]
        total += side[row, 1]
        members += side[row, 2]
    points[1, COST], points[1, VALUE] = total_cost, total
    points = points[: 2 if total_cost <= budget and total > 0 else 1]
    records = np.empty((rows, 5))
    for index in range(len(ranks)):
        for upper in range(2):
            spent, value, count, record, found = 0.0, -penalty, 0.0, 0.0, 0
            passed, step = 0, 1 - 2 * upper
            position = upper * (rows - 1)
            for _ in range(rows - 1):
                row = orders[index, np.uint64(position)]
                position += step
                spent += side[row, 0]
                value += side[row, 1]
                count += side[row, 2]
                if spent > budget:
                    break
                if value <= record or count < min_leaf or members - count < min_leaf:
                    continue
                while passed < len(points) and points[passed, COST] <= spent:
                    record = points[passed, VALUE] if points[passed, VALUE] > record else record
                    passed += 1
                rank, next_rank = ranks[index, row], ranks[index, orders[index, position]]
                if value > record and rank != next_rank:
                    records[found, COST], records[found, VALUE] = spent, value
                    records[found, INDEX], records[found, UPPER] = index, upper
                    records[found, RANK] = next_rank if upper else rank
                    record, found = value, found + 1
            if found:
                points = _merged(points, records[:found])
    return points


@kernel
def _merged(one: Floats, other: Floats) -> Floats:
    merged = np.empty((len(one) + len(other), 5))
    i, j, count = 0, 0, 0
    while i < len(one) or j < len(other):
        from_one = j == len(other) or (i < len(one) and one[i, COST] <= other[j, COST])
        value = one[i, VALUE] if from_one else other[j, VALUE]
        if count == 0 or value > merged[count - 1, VALUE]:
            for field in range(5):
                merged[count, field] = one[i, field] if from_one else other[j, field]
            count += 1
        i, j = i + from_one, j + 1 - from_one
    return merged[:count]
