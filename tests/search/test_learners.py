"""Any learner is cross-fitted and evaluated by the same code."""

from dataclasses import dataclass

import numpy as np
import pytest

from alpha_ewm import Policy, Study
from alpha_ewm.common.arrays import assignment
from alpha_ewm.evaluation.evaluated import evaluate_rules
from alpha_ewm.evaluation.rules import AssignedRule, collect_rules
from alpha_ewm.pipeline.steps import Steps, read_sample, score_sample
from alpha_ewm.policies.fixed import SimpleRule
from alpha_ewm.scores.criteria import MEAN, Tail
from alpha_ewm.search.learners import Fitted, cross_fit
from alpha_ewm.study.settings import InferenceSettings, PolicySettings
from tests.trials import QUICK, THREE, TRIAL, three_arms, trial

DESIGNS = {
    "plain": (trial, {}),
    "repeats, weights and clusters": (trial, {"repeats": 2, "weights": "w", "cluster": "school"}),
    "three arms": (three_arms, THREE),
}


@pytest.fixture(scope="module", params=DESIGNS)
def scored(request):
    draw, options = DESIGNS[request.param]
    frame = draw(600).assign(school=np.arange(600) // 10, w=1 + np.arange(600) % 3)
    study = Study.of(**TRIAL | QUICK | options)
    return study, score_sample(read_sample(study, frame), study, Steps.plain(study))[0]


@dataclass(frozen=True)
class Memoriser:
    """Gives the first treatment to the rows that it has seen gain from it, and to no others."""

    label = "memoriser"

    def learn(self, split):
        gained = np.atleast_2d(split.grid.mean_reward)[0] > 0
        treat = assignment(gained & split.training, len(split.grid.in_arms))
        return {MEAN: Fitted("simple", SimpleRule(treat=False), treat[..., split.assigned])}


@dataclass(frozen=True)
class Stamper:
    """Assigns the number of its fold, and has a rule for a tail only on all rows."""

    label = "stamper"

    def learn(self, split):
        stamp = np.full(split.grid.treated.shape, -1.0 if split.fold is None else split.fold)
        fit = Fitted("", None, stamp[..., split.assigned])
        return {MEAN: fit} | ({Tail(0.5): fit} if split.fold is None else {})


def test_each_row_is_assigned_by_its_own_folds_rule_in_each_repeat(scored):
    _, scores = scored
    fits = cross_fit([Memoriser(), Stamper()], scores)[Stamper()]
    held_out = fits[MEAN].held_out()
    assert len(held_out) == len(scores.grids)
    for at, fold in enumerate(scores.folds):
        assert np.all(held_out[fold.repeat][..., fold.held_out] == at)
    assert np.all(fits[MEAN].final.treat == -1)
    assert fits[Tail(0.5)].folds == []


def test_the_final_rule_can_be_left_out(scored):
    _, scores = scored
    fits = cross_fit([Stamper()], scores, final=False)[Stamper()]
    assert (list(fits), list(fits[MEAN].fits)) == ([MEAN], list(range(len(scores.folds))))


def test_a_learner_that_only_memorises_shines_in_sample_and_gains_nothing_held_out(scored):
    study, scores = scored
    fit = cross_fit([Memoriser()], scores)[Memoriser()][MEAN]
    policy = Policy("memory", "simple", 1.0, (), fit.final.rule)
    rule = AssignedRule.of(policy, "estimator", MEAN, fit)
    rules = collect_rules(scores, {}, None, PolicySettings.of(study))
    [found] = evaluate_rules([rule], MEAN, rules, scores.sample, InferenceSettings.of(study))
    assert rule.in_sample.estimate(MEAN).value > found.held_out.welfare + 1
    assert found.share_treated > 0.3
    assert (found.held_out.share_treated, found.held_out.gains["treat_none"].gain) == (0, 0)
    # Its folds' rules are the baseline, so all of its error is that of an unstable rule.
    apart = rule.final.estimate(MEAN) - rules.baselines[0].estimate(MEAN)
    assert found.held_out.gains["treat_none"].se ** 2 == pytest.approx(2 * apart.sampling_variance)
