"""Intervals for the best welfare in a class: the bracket, and the paper's uniform interval."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from alpha_ewm.common.arrays import Floats
from alpha_ewm.common.entry import Interval
from alpha_ewm.evaluation.bootstrap import Draws, Omission, half_widths, why_no_uniform
from alpha_ewm.evaluation.entries import Welfare
from alpha_ewm.evaluation.rules import FittedRule
from alpha_ewm.policies.group_lottery import GroupLotteryRule
from alpha_ewm.scores.criteria import Tail
from alpha_ewm.scores.grid import ScoreGrid
from alpha_ewm.study.settings import BootstrapSettings


@dataclass(frozen=True)
class OptimumIntervals:
    bracket: Interval | None = None
    uniform: Interval | None = None
    one_sided: tuple[float | None, float | None] | None = None
    omission: Omission | None = None
    """Why there is no uniform interval."""


def bound_optimum(
    rule: FittedRule,
    in_sample: Welfare,
    held_out: Welfare,
    drawn: Mapping[Draws, Floats],
    grid: ScoreGrid,
    settings: BootstrapSettings,
) -> OptimumIntervals:
    if not isinstance(rule.criterion, Tail):
        return OptimumIntervals(omission="criterion")
    policy_class, units = rule.policy.policy_class, settings.inference
    omission = why_no_uniform(policy_class, grid, settings)
    if omission in ("class", "plug_in"):
        return OptimumIntervals(omission=omission)
    own = units.in_units(in_sample.welfare)
    # A held-out figure can pass the in-sample one by chance; the bracket must not turn over.
    bracket = units.span(min(units.span(*held_out.ci)[0], own), units.span(*in_sample.ci)[1])
    if isinstance(rule.policy.rule, GroupLotteryRule):
        return OptimumIntervals(bracket, omission=omission or "lottery")
    batches = [optima for draws, optima in drawn.items() if draws.policy_class == policy_class]
    if not batches:
        return OptimumIntervals(bracket, omission=omission or "cost")
    optima = np.concatenate(batches)[:, settings.search.alphas.index(rule.criterion.alpha)]
    # The in-sample optimum is itself too high. Measured from it, the draws would leave out part of
    # the search's optimism, and the interval would be too narrow where many rules are nearly tied.
    origin = min(own, units.in_units(held_out.welfare))
    both, one_side = half_widths(grid, origin, optima, units.level)
    bound = units.in_units(own - one_side)
    one_sided = (bound, None) if units.sign > 0 else (None, bound)
    return OptimumIntervals(bracket, units.span(own - both, own + both), one_sided)
