"""What the paper's estimator reaches at each point of `budget_curve`, beside a lottery."""

from collections.abc import Mapping

import numpy as np

from alpha_ewm.common.arrays import Flags, Floats
from alpha_ewm.evaluation.entries import BudgetPoint
from alpha_ewm.evaluation.estimates import Assignment
from alpha_ewm.evaluation.rules import estimator_rules, untargeted
from alpha_ewm.policies.base import LIMIT_SLACK
from alpha_ewm.scores.criteria import Criterion
from alpha_ewm.scores.doubly_robust import Scores
from alpha_ewm.search.class_learner import ClassLearner
from alpha_ewm.search.learners import CrossFit
from alpha_ewm.study.settings import ConstraintSettings, InferenceSettings


def trace_budget_curve(
    fits: Mapping[ClassLearner, Mapping[Criterion, CrossFit]],
    scores: Scores,
    limits: ConstraintSettings,
    settings: InferenceSettings,
) -> tuple[BudgetPoint, ...]:
    """A point for each budget, class and α, held out."""
    points, sample = [], scores.sample
    for budget in sorted({learner.budget for learner in fits if learner.budget}):
        in_force = (budget, None) if sample.costs is None else (limits.budget, budget)
        chances = lotteries_within(scores, *in_force)
        lotteries = {name: Assignment.fixed(scores.grids, one) for name, one in chances.items()}
        for rule in estimator_rules(fits, budget):
            by_lots = {name: one.estimate(rule.criterion) for name, one in lotteries.items()}
            name, by_lot = max(by_lots.items(), key=lambda pair: pair[1].value)
            own = rule.estimate(rule.criterion)
            assert rule.policy.alpha is not None
            points.append(
                BudgetPoint(
                    policy_class=rule.policy.policy_class,
                    alpha=rule.policy.alpha,
                    budget=budget,
                    share_treated=rule.held_out.share,
                    mean_cost=rule.held_out.uptake(sample).mean_cost,
                    lottery_name=name if sample.roles.several_arms else None,
                    held_out=own.as_welfare(settings),
                    lottery=by_lot.as_welfare(settings),
                    gain=(own - by_lot).as_gain(settings),
                )
            )
    return tuple(points)


def lotteries_within(
    scores: Scores, budget: float | None, spend: float | None
) -> dict[str, Flags | Floats]:
    """The chances under each rule without targeting that treats someone, and keeps these limits."""
    sample, found = scores.sample, {}
    limit = (budget or 1.0) if spend is None else spend
    costs = np.ones(1) if spend is None or sample.costs is None else sample.costs
    for policy in untargeted(sample, budget, spend, seed=0)[1:]:
        treat = policy.rule.chance(sample.features.values)
        if scores.grid.mean(treat * costs) <= limit * (1 + LIMIT_SLACK):
            found[policy.name] = treat
    return found
