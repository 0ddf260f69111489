"""Where an estimate or its interval means less than it seems to."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from alpha_ewm.evaluation.estimates import estimate_mean
from alpha_ewm.evaluation.rules import AssignedRule, BaselineRule, Rules
from alpha_ewm.scores.criteria import MEAN, Quantile, Tail
from alpha_ewm.scores.grid import ScoreGrid
from alpha_ewm.search.constraints import Constraint
from alpha_ewm.study.settings import InferenceSettings

# A tail mean varies only through the rows below its cutoff.
FEWEST_BELOW = 10
# A quantile's standard error takes the outcome to have a density there.
MOST_AT_QUANTILE = 0.05


@dataclass(frozen=True)
class Caveat:
    """`results.warnings` has a sentence for each kind, which shows what its fields hold."""

    kind: Literal[
        "all_tie", "tail_at_worst", "few_below", "two_values", "barred_by_chance", "tied_quantile"
    ]
    rules: tuple[str, ...] = ()
    at: float | None = None
    """The α, or the quantile's rank."""
    outcome: float | None = None
    share: float | None = None
    constraints: tuple[str, ...] = ()


def find_caveats(rules: Rules, grid: ScoreGrid, settings: InferenceSettings) -> list[Caveat]:
    return [
        *_flat_tails(rules, grid, settings),
        *_barred_by_chance(rules, grid, settings),
        *_tied_quantiles(rules, grid),
    ]


def _flat_tails(rules: Rules, grid: ScoreGrid, settings: InferenceSettings) -> Iterator[Caveat]:
    worst = settings.in_units(grid.knots[0])
    for tail in rules.tails:
        judged = rules.judged_by(tail)
        if rules.all_tie(tail):
            everyone = (*rules.baselines, *rules.learned)
            least = min(curve.shares[0] for rule in everyone for curve in rule.held_out.curves)
            smallest = min((math.floor(100 * least) + 1) / 100, 1.0)
            yield Caveat("all_tie", at=tail.alpha, outcome=worst, share=smallest)
        elif stuck := tuple(one.name for one in judged if one.held_out.is_at_worst(tail)):
            yield Caveat("tail_at_worst", stuck, tail.alpha, worst)
        elif thin := tuple(one.name for one in judged if _rests_on_few(one, tail)):
            yield Caveat("few_below", thin, tail.alpha)
    if len(np.unique(grid.outcome)) == 2 and rules.tails != [MEAN]:
        yield Caveat("two_values")


def _rests_on_few(rule: AssignedRule, tail: Tail) -> bool:
    """Many of the rows that follow the rule sit at the cutoff, and few below it."""
    grid, treat = rule.held_out.grids[0], rule.held_out.treats[0]
    outcome = grid.outcome[np.where(grid.treated, treat > 0, treat < 1)]
    cutoff = rule.held_out.curves[0].cutoff(tail.alpha)
    below, at = (outcome < cutoff).sum(), (outcome == cutoff).sum()
    return bool(tail.alpha < 1 and below < FEWEST_BELOW <= at)


def _barred_by_chance(
    rules: Rules, grid: ScoreGrid, settings: InferenceSettings
) -> Iterator[Caveat]:
    """The baselines that are ruled out only by estimates which may be noise."""
    for baseline in rules.baselines:
        broken = [one for one in rules.constraints if not one.holds(baseline.held_out.chance)]
        if broken and not any(_surely_broken(baseline, one, grid, settings) for one in broken):
            names = tuple(one.name for one in broken)
            yield Caveat("barred_by_chance", (baseline.name,), constraints=names)


def _surely_broken(
    baseline: BaselineRule, constraint: Constraint, grid: ScoreGrid, settings: InferenceSettings
) -> bool:
    if constraint.name == "mean_floor":
        highest = baseline.estimate(MEAN).interval(settings.level)[1]
        return highest < settings.in_units(constraint.limit)
    if constraint.name != "no_harm":
        return True
    # The worst of many stretches is likely to look bad, so they share the chance of error.
    level = 1 - (1 - settings.level) / len(constraint.costs)
    rises = constraint.costs * (baseline.held_out.chance * grid.weights.sum() / grid.weights)
    return any(estimate_mean(grid, rise).interval(level)[0] > constraint.bound for rise in rises)


def _tied_quantiles(rules: Rules, grid: ScoreGrid) -> Iterator[Caveat]:
    for rank in (one.rank for one in rules.criteria if isinstance(one, Quantile)):
        quantile = np.quantile(grid.outcome, rank, weights=grid.weights, method="inverted_cdf")
        shared = grid.outcome == quantile
        if shared.sum() > 1 and (share := grid.mean(shared)) > MOST_AT_QUANTILE:
            yield Caveat("tied_quantile", at=rank, share=share)
