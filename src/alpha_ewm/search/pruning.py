"""A tree made plain: without the questions that buy next to nothing, and with round cutoffs."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from alpha_ewm.policies.base import Rule
from alpha_ewm.policies.question import Question
from alpha_ewm.policies.tree import Leaf, Node, Split, TreeRule
from alpha_ewm.search.merit import ROUNDING_PRICE, Merit
from alpha_ewm.solvers.cutoff import best_cutoff

Place = tuple[bool, ...]
"""The answers that lead to a node."""


def plain_tree(rule: TreeRule, merit: Merit) -> Rule:
    worth = merit(rule)
    leaves = [Leaf(treat=arm) for arm in range(len(rule.arms)) or (False, True)]
    while rule.root.splits():
        smaller = [rule.with_root(root) for root in dict.fromkeys(_smaller(rule.root, leaves))]
        if merit.limits is not None and not rule.arms:
            smaller += [_recut(one, merit) for one in smaller]
        merits = list(map(merit, smaller))
        if max(merits) < worth:
            break
        # Where no one step mends a tree with thin leaves, the least loss leads on.
        best = max(range(len(smaller)), key=lambda at: (merits[at], smaller[at].root.splits()))
        rule, worth = smaller[best], merits[best]
    for place, question in reversed(list(_questions(rule.root))):
        rule = _plain_question(rule, place, question, merit)
    return rule


def _smaller(node: Node, leaves: list[Leaf]) -> Iterator[Node]:
    """With one split given up, for a decision or for one of its branches."""
    if isinstance(node, Split):
        yield from (node.yes, node.no, *leaves)
        for branch, child in (("yes", node.yes), ("no", node.no)):
            yield from (node.model_copy(update={branch: one}) for one in _smaller(child, leaves))


def _questions(node: Node, place: Place = ()) -> Iterator[tuple[Place, Question]]:
    if isinstance(node, Split):
        yield place, node.question
        yield from _questions(node.yes, (*place, True))
        yield from _questions(node.no, (*place, False))


def _asking(rule: TreeRule, place: Place, question: Question) -> Callable[..., TreeRule]:
    """Gives the tree in which the question at `place` has some fields changed."""

    def put(node: Node, rest: Place, asked: Question) -> Node:
        if not rest:
            return node.model_copy(update={"question": asked})
        branch = "yes" if rest[0] else "no"
        return node.model_copy(update={branch: put(getattr(node, branch), rest[1:], asked)})

    return lambda **new: rule.with_root(put(rule.root, place, question.model_copy(update=new)))


def _recut(rule: TreeRule, merit: Merit) -> TreeRule:
    """Each cutoff in turn at its best, so that a pruned tree fills its limits again."""
    values = merit.features.values
    for place, question in list(_questions(rule.root)):
        if question.cutoff is not None and merit.limits is not None:
            asking, column = _asking(rule, place, question), values[:, question.feature]
            below, above = (1.0 * asking(cutoff=end).assign(values) for end in (np.inf, -np.inf))
            if (moves := below != above).any():
                change, costs = (above - below)[moves], merit.limits.costs
                room = merit.limits.bounds - costs @ below
                limits = replace(merit.limits, costs=costs[:, moves] * change, bounds=room)
                cutoff = best_cutoff(column[moves], merit.reward[moves] * change, limits)
                if cutoff is not None and np.isfinite(cutoff):
                    rule = asking(cutoff=cutoff)
    return rule


def _plain_question(rule: TreeRule, place: Place, question: Question, merit: Merit) -> TreeRule:
    if question.cutoff is None:
        return rule
    spec, asking = merit.features.specs[question.feature], _asking(rule, place, question)
    if spec.has_missing:
        # A cutoff beyond nearly everyone only asks whether the value is missing.
        bare = asking(cutoff=None, missing=True)
        bare = bare if question.missing else rule.with_root(_swapped(bare.root, place))
        if merit(bare) >= merit(rule) - ROUNDING_PRICE * merit.price:
            return bare
    rounded = merit.roundest(rule, question.cutoff, spec.kind, lambda at: asking(cutoff=at))
    assert isinstance(rounded, TreeRule)
    return rounded


def _swapped(node: Node, place: Place) -> Node:
    assert isinstance(node, Split)
    if not place:
        return node.model_copy(update={"yes": node.no, "no": node.yes})
    branch = "yes" if place[0] else "no"
    return node.model_copy(update={branch: _swapped(getattr(node, branch), place[1:])})
