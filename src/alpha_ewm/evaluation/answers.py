"""How good each answer is, by raw scores on rows that took no part in choosing it."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from alpha_ewm.common.arrays import Flags, Floats
from alpha_ewm.common.treatments import each, summed
from alpha_ewm.evaluation.entries import (
    Answer,
    AnswerEvaluation,
    AnswerLeaf,
    Effects,
    Gain,
    TradeOff,
)
from alpha_ewm.evaluation.estimates import Assignment, Estimate, estimate_mean
from alpha_ewm.evaluation.held_out import judge_held_out
from alpha_ewm.evaluation.rules import FittedRule, Rules, out_of_fold, with_id
from alpha_ewm.policies.mixed import as_tree
from alpha_ewm.policies.policy import Policy, answer_name
from alpha_ewm.policies.reading_out import condition
from alpha_ewm.policies.tree import rows_on
from alpha_ewm.scores.building import Scores
from alpha_ewm.scores.criteria import Tail
from alpha_ewm.search.answering import Answering
from alpha_ewm.search.chooser import Chosen
from alpha_ewm.search.merit import FEWEST_IN_ARM
from alpha_ewm.study.settings import InferenceSettings

POWER = 0.8
# More rows than this many times the study's are no plan.
MOST_GROWTH = 100


@dataclass(frozen=True)
class Answers:
    entries: tuple[Answer, ...]
    trade_offs: tuple[TradeOff, ...]
    rules: tuple[FittedRule, ...]
    priorities: Mapping[float, Policy] = field(default_factory=dict)


def judge_answers(
    chosen: Mapping[Answering, Mapping[float, Chosen]],
    rules: Rules,
    scores: Scores,
    settings: InferenceSettings,
) -> Answers:
    final, alphas = chosen[Answering(None)], [tail.alpha for tail in rules.tails]
    fitted = {}
    for alpha, one in final.items():
        folds = (chosen[Answering(at)][alpha].treat for at in range(len(scores.folds)))
        in_sample = Assignment([scores.grid], [one.treat])
        policy = _policy(one, alpha, rules, scores)
        fitted[alpha] = FittedRule(policy, in_sample, out_of_fold(scores, folds), Tail(alpha))
    told = tuple(fitted[alpha] for alpha in alphas)
    entries = (_entry(fitted[alpha], final[alpha], rules, scores, settings) for alpha in alphas)
    trade_offs = (one for rule in fitted.values() for one in _trade_offs(told, rule, settings))
    in_order = sorted(trade_offs, key=lambda one: (one.answer_alpha, one.alpha))
    codes = rules.learned[0].policy.missing_values
    priorities = {
        alpha: replace(own, rule=with_id(own.rule, scores.sample), missing_values=codes)
        for alpha, one in final.items()
        if (own := one.priority)
    }
    return Answers(tuple(entries), tuple(in_order), told, priorities)


def _policy(chosen: Chosen, alpha: float, rules: Rules, scores: Scores) -> Policy:
    # A learned rule lends what all of them share: the features, missing codes and the trimmed.
    like = rules.learned[0].policy
    if chosen.rule is None:
        like = next(one.policy for one in rules.baselines if one.name == chosen.source)
    else:
        like = replace(like, policy_class=chosen.source, rule=with_id(chosen.rule, scores.sample))
    return replace(like, name=answer_name(alpha), alpha=alpha, exact=False)


def _entry(
    rule: FittedRule, chosen: Chosen, rules: Rules, scores: Scores, settings: InferenceSettings
) -> Answer:
    assert rule.policy.alpha is not None
    figures = judge_held_out([rule], rule.criterion, rules, scores.sample, settings)[rule.name]
    baseline = chosen.source if chosen.rule is None else None
    others = [one.name for one in rules.baselines if one.feasible and one.name != baseline]
    gains = {name: figures.evaluation.gains[name] for name in others}
    hardest = min(gains, key=lambda name: _strength(gains[name]), default=None)
    shown = bool(gains) and all(gain.se > 0 and gain.ci[0] > 0 for gain in gains.values())
    arms, effect = scores.sample.roles.several_arms, partial(_effect, rule, scores, settings)
    # Of several treatments, none is the one that the rest would get.
    effects = Effects(
        treated=effect(lambda treat: treat),
        untreated=None if arms else effect(lambda treat: 1 - treat),
    )
    only = np.eye(len(arms[1:]))[..., None]
    by_arm = {
        arm: effect(partial(np.multiply, one)) for arm, one in zip(arms[1:], only, strict=True)
    }
    return Answer(
        alpha=rule.policy.alpha,
        name=rule.name,
        policy_class=rule.policy.policy_class,
        rule=rule.policy.text,
        learned=baseline is None,
        baseline=baseline,
        shown=shown,
        against=hardest,
        share_treated=rule.in_sample.share,
        rows_to_settle=None
        if shown or hardest is None
        else _rows_to_settle(gains[hardest], len(scores.sample), settings.level),
        held_out=AnswerEvaluation(
            **dict(figures.evaluation),
            effects=effects,
            arm_effects={arm: one for arm, one in by_arm.items() if one},
        ),
        **dict(rule.in_sample.uptake(scores.sample)),
        leaves=tuple(_leaves(rule.policy, scores)),
        constraints=figures.constraints,
        groups=figures.groups,
    )


def _strength(gain: Gain) -> float:
    return gain.gain / gain.se if gain.se > 0 else 0.0


def _rows_to_settle(gain: Gain, rows: int, level: float) -> int | None:
    if _strength(gain) <= 0:
        return None
    growth = float((ndtri((1 + level) / 2) + ndtri(POWER)) / _strength(gain)) ** 2
    return math.ceil(rows * max(growth, 1)) if growth <= MOST_GROWTH else None


def _trade_offs(
    answers: Sequence[FittedRule], reference: FittedRule, settings: InferenceSettings
) -> Iterator[TradeOff]:
    """Two answers that stray from their folds' rules in the same way add no doubt to the loss."""
    tail = reference.criterion
    assert isinstance(tail, Tail)
    best, final = reference.held_out.estimate(tail), reference.final.estimate(tail)
    for rule in answers:
        assert rule.policy.alpha is not None
        own = rule.held_out.estimate(tail)
        instability = (final - rule.final.estimate(tail) - (best - own)).sampling_variance
        loss = (best - own).widened(2 * instability)
        yield TradeOff(
            answer_alpha=rule.policy.alpha,
            alpha=tail.alpha,
            welfare=settings.in_units(own.value),
            loss=loss.value,
            se=loss.se,
            ci=loss.interval(settings.level),
        )


def _effect(
    rule: FittedRule, scores: Scores, settings: InferenceSettings, pick: Callable[[Floats], Floats]
) -> Gain | None:
    """On the mean outcome of a group that the folds' rules make, of the treatments that they get.

    `pick` turns an assignment into that of the group.
    """

    def among(treats: list[Flags | Floats]) -> Estimate | None:
        parts = []
        for grid, treat in zip(scores.grids, treats, strict=True):
            group = pick(np.asarray(treat, dtype=float))
            units = np.arange(len(grid)) if grid.clusters is None else grid.clusters
            members = summed(group) > 0
            # The control, and the treatment that most of them get.
            for arm in grid.in_arms[[0, 1 + each(group).sum(axis=1).argmax()]]:
                if (
                    np.count_nonzero(np.bincount(units[members & arm & grid.observed]))
                    < FEWEST_IN_ARM
                ):
                    return None
            effect = grid.mean(group * grid.mean_reward) / grid.mean(group)
            deviations = summed(group * (grid.mean_reward - effect)) / grid.mean(group)
            parts.append(estimate_mean(grid, effect + deviations))
        values = np.concatenate([one.values for one in parts])
        return replace(parts[0], values=values, influence=np.vstack([o.influence for o in parts]))

    held_out = among([*rule.held_out.treats])
    final = among([rule.in_sample.treats[0]] * len(scores.grids))
    if held_out is None or final is None:
        return None
    return held_out.widened(2 * (final - held_out).sampling_variance).as_gain(settings)


def _leaves(policy: Policy, scores: Scores) -> Iterator[AnswerLeaf]:
    grid, values = scores.grid, scores.sample.features.values
    if (found := as_tree(policy.rule)) is None:
        return
    for (path, treat), arm in zip(found[0].root.leaves(), found[1], strict=True):
        rows = rows_on(path, values)
        yield AnswerLeaf(
            condition=condition(path, policy.features),
            treat=bool(treat),
            arm=arm,
            share=grid.mean(rows),
            rows=int(rows.sum()),
            rows_treated=int((rows & (grid.arm == treat if treat else grid.arm > 0)).sum()),
            rows_control=int((rows & (grid.arm == 0)).sum()),
        )
