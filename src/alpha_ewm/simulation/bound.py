"""Theorem 4.1 of Fan, Qi & Xu: for large n, mean regret is at most a constant × √(VC / n)."""

import math

import numpy as np

from alpha_ewm.data.features import Feature
from alpha_ewm.scores.grid import ScoreGrid
from alpha_ewm.study.rules import RuleOptions


def theorem_constant(alpha: float, overlap: float, effect: float, control: float) -> float:
    """The right-hand side, from κ and from Ξ and Ξ†, the mean squares of Γ1 − Γ0 and of Γ0."""
    envelope = 3 + 2 / overlap
    chaining = 72 * math.sqrt((envelope / alpha + 1) ** 2 + effect / alpha**2)
    return 30 / alpha * math.sqrt(effect + control) + chaining


def regret_constant(grid: ScoreGrid, alpha: float) -> float | None:
    """The theorem's constant, from the scores of a large sample. It does not cover α = 1."""
    if alpha == 1:
        return None
    nobody = np.zeros(len(grid))
    arms = grid.curve(nobody), grid.curve(1 - nobody)
    # Every rule's distribution function lies between F0 + F1 − 1 and F0 + F1, so its α-quantile
    # lies in this range, which can therefore serve as the theorem's compact set.
    lowest = min(arm.cutoff(alpha / 2) for arm in arms)
    highest = max(arm.cutoff((1 + alpha) / 2) for arm in arms)
    cutoffs = np.linspace(lowest, highest, 9)
    return theorem_constant(
        alpha,
        overlap=float(np.minimum(grid.propensity, 1 - grid.propensity).min()),
        effect=max(grid.mean(grid.reward(cutoff) ** 2) for cutoff in cutoffs),
        control=max(grid.mean(grid.shortfall(nobody, cutoff) ** 2) for cutoff in cutoffs),
    )


def vc_dimension(policy_class: str, specs: tuple[Feature, ...], options: RuleOptions) -> int | None:
    """Exact for linear rules. For thresholds, trees and networks only its order is known."""
    columns = sum(max(len(spec.levels) - 1, 1) + spec.has_missing for spec in specs)
    per_question = math.log2(2 * columns)
    parameters = options.network_width * (columns + 2) + 1
    sizes = {
        "simple": 1,
        "threshold": 1 + per_question,
        "linear": columns + 1,
        "tree": 2**options.tree_depth * per_question,
        "network": 2 * parameters * math.log2(parameters),
    }
    return round(sizes[policy_class]) if policy_class in sizes else None
