"""Welfare and paired gains on rows that did not choose the rule: the figures to quote."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from alpha_ewm.common.arrays import Flags
from alpha_ewm.common.treatments import summed
from alpha_ewm.data.sample import Sample
from alpha_ewm.evaluation.baselines import untargeted
from alpha_ewm.evaluation.entries import (
    BudgetPoint,
    ConstraintCheck,
    Evaluation,
    Gain,
    Group,
    Welfare,
)
from alpha_ewm.evaluation.estimates import Assignment, Estimate
from alpha_ewm.evaluation.rules import AssignedRule, Rules, fitted_rules
from alpha_ewm.policies.base import LIMIT_SLACK
from alpha_ewm.scores.building import Scores
from alpha_ewm.scores.criteria import MEAN, Criterion, Tail
from alpha_ewm.search.constraints import Constraint
from alpha_ewm.search.searches import Optima, Search
from alpha_ewm.study.settings import ConstraintSettings, InferenceSettings

# A group's welfare is left out when its tail would hold fewer rows or clusters of some arm.
LEAST_IN_GROUP_TAIL = 5


@dataclass(frozen=True)
class HeldOut:
    evaluation: Evaluation
    groups: tuple[Group, ...]
    constraints: tuple[ConstraintCheck, ...]


HeldOutFigures = dict[tuple[str, Criterion], HeldOut]
"""By the rule's name and the criterion: each learned rule's own, and every one for a baseline."""


def evaluate_held_out(rules: Rules, scores: Scores, settings: InferenceSettings) -> HeldOutFigures:
    return {
        (name, criterion): figures
        for criterion in rules.criteria
        for name, figures in judge_held_out(
            rules.judged_by(criterion), criterion, rules, scores.sample, settings
        ).items()
    }


def judge_held_out(
    judged: Sequence[AssignedRule],
    criterion: Criterion,
    rules: Rules,
    sample: Sample,
    settings: InferenceSettings,
) -> dict[str, HeldOut]:
    """Each of `judged`, against the baselines of `rules`."""

    def gains(rule: AssignedRule, own: Estimate, over: Mapping[str, Estimate]) -> dict[str, Gain]:
        itself = rule.name if rule in rules.baselines else None
        others = {name: other for name, other in over.items() if name != itself}
        return {name: (own - other).as_gain(settings) for name, other in others.items()}

    baselines = {one.name: one.estimate(criterion) for one in rules.baselines}
    figures, means = {}, {one.name: one.estimate(MEAN) for one in rules.baselines}
    for rule in judged:
        own, mean = rule.estimate(criterion), rule.estimate(MEAN)
        evaluation = Evaluation(
            **dict(own.as_welfare(settings)),
            **dict(rule.held_out.uptake(sample)),
            gains=gains(rule, own, baselines),
            share_treated=rule.held_out.share,
            mean=mean.as_welfare(settings),
            mean_gains=gains(rule, mean, means),
        )
        groups = tuple(_groups(rule, criterion, sample, settings))
        checks = tuple(_constraint_checks(rule, rules.constraints))
        figures[rule.name] = HeldOut(evaluation, groups, checks)
    return figures


def trace_budget_curve(
    optima: Mapping[Search, Optima],
    scores: Scores,
    limits: ConstraintSettings,
    settings: InferenceSettings,
) -> tuple[BudgetPoint, ...]:
    points, sample = [], scores.sample
    for budget in sorted({search.curve_budget for search in optima if search.curve_budget}):
        lotteries = _lotteries_at(budget, scores, limits)
        for rule in fitted_rules(scores, optima, budget):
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


def _lotteries_at(
    amount: float, scores: Scores, limits: ConstraintSettings
) -> dict[str, Assignment]:
    """The rules without targeting that treat someone, and keep this point's limit."""
    sample, found = scores.sample, {}
    budget, spend = (amount, None) if sample.costs is None else (limits.budget, amount)
    for policy in untargeted(sample, budget, spend, seed=0)[1:]:
        treat = policy.rule.chance(sample.features.values)
        if scores.grid.mean(treat if sample.costs is None else treat * sample.costs) <= amount * (
            1 + LIMIT_SLACK
        ):
            found[policy.name] = Assignment.fixed(scores.grids, treat)
    return found


def _constraint_checks(
    rule: AssignedRule, constraints: Sequence[Constraint]
) -> Iterator[ConstraintCheck]:
    for constraint in constraints:
        yield ConstraintCheck(
            name=constraint.name,
            measure=constraint.measure,
            limit=constraint.limit,
            in_sample=constraint.reading(rule.in_sample.chance),
            held_out=constraint.reading(rule.held_out.chance),
            holds_held_out=constraint.holds(rule.held_out.chance),
        )


def _groups(
    rule: AssignedRule, tail: Criterion, sample: Sample, settings: InferenceSettings
) -> Iterator[Group]:
    if sample.groups is None or not isinstance(tail, Tail):
        return
    for code, label in enumerate(sample.groups.specs[0].levels):
        if (rows := sample.groups.values[:, 0] == code).any():
            share, held_out_share = (
                float(np.average(summed(one.chance)[rows], weights=sample.weights[rows]))
                for one in (rule.in_sample, rule.held_out)
            )
            yield Group(
                group=label,
                rows=int(rows.sum()),
                share_treated=share,
                held_out_share_treated=held_out_share,
                welfare=_welfare_within(rule, rows, tail, sample, settings),
            )


def _welfare_within(
    rule: AssignedRule, rows: Flags, tail: Tail, sample: Sample, settings: InferenceSettings
) -> Welfare | None:
    for arm in (
        rows & sample.observed & (sample.arm == code) for code in range(sample.arm.max() + 1)
    ):
        if tail.alpha * arm.sum() < LEAST_IN_GROUP_TAIL:
            return None
        if sample.blocks is not None and len(set(sample.blocks[arm])) < LEAST_IN_GROUP_TAIL:
            return None
    within = replace(rule, in_sample=rule.in_sample.take(rows), held_out=rule.held_out.take(rows))
    return within.estimate(tail).as_welfare(settings)
