"""The uniform bootstrap: how far the best welfare in a class moves under perturbed row weights."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import ndtri, stdtrit

from alpha_ewm.common.arrays import Floats
from alpha_ewm.common.threads import one_thread
from alpha_ewm.evaluation.estimates import degrees_of_freedom
from alpha_ewm.evaluation.rules import Rules
from alpha_ewm.evaluation.subsampling import Subsample, draw_subsample
from alpha_ewm.policies.base import Rule
from alpha_ewm.policies.lottery import GroupLotteryRule
from alpha_ewm.scores.criteria import Tail
from alpha_ewm.scores.doubly_robust import Scores
from alpha_ewm.scores.grid import ScoreGrid
from alpha_ewm.search.problem import SearchProblem
from alpha_ewm.search.sweep import Pool, improve
from alpha_ewm.solvers.factory import class_module
from alpha_ewm.study.settings import BootstrapSettings

# Estimated core-seconds for one class, above which the interval is left out unless insisted on.
MOST_SECONDS = 1200
# On fewer, the draws understate the error by more than a t quantile can make up for.
FEWEST_CLUSTERS = 10
# A batch of draws holds about this many rewards in memory.
BATCH_CELLS = 10_000_000
# Keeps the multipliers' random stream apart from others that start from the same seed.
_STREAM = 0xB007

Omission = Literal[
    "criterion", "class", "plug_in", "off", "constraints", "clusters", "lottery", "cost"
]


@dataclass(frozen=True, eq=False)
class Draws:
    """A batch of bootstrap draws for one class: a job for a thread or a task."""

    policy_class: str
    numbers: range
    rules: tuple[Rule, ...]
    """The sample's best rules, from which each draw's search starts."""
    subsample: Subsample | None = None

    @property
    def label(self) -> str:
        return f"{self.policy_class}, draws {self.numbers[0] + 1} to {self.numbers[-1] + 1}"


def plan_draws(rules: Rules, scores: Scores, settings: BootstrapSettings) -> list[Draws]:
    """Batches of draws. Their sizes depend on the data alone, so threads change no number."""
    grid, search, count = scores.grid, settings.search, settings.bootstrap
    names = [name for name in search.policy_classes if not why_no_uniform(name, grid, settings)]
    may_subsample = names and search.solver.search != "exact"
    subsample = draw_subsample(rules, grid, settings.seed) if may_subsample else None
    problem, plan = _problem(scores, settings, subsample), []
    size = int(np.clip(BATCH_CELLS // (problem.grid.treated.size * len(search.alphas)), 1, 25))
    for name in names:
        if _too_costly(name, problem, settings):
            continue
        own = [rule.policy for rule in rules.learned if rule.policy.policy_class == name]
        starts = tuple(
            policy.rule
            for policy in own
            if policy.alpha and not isinstance(policy.rule, GroupLotteryRule)
        )
        if not starts:
            continue
        plan += [
            Draws(name, range(count)[at : at + size], starts, subsample)
            for at in range(0, count, size)
        ]
    return plan


@one_thread()
def run_draws(draws: Draws, scores: Scores, settings: BootstrapSettings) -> Floats:
    """Draws × α: the best welfare in the class under each draw's weights."""
    problem, tails = (
        _problem(scores, settings, draws.subsample),
        [*map(Tail, settings.search.alphas)],
    )
    grid, values, step = problem.grid, problem.features.values, _step(scores.grid)
    chances = draws.subsample.chances if draws.subsample else 1.0
    starts = [(rule, rule.chance(values)) for rule in draws.rules]
    pools = []
    for number in draws.numbers:
        # The weights stay fixed through the draw, or the search would pick the luckiest ones.
        pool = Pool(grid, values, perturbed_weights(grid, settings.seed, number, step, chances))
        for rule, treat in starts:
            pool.add(rule, treat)
        pools.append(pool)
    improve(problem.solver(draws.policy_class), pools, tails, quick=True)
    optima = np.array([[tail.value(pool.best(tail).curve) for tail in tails] for pool in pools])
    if draws.subsample:  # They are counted from the sample's best rule, as all the rows value it.
        whole = Pool(scores.grid, scores.sample.features.values)
        for rule in draws.rules:
            whole.add(rule)
        for at, tail in enumerate(tails):
            best = whole.best(tail)
            on_subsample = grid.curve(best.rule.chance(values))
            optima[:, at] += tail.value(best.curve) - tail.value(on_subsample)
    return optima


def _problem(
    scores: Scores, settings: BootstrapSettings, subsample: Subsample | None
) -> SearchProblem:
    problem = SearchProblem.of(scores.sample, scores.grid, settings.search)
    return subsample.of(problem) if subsample else problem


def perturbed_weights(
    grid: ScoreGrid, seed: int, draw: int, step: float | None = None, chances: Floats | float = 1.0
) -> Floats:
    """w (1 + ε √n (ξ − mean ξ)) with ε = n^(−1/4), and one ξ for each of n rows or clusters.

    A subsample takes ε √n, the `step`, from the whole one, and ξ shrinks with its `chances`.
    """
    rng = np.random.default_rng([seed, _STREAM, draw])
    if (strata := grid.strata) is not None:
        by_block = rng.standard_normal(strata.block.max() + 1)
        multipliers = strata.without_imbalance(by_block[strata.block])[strata.unit]
    elif grid.clusters is None:
        multipliers = rng.standard_normal(len(grid))
    else:
        multipliers = rng.standard_normal(grid.clusters.max() + 1)[grid.clusters]
    multipliers *= np.sqrt(chances)
    return grid.weights * (1 + (step or _step(grid)) * (multipliers - grid.mean(multipliers)))


def half_widths(
    grid: ScoreGrid, optimum: float, optima: Sequence[float] | Floats, level: float
) -> tuple[float, float]:
    """The half-width of the two-sided interval, and the distance to the one-sided bound.

    They are quantiles of |D| and of D, where D = (a draw's optimum − `optimum`) / n^(1/4) is the
    numerical derivative of Fan, Qi & Xu, Section 5.2. `optimum` stands in for the true best
    welfare.
    """
    # Few clusters widen the interval as they widen Wald's: a t quantile for a normal one.
    units, upper = _step(grid) ** 4, (1 + level) / 2
    few = stdtrit(degrees_of_freedom(grid), upper) / ndtri(upper) * np.sqrt(units / (units - 1))
    changes = few * (np.asarray(optima) - optimum) / _step(grid)
    return float(np.quantile(np.abs(changes), level)), float(np.quantile(changes, level))


def why_no_uniform(name: str, grid: ScoreGrid, settings: BootstrapSettings) -> Omission | None:
    """What rules the interval out for a policy class, its cost aside."""
    constraints = settings.search.constraints
    causes: dict[Omission, object] = {
        "class": getattr(class_module(name), "WITHOUT_UNIFORM", None),
        "plug_in": settings.search.plug_in_share,
        "off": settings.bootstrap == 0,
        "constraints": constraints.no_harm or constraints.mean_floor is not None,
        "clusters": degrees_of_freedom(grid) + 1 < FEWEST_CLUSTERS,
    }
    return next((cause for cause, applies in causes.items() if applies), None)


def _step(grid: ScoreGrid) -> float:
    units = len(grid) if grid.clusters is None else np.count_nonzero(np.bincount(grid.clusters))
    return float(units) ** 0.25


def _too_costly(policy_class: str, problem: SearchProblem, settings: BootstrapSettings) -> bool:
    if settings.search.solver.search == "exact":
        return False
    # A draw asks the solver about twice for each α.
    searches = 2 * len(settings.search.alphas) * settings.bootstrap
    return searches * problem.solver(policy_class).seconds(quick=True) > MOST_SECONDS
