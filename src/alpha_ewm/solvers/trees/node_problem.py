"""The rows that reach one node of a tree, and the best single question about them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from alpha_ewm.common.arrays import Flags, Floats, Indices, assignment, each, gains_by_arm, summed
from alpha_ewm.common.kernels import kernel
from alpha_ewm.data.features import Feature
from alpha_ewm.policies.question import question_between
from alpha_ewm.policies.tree import LeafNode, Node, SplitNode, relabelled, rows_on
from alpha_ewm.solvers.trees.orderings import Orderings, Ranks

TREAT, LEAVE = LeafNode(treat=True), LeafNode(treat=False)

# What a question must earn, in normalised reward, so that a tie goes to the simpler tree.
PENALTY = 2.0**-44


def normalised(reward: Floats) -> Floats:
    """Scaled by a power of two to an absolute sum below one, and rounded to multiples of 2⁻⁵³.

    Every sum of such rewards is exact in any order, so equal assignments tie exactly.
    """
    scaled = np.ldexp(reward, -np.frexp(np.abs(reward).max())[1])
    return np.rint(scaled * 2.0 ** (53 - int(np.frexp(np.abs(scaled).sum())[1]))) * 2.0**-53


class Standing(NamedTuple):
    """Lower is better: first keep the limits, then collect reward."""

    excess: float
    loss: float


class Cut(NamedTuple):
    """The rows on one side of a question about a feature."""

    feature: int
    rows: Flags


@dataclass(frozen=True)
class TreeProblem:
    specs: tuple[Feature, ...]
    values: Floats
    orderings: Orderings
    min_leaf: int
    reward: Floats
    """Treatments × rows. Limits are for two arms only."""
    costs: Floats
    """Rows × limits."""
    room: Floats
    """What the treated among these rows may cost, for each limit."""

    def take(self, rows: Flags) -> "TreeProblem":
        kept = np.flatnonzero(rows)
        return replace(
            self,
            values=self.values.T.take(kept, axis=1).T,
            orderings=self.orderings.take(kept),
            reward=self.reward.take(kept, axis=-1),
            costs=self.costs.take(kept, axis=0),
        )

    def free(self, prices: Floats | None = None) -> "TreeProblem":
        """Without the limits, whose costs are instead paid for at `prices`."""
        reward = self.reward if prices is None else self.reward - self.costs @ prices
        return replace(self, reward=reward, costs=np.empty((len(self.values), 0)), room=np.empty(0))

    def standing(self, tree: Node) -> Standing:
        if self.min_leaf > 1 and tree.splits():
            sizes = (np.count_nonzero(rows_on(path, self.values)) for path, _ in tree.leaves())
            if min(sizes) < self.min_leaf:
                return Standing(np.inf, np.inf)
        treat = self.treats(tree)
        excess = np.maximum(summed(treat) @ self.costs - self.room, 0).sum()
        return Standing(float(excess), PENALTY * tree.splits() - float(np.vdot(treat, self.reward)))

    def treats(self, tree: Node) -> Floats:
        return assignment(tree.assign(self.values), len(each(self.reward)) + 1).astype(float)

    def best(self, *trees: Node) -> Node:
        return min(trees, key=self.standing)

    def split(self, cut: Cut, inside: Node, outside: Node, among: Flags | None = None) -> SplitNode:
        """The node that makes the cut, for all these rows or only `among` some."""
        column, side = self.values[:, cut.feature], cut.rows
        if among is not None:
            column, side = column.compress(among), side.compress(among)
        question, answer = question_between(cut.feature, self.specs[cut.feature], column, side)
        yes, no = (inside, outside) if answer else (outside, inside)
        return SplitNode(question=question, yes=yes, no=no)

    def stump(self) -> Node:
        """The best tree of at most one question."""
        if self.reward.ndim > 1:
            return self.best(*self._stumps_of_pairs())
        total = float(self.reward.sum())
        leaf, standing = min(
            (LEAVE, Standing(np.maximum(-self.room, 0).sum(), 0.0)),
            (TREAT, Standing(np.maximum(self.costs.sum(axis=0) - self.room, 0).sum(), -total)),
            key=lambda pair: pair[1],
        )
        cut = self.best_cut(Standing(standing.excess, standing.loss - PENALTY))
        return leaf if cut is None else self.split(cut, TREAT, LEAVE)

    def _stumps_of_pairs(self) -> Iterator[Node]:
        """Two leaves give at most two arms, so one of these is the best."""
        gains = gains_by_arm(self.reward)
        for arms in combinations(range(len(gains)), 2):
            stump = replace(self, reward=gains[arms[1]] - gains[arms[0]]).stump()
            yield relabelled(stump, (arms[treat] for _, treat in stump.leaves()))

    def best_cut(self, to_beat: Standing) -> Cut | None:
        """The best set of rows that one question can pick out, if it beats the given standing."""
        orderings = self.orderings.sorted_by(self.reward)
        index, rank, upper = _best_cut(
            orderings.ranks,
            orderings.sizes,
            self.reward,
            self.costs,
            self.room,
            self.min_leaf,
            float(to_beat.excess),
            -float(to_beat.loss),
        )
        return None if index < 0 else cut_after(orderings, index, rank, upper)


def cut_after(orderings: Orderings, index: int, rank: int, upper: bool = False) -> Cut:
    """The rows up to a rank of one ordering, or else those above it."""
    ranks = orderings.ranks[index]
    return Cut(int(orderings.features[index]), ranks > rank if upper else ranks <= rank)


@kernel
def _best_cut(
    ranks: Ranks,
    sizes: Indices,
    reward: Floats,
    costs: Floats,
    room: Floats,
    min_leaf: int,
    least_excess: float,
    best_value: float,
) -> tuple[int, int, bool]:
    rows, limits = costs.shape
    total, total_cost, spent = 0.0, np.zeros(limits), np.zeros(limits)
    for row in range(rows):
        total += reward[row]
        for limit in range(limits):
            total_cost[limit] += costs[row, limit]
    best_index, best_rank, best_upper = -1, 0, False
    for index in range(len(ranks)):
        sums = np.zeros((sizes[index], 2 + limits))  # Of each rank: its reward, rows and costs.
        for row in range(rows):
            own = ranks[index, row]
            sums[own, 0] += reward[row]
            sums[own, 1] += 1
            for limit in range(limits):
                sums[own, 2 + limit] += costs[row, limit]
        running, count = 0.0, 0.0
        for limit in range(limits):
            spent[limit] = 0.0
        for rank in range(sizes[index] - 1):
            running, count = running + sums[rank, 0], count + sums[rank, 1]
            for limit in range(limits):
                spent[limit] += sums[rank, 2 + limit]
            if least_excess == 0 and running <= best_value and total - running <= best_value:
                continue
            if not min_leaf <= count <= rows - min_leaf:
                continue
            for upper in range(2):
                value, excess = total - running if upper else running, 0.0
                for limit in range(limits):
                    cost = total_cost[limit] - spent[limit] if upper else spent[limit]
                    excess += cost - room[limit] if cost > room[limit] else 0.0
                if excess < least_excess or (excess == least_excess and value > best_value):
                    least_excess, best_value = excess, value
                    best_index, best_rank, best_upper = index, rank, upper == 1
    return best_index, best_rank, best_upper
