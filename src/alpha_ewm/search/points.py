"""A linear rule made plain: few terms, whole points and a round cutoff."""

import math
from collections.abc import Iterable, Iterator
from decimal import Decimal

import numpy as np

from alpha_ewm.common.arrays import Floats
from alpha_ewm.data.matrix import Column, DesignMatrix
from alpha_ewm.policies.base import Rule
from alpha_ewm.policies.highest import HighestRule
from alpha_ewm.policies.linear import LinearRule
from alpha_ewm.policies.question import question_between
from alpha_ewm.policies.tree import Leaf, Split, TreeRule
from alpha_ewm.search.merit import ROUNDING_PRICE, Merit
from alpha_ewm.search.pruning import plain_tree
from alpha_ewm.solvers.cutoff import best_cutoff
from alpha_ewm.solvers.linear.indices import NEVER, Indices

# For each number of digits: the points that are tried for the chief term.
SCALES = {1: range(1, 10), 2: (1, 2, 5), 3: (1,), 5: (1,)}


def plain_line(rule: LinearRule, merit: Merit) -> Rule:
    """Where one feature is left, the rule becomes a question about it."""
    if len(rule.used()) > 1:
        rule = _in_points(rule, merit)
    treat = rule.assign(merit.features.values)
    if treat.all() or not treat.any():
        return TreeRule(root=Leaf(treat=bool(treat[0])))
    if len(rule.used()) > 1:
        return merit.roundest(
            rule, rule.cutoff, "number", lambda at: rule.model_copy(update={"cutoff": at})
        )
    [at] = rule.used()
    question, answer = question_between(
        at, merit.features.specs[at], merit.features.values[:, at], treat
    )
    root = Split(question=question, yes=Leaf(treat=answer), no=Leaf(treat=not answer))
    return plain_tree(TreeRule(root=root), merit)


def plain_indices(rule: HighestRule, merit: Merit) -> Rule:
    """Among several arms: without the arms and terms that do not earn their place, and rounded."""
    lines = [index for index in rule.indices if isinstance(index, LinearRule)]
    terms = (term.model_dump(exclude={"coefficient"}) for line in lines for term in line.terms)
    columns = list(dict.fromkeys(Column(**term) for term in terms))
    if not columns:
        return rule
    matrix = DesignMatrix(tuple(columns)).matrix(merit.features.values).T
    indices = Indices(columns, matrix, rule.arms)
    weights, means, worth = indices.weights(rule), matrix.mean(axis=1), merit(rule)

    def attempt(changed: Floats) -> None:
        nonlocal weights, worth
        if (found := merit(indices.rule(changed))) >= worth:
            weights, worth = changed, found

    def without(places: Iterable[int]) -> Floats:
        """The intercepts make up for them on average."""
        changed = weights.copy()
        for arm, column in (divmod(place, len(columns)) for place in places):
            changed[arm, -1] += changed[arm, column] * means[column]
            changed[arm, column] = 0
        return changed

    sizes = np.bincount(rule.assign(merit.features.values), minlength=len(rule.arms))
    for arm in np.argsort(sizes, kind="stable")[:-2]:
        attempt(
            np.where(np.arange(len(weights))[:, None] == arm, [0] * len(columns) + [NEVER], weights)
        )
    sways = np.abs(weights[:, :-1] * matrix.std(axis=1)).ravel()
    weakest = [at for at in np.argsort(sways, kind="stable").tolist() if sways[at]]
    for halved in range(1, len(weakest).bit_length() - 2):
        attempt(without(weakest[: -(len(weakest) >> halved)]))
    for place in weakest:
        if weights[divmod(place, len(columns))]:
            attempt(without([place]))
    enough = worth - ROUNDING_PRICE * merit.price * np.count_nonzero(weights[:, :-1])
    rounded = (indices.rule(weights, digits) for digits in (1, 2, 3))
    return next((one for one in rounded if merit(one) >= enough), indices.rule(weights))


def _in_points(rule: LinearRule, merit: Merit) -> LinearRule:
    columns = np.array([term.read(merit.features.values) for term in rule.terms])
    ranges, spreads = np.ptp(columns, axis=1), columns.std(axis=1)

    def weighing(weights: Floats) -> tuple[float, LinearRule, Floats]:
        order = [at for at in np.argsort(-np.abs(weights) * spreads, kind="stable") if weights[at]]
        cutoff = best_cutoff(weights @ columns, merit.reward, merit.limits)
        if cutoff is None or not math.isfinite(cutoff):
            return -math.inf, rule, weights
        terms = [
            rule.terms[at].model_copy(update={"coefficient": float(weights[at])}) for at in order
        ]
        line = LinearRule(terms=tuple(terms), cutoff=cutoff)
        return merit(line), line, weights

    given = np.array([term.coefficient for term in rule.terms])
    worth, best, weights = merit(rule), rule, given
    without_price = worth + merit.price * len(given)
    for count, fewer in enumerate(_forward(columns, given), start=1):
        if worth > -math.inf and without_price - merit.price * count < worth:
            break
        if (found := weighing(fewer))[0] >= worth:
            worth, best, weights = found
    if len(best.used()) == 1:
        return best
    relative = weights / np.abs(weights[np.argmax(np.abs(weights) * spreads)])
    for digits, scales in SCALES.items():
        tried = (weighing(_whole(scale * relative, digits, ranges)) for scale in scales)
        enough = worth - ROUNDING_PRICE * merit.price * len(best.terms)
        if good := [one for one in tried if one[0] >= enough and one[0] > -math.inf]:
            return max(good, key=lambda one: one[0])[1]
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


def _whole(weights: Floats, digits: int, ranges: Floats) -> Floats:
    """Rounded, and scaled by ten until each is whole points for a unit that fits its column."""
    rounded = [Decimal(f"{weight:.{digits - 1}e}").normalize() for weight in weights]
    # Years of schooling count one by one, and earnings by the thousand.
    powers = (math.floor(math.log10(width or 1)) for width in ranges)
    units = [power - (power > 0) for power in powers]
    shift = max(
        -int(one.as_tuple().exponent) - unit
        for one, unit in zip(rounded, units, strict=True)
        if one
    )
    return np.array([float(one.scaleb(shift)) for one in rounded])
