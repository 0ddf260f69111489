"""The paper's Wald inference: each learned rule on the rows that chose it, which flatter it."""

from dataclasses import dataclass

import numpy as np

from alpha_ewm.common.treatments import each
from alpha_ewm.evaluation.entries import Leaf, Welfare
from alpha_ewm.evaluation.rules import FittedRule, Rules
from alpha_ewm.scores.building import Scores
from alpha_ewm.scores.criteria import Tail
from alpha_ewm.study.settings import InferenceSettings


@dataclass(frozen=True)
class Wald:
    welfare: Welfare
    gains: dict[str, float]
    """Over each baseline."""
    leaves: tuple[Leaf, ...]


def wald_inference(rules: Rules, scores: Scores, settings: InferenceSettings) -> dict[str, Wald]:
    """By the rule's name."""
    found = {}
    for rule in rules.learned:
        own, criterion = rule.in_sample.estimate(rule.criterion), rule.criterion
        gains = {
            one.name: own.value - criterion.value(one.in_sample.curves[0])
            for one in rules.baselines
        }
        leaves = _leaves(rule, criterion, scores) if isinstance(criterion, Tail) else ()
        found[rule.name] = Wald(own.as_welfare(settings), gains, leaves)
    return found


def _leaves(rule: FittedRule, tail: Tail, scores: Scores) -> tuple[Leaf, ...]:
    grid, features, cutoff = scores.grid, scores.sample.features, rule.in_sample.cutoff(tail)
    arms, leaves = rule.policy.arms, []
    for leaf in rule.policy.rule.segments(features.values, features.specs):
        if leaf.rows.any():
            gains = [grid.mean(leaf.rows * one) / tail.alpha for one in each(grid.reward(cutoff))]
            at = leaf.treat - 1 if leaf.treat else int(np.argmax(gains))
            share = grid.mean(leaf.rows)
            leaves.append(
                Leaf(
                    condition=leaf.condition,
                    treat=bool(leaf.treat),
                    arm=arms[leaf.treat] if arms else None,
                    rows=int(leaf.rows.sum()),
                    share=share,
                    gain=gains[at],
                    mean_effect=grid.mean(leaf.rows * each(grid.mean_reward)[at]) / share,
                )
            )
    return tuple(leaves)
