"""A rule made plain: without the questions and terms that buy next to nothing, and rounded."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from alpha_ewm.common.arrays import Floats
from alpha_ewm.data.features import Column, DesignMatrix
from alpha_ewm.policies.base import Rule
from alpha_ewm.policies.highest import HighestRule
from alpha_ewm.policies.linear import LinearRule
from alpha_ewm.policies.plain_text import chief_term
from alpha_ewm.policies.question import Question, question_between
from alpha_ewm.policies.tree import LeafNode, Node, SplitNode, TreeRule
from alpha_ewm.search.penalised_objective import ROUNDING_PRICE, PenalisedObjective
from alpha_ewm.solvers.cutoff import best_cutoff
from alpha_ewm.solvers.linear.indices import NEVER_GIVEN, ArmIndices

Route = tuple[bool, ...]
"""The answers that lead to a node."""


def plain_tree(rule: TreeRule, objective: PenalisedObjective) -> Rule:
    """Prunes for as long as the objective does not fall, and then rounds each cutoff."""
    worth = objective(rule)
    leaves = [LeafNode(treat=arm) for arm in range(len(rule.arms)) or (False, True)]
    while rule.root.splits():
        smaller = [rule.with_root(root) for root in dict.fromkeys(_smaller(rule.root, leaves))]
        if objective.limits is not None and not rule.arms:
            smaller += [_recut(one, objective) for one in smaller]
        worth_of = list(map(objective, smaller))
        if max(worth_of) < worth:
            break
        # Where no one step mends a tree with thin leaves, the least loss leads on.
        best = max(range(len(smaller)), key=lambda at: (worth_of[at], smaller[at].root.splits()))
        rule, worth = smaller[best], worth_of[best]
    for place, question in reversed(list(_questions(rule.root))):
        rule = _plain_question(rule, place, question, objective)
    return rule


def _smaller(node: Node, leaves: list[LeafNode]) -> Iterator[Node]:
    """With one split given up, for a decision or for one of its branches."""
    if isinstance(node, SplitNode):
        yield from (node.yes, node.no, *leaves)
        for branch, child in (("yes", node.yes), ("no", node.no)):
            yield from (node.model_copy(update={branch: one}) for one in _smaller(child, leaves))


def _questions(node: Node, place: Route = ()) -> Iterator[tuple[Route, Question]]:
    if isinstance(node, SplitNode):
        yield place, node.question
        yield from _questions(node.yes, (*place, True))
        yield from _questions(node.no, (*place, False))


def _asking(rule: TreeRule, place: Route, question: Question) -> Callable[..., TreeRule]:
    """Gives the tree in which the question at `place` has some fields changed."""

    def put(node: Node, rest: Route, asked: Question) -> Node:
        if not rest:
            return node.model_copy(update={"question": asked})
        branch = "yes" if rest[0] else "no"
        return node.model_copy(update={branch: put(getattr(node, branch), rest[1:], asked)})

    return lambda **new: rule.with_root(put(rule.root, place, question.model_copy(update=new)))


def _recut(rule: TreeRule, objective: PenalisedObjective) -> TreeRule:
    """Each cutoff in turn at its best, so that a pruned tree fills its limits again."""
    values = objective.features.values
    for place, question in list(_questions(rule.root)):
        if question.cutoff is not None and objective.limits is not None:
            asking, column = _asking(rule, place, question), values[:, question.feature]
            below, above = (1.0 * asking(cutoff=end).assign(values) for end in (np.inf, -np.inf))
            if (moves := below != above).any():
                change, costs = (above - below)[moves], objective.limits.costs
                room = objective.limits.bounds - costs @ below
                limits = replace(objective.limits, costs=costs[:, moves] * change, bounds=room)
                cutoff = best_cutoff(column[moves], objective.reward[moves] * change, limits)
                if cutoff is not None and np.isfinite(cutoff):
                    rule = asking(cutoff=cutoff)
    return rule


def _plain_question(
    rule: TreeRule, place: Route, question: Question, objective: PenalisedObjective
) -> TreeRule:
    if question.cutoff is None:
        return rule
    spec, asking = objective.features.specs[question.feature], _asking(rule, place, question)
    if spec.has_missing:
        # A cutoff beyond nearly everyone only asks whether the value is missing.
        bare = asking(cutoff=None, missing=True)
        bare = bare if question.missing else rule.with_root(_swapped(bare.root, place))
        if objective(bare) >= objective(rule) - ROUNDING_PRICE * objective.price:
            return bare
    rounded = objective.roundest(rule, question.cutoff, spec.kind, lambda at: asking(cutoff=at))
    assert isinstance(rounded, TreeRule)
    return rounded


def _swapped(node: Node, place: Route) -> Node:
    assert isinstance(node, SplitNode)
    if not place:
        return node.model_copy(update={"yes": node.no, "no": node.yes})
    branch = "yes" if place[0] else "no"
    return node.model_copy(update={branch: _swapped(getattr(node, branch), place[1:])})


def plain_line(rule: LinearRule, objective: PenalisedObjective) -> Rule:
    """Where one feature is left, the rule becomes a question about it."""
    if len(rule.used()) > 1:
        rule = _in_round_numbers(rule, objective)
    treat = rule.assign(objective.features.values)
    if treat.all() or not treat.any():
        return TreeRule(root=LeafNode(treat=bool(treat[0])))
    if len(rule.used()) > 1:
        return objective.roundest(
            rule, rule.cutoff, "number", lambda at: rule.model_copy(update={"cutoff": at})
        )
    [at] = rule.used()
    question, answer = question_between(
        at, objective.features.specs[at], objective.features.values[:, at], treat
    )
    root = SplitNode(question=question, yes=LeafNode(treat=answer), no=LeafNode(treat=not answer))
    return plain_tree(TreeRule(root=root), objective)


def plain_indices(rule: HighestRule, objective: PenalisedObjective) -> Rule:
    """Among several arms: without the arms and terms that do not earn their place, and rounded."""
    lines = [index for index in rule.indices if isinstance(index, LinearRule)]
    terms = (term.model_dump(exclude={"coefficient"}) for line in lines for term in line.terms)
    columns = list(dict.fromkeys(Column(**term) for term in terms))
    if not columns:
        return rule
    matrix = DesignMatrix(tuple(columns)).matrix(objective.features.values).T
    indices = ArmIndices(columns, matrix, rule.arms)
    weights, means, worth = indices.weights(rule), matrix.mean(axis=1), objective(rule)

    def attempt(changed: Floats) -> None:
        nonlocal weights, worth
        if (found := objective(indices.rule(changed))) >= worth:
            weights, worth = changed, found

    def without(places: Iterable[int]) -> Floats:
        """The intercepts make up for them on average."""
        changed = weights.copy()
        for arm, column in (divmod(place, len(columns)) for place in places):
            changed[arm, -1] += changed[arm, column] * means[column]
            changed[arm, column] = 0
        return changed

    sizes = np.bincount(rule.assign(objective.features.values), minlength=len(rule.arms))
    for arm in np.argsort(sizes, kind="stable")[:-2]:
        attempt(
            np.where(
                np.arange(len(weights))[:, None] == arm, [0] * len(columns) + [NEVER_GIVEN], weights
            )
        )
    sways = np.abs(weights[:, :-1] * matrix.std(axis=1)).ravel()
    weakest = [at for at in np.argsort(sways, kind="stable").tolist() if sways[at]]
    for halved in range(1, len(weakest).bit_length() - 2):
        attempt(without(weakest[: -(len(weakest) >> halved)]))
    for place in weakest:
        if weights[divmod(place, len(columns))]:
            attempt(without([place]))
    enough = worth - ROUNDING_PRICE * objective.price * np.count_nonzero(weights[:, :-1])
    rounded = (indices.rule(weights, digits) for digits in (1, 2, 3))
    return next((one for one in rounded if objective(one) >= enough), indices.rule(weights))


def _in_round_numbers(rule: LinearRule, objective: PenalisedObjective) -> LinearRule:
    """With the fewest terms, and then the fewest digits, that lose next to nothing."""
    columns = np.array([term.read(objective.features.values) for term in rule.terms])
    spreads = columns.std(axis=1)

    def weighing(weights: Floats) -> tuple[float, LinearRule, Floats]:
        order = [at for at in np.argsort(-np.abs(weights) * spreads, kind="stable") if weights[at]]
        cutoff = best_cutoff(weights @ columns, objective.reward, objective.limits)
        if cutoff is None or not math.isfinite(cutoff):
            return -math.inf, rule, weights
        terms = [
            rule.terms[at].model_copy(update={"coefficient": float(weights[at])}) for at in order
        ]
        line = LinearRule(terms=tuple(terms), cutoff=cutoff)
        return objective(line), line, weights

    given = np.array([term.coefficient for term in rule.terms])
    worth, best, weights = objective(rule), rule, given
    without_price = worth + objective.price * len(given)
    for count, fewer in enumerate(_forward(columns, given), start=1):
        if worth > -math.inf and without_price - objective.price * count < worth:
            break
        if (found := weighing(fewer))[0] >= worth:
            worth, best, weights = found
    if len(best.used()) == 1:
        return best
    unit = abs(chief_term(best.terms, objective.features.specs).coefficient)
    enough = worth - ROUNDING_PRICE * objective.price * len(best.terms)
    for digits in (1, 2, 3, 5):
        value, line, _ = weighing(np.array([float(f"{w / unit:.{digits}g}") for w in weights]))
        if value >= enough:
            return line
    return best


def _forward(columns: Floats, weights: Floats) -> Iterator[Floats]:
    """The weights on one column, on two and so on, that best reproduce the score."""
    spreads = columns.std(axis=1)
    correlation, target = np.atleast_2d(np.corrcoef(columns)), weights * spreads
    left, chosen = correlation.copy(), []
    for _ in range(len(columns) - 1):
        unexplained = np.diag(left)
        gains = np.square(left @ target) / np.where(unexplained > 1e-9, unexplained, np.inf)
        if not gains.any():
            return
        chosen.append(at := int(gains.argmax()))
        left = left - np.outer(left[at], left[at]) / left[at, at]
        fewer = np.zeros(len(columns))
        fewer[chosen] = np.linalg.solve(
            correlation[np.ix_(chosen, chosen)], correlation[chosen] @ target
        )
        yield fewer / spreads
