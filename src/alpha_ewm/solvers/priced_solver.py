"""Several arms under one limit on their cost: search at a price, then spend what is left.

At the right price the best rules lie on either side of the limit. Each is brought to meet it, with
a lottery for the people at the margin.
"""

from collections.abc import Sequence

import numpy as np

from alpha_ewm.allocation.chances import affordable_share
from alpha_ewm.common.arrays import ArmCodes, Flags, Floats, assignment, gains_by_arm
from alpha_ewm.policies.base import Limits, PlugInSolver, Rule, Solution, Solver
from alpha_ewm.policies.highest import HighestRule, highest
from alpha_ewm.policies.linear import LinearRule
from alpha_ewm.policies.lottery import MixedRule
from alpha_ewm.policies.tree import TreeRule, rows_on, same_for_all
from alpha_ewm.solvers.lagrangian import price_limits
from alpha_ewm.study.option_groups import RuleOptions

ARMS_PRICING_ROUNDS = 8
# The rules that are met last lie nearest the limit. They also set the next problem's first price.
REMEMBERED = 3
# No lottery is held for a smaller part of the limit than this.
LEAST_SPENT = 0.005
HALVINGS = 12


class PricedSolver:
    """A solver without limits, made to keep one."""

    def __init__(self, free: Solver, values: Floats, limits: Limits, options: RuleOptions) -> None:
        self._free, self._values, self._limits, self._options = free, values, limits, options

    def solve(
        self, rewards: Floats, *, starts: Sequence[Rule | None] | None = None, quick: bool = False
    ) -> list[Solution | None]:
        solutions: list[Solution | None] = []
        near: list[Rule] = []
        for reward, start in zip(rewards, starts or [None] * len(rewards), strict=True):
            if start is not None:
                near = [start.won, start.lost] if isinstance(start, MixedRule) else [start]
            solution, near = self._search(reward, near, quick)
            solutions.append(solution)
        return solutions

    def seconds(self, *, quick: bool = False) -> float:
        return ARMS_PRICING_ROUNDS * self._free.seconds(quick=True)

    def _search(self, reward: Floats, near: list[Rule], quick: bool) -> tuple[Solution, list[Rule]]:
        met, [cost] = list(near), self._limits.costs

        def search(prices: Floats, quick: bool = True) -> tuple[Solution, Flags]:
            priced = (reward - prices[0] * cost)[None]
            [found] = self._free.solve(priced, starts=met[-1:] or None, quick=quick)
            assert found is not None
            met.append(found.rule)
            return found, self._treat(found.rule)

        arms = self._options.several_arms
        blind = [self._treat(same_for_all(arm, arms)) for arm in range(len(arms))]
        known, bounds = [*map(self._treat, near)], self._limits.bounds
        pricing = price_limits(
            reward.ravel(), cost.reshape(1, -1), bounds, search, known, ARMS_PRICING_ROUNDS, blind
        )
        last, tried = pricing.found[-1], list(dict.fromkeys([*met[-REMEMBERED:], *near[-1:]]))
        if not pricing.prices.any() and self._limits.hold(last.rule.chance(self._values)):
            return last, [last.rule]
        if not quick:  # The price is near enough now to be worth a thorough search.
            tried.append(search(pricing.prices, quick=False)[0].rule)
        return self._best(tried[-REMEMBERED - 1 :], reward), tried[-REMEMBERED:]

    def _best(self, rules: Sequence[Rule], reward: Floats) -> Solution:
        given = self._values, reward, self._limits, self._options.seed
        fitted = [one for rule in rules for one in up_to_limit(rule, *given)]
        fitted = [one for one in fitted if self._limits.hold(one.chance(self._values))]
        fitted.append(same_for_all(0, self._options.several_arms))
        return Solution(max(fitted, key=lambda r: np.vdot(reward, r.chance(self._values))), False)

    def _treat(self, rule: Rule) -> Flags:
        return np.asarray(rule.chance(self._values), dtype=bool).ravel()


class PricedPlugIn(PricedSolver):
    """The same for a solver whose rules are predictions."""

    def solve_by_arm(
        self, rewards: Floats, arm: ArmCodes, weights: Floats, arm_weights: Floats
    ) -> tuple[list[Solution | None], Floats]:
        assert isinstance(self._free, PlugInSolver)
        found, predicted = self._free.solve_by_arm(rewards, arm, weights, arm_weights)
        gains = weights * np.moveaxis(predicted[1:] - predicted[0], -1, 0)
        pairs = zip(found, gains, strict=True)
        return [one and self._best([one.rule], gain) for one, gain in pairs], predicted


def up_to_limit(
    rule: Rule, values: Floats, reward: Floats, limits: Limits, seed: int
) -> list[Rule]:
    """Rules of the same shape that keep the limit. The last may reach it by a lottery."""
    [cost], [bound] = limits.costs, limits.bounds
    if isinstance(rule, TreeRule):
        within, beyond = _fill_leaves(rule, values, reward, cost, bound)
        plain: list[Rule] = [within]
    else:
        assert isinstance(rule, HighestRule)
        within, beyond = _move_cutoffs(rule, values, cost, bound)
        plain = [rule, within] if limits.hold(rule.chance(values)) else [within]
    if beyond is None:
        return plain
    spent, more = (float(np.vdot(cost, one.chance(values))) for one in (within, beyond))
    if not spent <= bound < more:  # Rounding a cutoff moved someone across it.
        return plain
    share = affordable_share(np.array([bound - spent]), np.array([more - spent]), 3)
    if bound - spent < LEAST_SPENT * bound or not 0 < share < 1:
        return plain
    return [*plain, MixedRule(arms=rule.arms, won=beyond, lost=within, share=share, seed=seed)]


Sides = tuple[TreeRule | HighestRule, TreeRule | HighestRule | None]
"""A rule within the limit, and the next one beyond it, if the limit binds."""


def _fill_leaves(
    rule: TreeRule, values: Floats, reward: Floats, cost: Floats, bound: float
) -> Sides:
    """A knapsack: from treating no one, always the change of arm that buys most for its cost."""
    leaves = np.array([rows_on(path, values) for path, _ in rule.root.leaves()], dtype=float)
    worth, price = (np.einsum("lr,ar->la", leaves, gains_by_arm(one)) for one in (reward, cost))
    given, every = np.zeros(len(leaves), dtype=np.int64), np.arange(len(leaves))
    while True:
        more, extra = (one - one[every, given, None] for one in (worth, price))
        if not (better := more > 1e-12 * np.abs(worth).max()).any():
            return rule.giving(given.tolist()), None
        returns = np.where(better, more / np.maximum(extra, 1e-100), -np.inf)
        leaf, arm = np.unravel_index(returns.argmax(), returns.shape)
        changed = np.where(every == leaf, arm, given)
        if price[every, changed].sum() > bound + 1e-12:
            return rule.giving(given.tolist()), rule.giving(changed.tolist())
        given = changed


def _move_cutoffs(rule: HighestRule, values: Floats, cost: Floats, bound: float) -> Sides:
    """Each arm's cutoff moves in step with its mean cost, until the limit is just met."""
    scores, costs = rule.scores(values), gains_by_arm(cost)

    def spent(cutoffs: Floats) -> float:
        return float(np.vdot(cost, assignment(highest(scores, cutoffs), len(costs))))

    is_over = spent(rule.cutoffs) > bound
    indices = (scores - rule.cutoffs[:, None])[np.isfinite(scores[:, 0])]
    span, spread = float(np.ptp(indices)) or 1.0, float(indices.std(axis=1).max()) or 1.0
    if is_over and rule.indices[0] is None:  # The control has to be there to fall back on.
        floor = LinearRule(terms=(), cutoff=-float(indices.max(axis=0).min()) + spread)
        rule = rule.model_copy(update={"indices": (floor, *rule.indices[1:])})
        scores[0], span = 0, span + spread
    slopes, digits = costs.sum(axis=1), 3 - int(np.floor(np.log10(spread)))
    if not slopes.any():
        return rule, None
    slopes /= slopes.max() * (1 if is_over else -1)

    def cutoffs(step: float) -> Floats:
        return np.array([round(one, digits) for one in (rule.cutoffs + step * slopes).tolist()])

    def moved(step: float) -> HighestRule:
        pairs = zip(rule.indices, cutoffs(step).tolist(), strict=True)
        own = tuple(one and one.model_copy(update={"cutoff": cutoff}) for one, cutoff in pairs)
        return rule.model_copy(update={"indices": own})

    near, far, most = 0.0, spread / 8, 4 * span / np.abs(slopes[slopes != 0]).min()
    while (spent(cutoffs(far)) > bound) == is_over:
        if far > most:  # It cannot spend that much.
            return rule, None
        near, far = far, 4 * far
    for _ in range(HALVINGS):
        middle = (near + far) / 2
        near, far = (middle, far) if (spent(cutoffs(middle)) > bound) == is_over else (near, middle)
    within, beyond = (far, near) if is_over else (near, far)
    return moved(within), moved(beyond)
