"""Which rule to put in force at each α."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from alpha_ewm.evaluation.entries import Gain
from alpha_ewm.evaluation.estimates import degrees_of_freedom
from alpha_ewm.evaluation.evaluated import HeldOutFigures
from alpha_ewm.evaluation.rules import AssignedRule, Rules
from alpha_ewm.scores.criteria import Tail
from alpha_ewm.study.classes import can_beat_baselines
from alpha_ewm.study.settings import InferenceSettings


@dataclass(frozen=True)
class Choice:
    """The recommendation at one α, with what its reason is worded from."""

    alpha: float
    informative: bool
    """False when every rule ties at this α; the choice then follows the mean outcome."""
    rule: AssignedRule
    best_baseline: AssignedRule | None
    """None when no baseline keeps the constraints."""
    tried: tuple[AssignedRule, ...] = ()
    """The learned rules that were tested."""
    against: tuple[AssignedRule, ...] = ()
    """The baselines that a learned `rule` beat; or else the one that the best did not."""


def recommend(rules: Rules, figures: HeldOutFigures, settings: InferenceSettings) -> list[Choice]:
    """A learned rule only where its held-out gain over every feasible baseline is significant."""
    return [_choose(tail, rules, figures, settings) for tail in rules.tails]


def _choose(
    tail: Tail, rules: Rules, figures: HeldOutFigures, settings: InferenceSettings
) -> Choice:
    informative = not rules.all_tie(tail)

    def rank(rule: AssignedRule) -> tuple[float, float]:
        own = figures[rule.name, tail].held_out
        first = own if informative else own.mean
        return settings.in_units(first.welfare), settings.in_units(own.mean.welfare)

    def gain_over(rule: AssignedRule, rival: AssignedRule) -> Gain:
        own = figures[rule.name, tail].held_out
        return (own.gains if informative else own.mean_gains)[rival.name]

    def p_value(rule: AssignedRule, rival: AssignedRule) -> float:
        gain, df = gain_over(rule, rival), degrees_of_freedom(rule.held_out.grids[0])
        # No spread means that two rules agree on every row; that is no evidence for either.
        return float(stdtr(df, -gain.gain / gain.se)) if gain.se > 0 else 1.0

    learned, feasible = rules.learned_for(tail), tuple(b for b in rules.baselines if b.feasible)
    if not feasible:
        return Choice(tail.alpha, informative, max(learned, key=rank), None)
    fallback = max(feasible, key=rank)
    tried = tuple(rule for rule in learned if can_beat_baselines(rule.policy.policy_class))
    if not tried:
        return Choice(tail.alpha, informative, fallback, fallback)
    # Each gain must clear the lower limit of a two-sided interval, shared among the classes. No
    # sharing is needed among the baselines, since a rule has to beat them all.
    threshold = (1 - settings.level) / 2 / len(tried)

    def wins(rule: AssignedRule) -> bool:
        treat = rule.in_sample.chance
        is_new = not any(np.array_equal(treat, one.held_out.chance) for one in feasible)
        return is_new and all(
            gain_over(rule, rival).is_shown and p_value(rule, rival) < threshold
            for rival in feasible
        )

    if winners := [rule for rule in tried if wins(rule)]:
        return Choice(tail.alpha, informative, max(winners, key=rank), fallback, tried, feasible)
    best, unbeaten = max(tried, key=rank), fallback
    if p_value(best, fallback) < threshold:
        unbeaten = max(feasible, key=lambda rival: p_value(best, rival))
    return Choice(tail.alpha, informative, fallback, fallback, tried, (unbeaten,))
