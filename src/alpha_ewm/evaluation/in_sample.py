"""The paper's inference on the rows that chose a rule: Wald, bracket and uniform intervals."""

from collections.abc import Mapping

import numpy as np

from alpha_ewm.common.arrays import Floats, each
from alpha_ewm.evaluation.bootstrap import Draws, Omission, half_widths, why_no_uniform
from alpha_ewm.evaluation.details import SMALLEST_CELL
from alpha_ewm.evaluation.entries import InSample, Leaf, Welfare
from alpha_ewm.evaluation.rules import AssignedRule, Rules
from alpha_ewm.policies.lottery import GroupLotteryRule
from alpha_ewm.scores.criteria import Tail
from alpha_ewm.scores.doubly_robust import Scores
from alpha_ewm.scores.grid import ScoreGrid
from alpha_ewm.study.settings import BootstrapSettings, InferenceSettings

WaldFigures = dict[str, tuple[InSample, tuple[Leaf, ...]]]
"""By the rule's name."""


def wald_inference(rules: Rules, scores: Scores, settings: InferenceSettings) -> WaldFigures:
    """The estimate ± t · se, as if each rule had been fixed beforehand, which flatters it."""
    found = {}
    for rule in rules.learned:
        own, criterion = rule.in_sample.estimate(rule.criterion), rule.criterion
        gains = {one.name: own.value - one.in_sample.value(criterion) for one in rules.baselines}
        wald = own.as_welfare(settings)
        leaves = _leaves(rule, criterion, scores) if isinstance(criterion, Tail) else ()
        found[rule.name] = (
            InSample(welfare=wald.welfare, se=wald.se, wald=wald.ci, gains=gains),
            leaves,
        )
    return found


def _leaves(rule: AssignedRule, tail: Tail, scores: Scores) -> tuple[Leaf, ...]:
    grid, features, cutoff = scores.grid, scores.sample.features, rule.in_sample.cutoff(tail)
    arms, leaves = rule.policy.arms, []
    for leaf in rule.policy.rule.segments(features.values, features.specs):
        if leaf.rows.any():
            gains = [grid.mean(leaf.rows * one) / tail.alpha for one in each(grid.reward(cutoff))]
            at = leaf.treat - 1 if leaf.treat else int(np.argmax(gains))
            share = grid.mean(leaf.rows)
            figures = gains[at], grid.mean(leaf.rows * each(grid.mean_reward)[at]) / share
            if leaf.rows.sum() < SMALLEST_CELL:  # With every digit, they would tell an outcome.
                figures = float(f"{figures[0]:.1g}"), float(f"{figures[1]:.1g}")
            leaves.append(
                Leaf(
                    condition=leaf.condition,
                    treat=bool(leaf.treat),
                    arm=arms[leaf.treat] if arms else None,
                    rows=int(leaf.rows.sum()),
                    share=share,
                    gain=figures[0],
                    mean_effect=figures[1],
                )
            )
    return tuple(leaves)


def bound_optimum(
    rule: AssignedRule,
    in_sample: InSample,
    held_out: Welfare,
    drawn: Mapping[Draws, Floats],
    grid: ScoreGrid,
    settings: BootstrapSettings,
) -> tuple[InSample, Omission | None]:
    """`in_sample` with the intervals for the best welfare in the class, and why one is missing."""
    if not isinstance(rule.criterion, Tail):
        return in_sample, "criterion"
    policy_class, units = rule.policy.policy_class, settings.inference
    omission = why_no_uniform(policy_class, grid, settings)
    if omission in ("class", "plug_in"):
        return in_sample, omission
    own = units.in_units(in_sample.welfare)
    # A held-out figure can pass the in-sample one by chance; the bracket must not turn over.
    bracket = units.span(min(units.span(*held_out.ci)[0], own), units.span(*in_sample.wald)[1])
    in_sample = in_sample.model_copy(update={"bracket": bracket})
    if isinstance(rule.policy.rule, GroupLotteryRule):
        return in_sample, omission or "lottery"
    batches = [optima for draws, optima in drawn.items() if draws.policy_class == policy_class]
    if not batches:
        return in_sample, omission or "cost"
    optima = np.concatenate(batches)[:, settings.search.alphas.index(rule.criterion.alpha)]
    # The in-sample optimum is itself too high. Measured from it, the draws would leave out part of
    # the search's optimism, and the interval would be too narrow where many rules are nearly tied.
    origin = min(own, units.in_units(held_out.welfare))
    both, one_side = half_widths(grid, origin, optima, units.level)
    bound = units.in_units(own - one_side)
    one_sided = (bound, None) if units.sign > 0 else (None, bound)
    uniform = {"uniform": units.span(own - both, own + both), "uniform_one_sided": one_sided}
    return in_sample.model_copy(update=uniform), None
