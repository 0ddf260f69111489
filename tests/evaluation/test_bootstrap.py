from dataclasses import replace

import numpy as np
import pytest

from alpha_ewm import Study
from alpha_ewm.data.table import read_table
from alpha_ewm.evaluation import bootstrap
from alpha_ewm.evaluation.bootstrap import Draws, half_widths, perturbed_weights, run_draws
from alpha_ewm.pipeline.steps import score_table
from alpha_ewm.scores.criteria import Tail
from alpha_ewm.search.class_learner import ClassLearner
from alpha_ewm.search.learners import Split
from alpha_ewm.search.problem import SearchProblem
from alpha_ewm.search.sweep import Pool, sweep
from alpha_ewm.study.settings import BootstrapSettings, ReadSettings
from tests.trials import TRIAL, estimate, learned, random_grid, trial


@pytest.mark.parametrize("policy_class", ["threshold", "linear", "tree"])
def test_the_quick_search_gives_the_interval_of_the_full_one(policy_class):
    study = Study.of(**TRIAL, alphas=[0.25, 1], policy_classes=policy_class, bootstrap=20)
    frame = trial(400, effect=lambda x, z: 0.5 * x)
    scores = score_table(read_table(ReadSettings.of(study), frame), study)
    settings, tails = BootstrapSettings.of(study), [Tail(0.25), Tail(1.0)]
    found = ClassLearner(policy_class, tails, settings.search).learn(Split(scores, None))
    draws = Draws(policy_class, range(20), tuple(one.rule for one in found.values()))
    quick = run_draws(draws, scores, settings)

    problem = SearchProblem.of(scores.sample, scores.grid, settings.search)
    solver, full = problem.solver(policy_class), []
    for number in draws.numbers:
        pool = Pool(scores.grid, problem.features.values, perturbed_weights(scores.grid, 0, number))
        sweep(solver, pool, tails)
        full.append([tail.value(pool.best(tail).curve) for tail in tails])
    for column, tail in enumerate(tails):
        optimum = tail.value(scores.grid.curve(found[tail].treat))
        widths = [
            half_widths(scores.grid, optimum, one[:, column], 0.95)
            for one in (quick, np.array(full))
        ]
        assert widths[0] == pytest.approx(widths[1], rel=0.04)


def test_with_one_rule_and_the_mean_the_uniform_interval_is_walds():
    frame = trial(effect=lambda x, z: 20)
    figures = learned(
        estimate(frame, policy_classes="simple", alphas=[1], bootstrap=1500), "simple-1"
    )
    own = figures.in_sample
    assert own.uniform[1] - own.welfare == pytest.approx(1.96 * own.se, rel=0.07)
    assert own.welfare - own.uniform_one_sided[0] == pytest.approx(1.645 * own.se, rel=0.09)
    assert own.uniform_one_sided[1] is None


def test_a_cluster_shares_one_multiplier_and_the_weights_keep_their_sum():
    grid = replace(random_grid(60, 0, weighted=True), clusters=np.arange(60) // 6)
    weights = perturbed_weights(grid, seed=0, draw=3)
    assert weights.sum() == pytest.approx(grid.weights.sum())
    assert len(np.unique((weights / grid.weights).round(9))) == 10


def test_a_costly_bootstrap_is_left_out_with_its_reason_unless_insisted_on(monkeypatch):
    monkeypatch.setattr(bootstrap, "MOST_SECONDS", 0)
    skipped, insisted = (
        learned(estimate(trial(), bootstrap=40, search=search), "threshold-1").in_sample
        for search in ("auto", "exact")
    )
    assert skipped.uniform is None
    assert 'search = "exact"' in skipped.uniform_note
    assert insisted.uniform[0] < insisted.welfare < insisted.uniform[1]


def test_too_few_draws_get_a_warning():
    assert any("too few" in text for text in estimate(trial(), bootstrap=5).record.warnings)
