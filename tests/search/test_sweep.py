from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from alpha_ewm import Study
from alpha_ewm.data.encoding import build_features
from alpha_ewm.scores.criteria import Gini, Quantile, Tail
from alpha_ewm.scores.grid import build_grid
from alpha_ewm.search.problem import SearchProblem
from alpha_ewm.study.settings import SearchSettings
from tests.trials import TRIAL, grid_parts, learn, learned, naive_welfare, small_grids, trial

SETTINGS = SearchSettings.of(Study.of(**TRIAL))


def problem_of(grid, **columns):
    return SearchProblem(
        grid, grid, build_features(pd.DataFrame(columns), list(columns)), None, SETTINGS
    )


def best_treatment(problem, policy_class, criterion):
    solution = problem.solve(policy_class, [criterion])[criterion]
    return solution.rule.assign(problem.features.values), solution.exact


@settings(max_examples=15)
@given(small_grids, st.sampled_from([0.2, 0.6, 1.0]))
def test_sweep_beats_every_threshold_at_every_knot(parts, alpha):
    x = np.arange(len(parts["outcome"])) % 5.0
    treat, exact = best_treatment(problem_of(build_grid(**parts), x=x), "threshold", Tail(alpha))
    rules = [side for cut in range(5) for side in (x > cut, x <= cut)]
    on_knots = max(naive_welfare(parts, rule, alpha, etas=parts["knots"]) for rule in rules)
    anywhere = max(naive_welfare(parts, rule, alpha) for rule in rules)
    assert exact
    assert on_knots - 1e-7 <= naive_welfare(parts, treat, alpha) <= anywhere + 1e-7


@pytest.mark.parametrize("policy_class", ["threshold", "linear", "tree"])
def test_integer_weights_equal_repeated_rows(policy_class):
    grid = build_grid(**grid_parts(120, 5, weighted=True))
    x, z = np.random.default_rng(0).normal(size=(2, 120)).round(1)
    copies = np.repeat(np.arange(120), grid.weights.astype(int))
    repeated = replace(grid.take(copies), weights=np.ones(len(copies)))
    for tail in (Tail(0.3), Tail(1.0)):
        once, _ = best_treatment(problem_of(grid, x=x, z=z), policy_class, tail)
        again, _ = best_treatment(
            problem_of(repeated, x=x[copies], z=z[copies]), policy_class, tail
        )
        assert tail.value(grid.curve(once)) == pytest.approx(tail.value(repeated.curve(again)))
        assert once[copies].tolist() == again.tolist()


def test_a_tie_on_the_tail_goes_to_the_higher_mean():
    # Group 0 holds the whole tail and loses from treatment. Group 1 lies above it and gains.
    group, treated = np.repeat([0.0, 1.0], 40), np.arange(80) % 2 == 0
    outcome = np.where(group == 0, np.arange(80) / 40 - treated, 10 + 5 * treated)
    parts = grid_parts(80, 0) | {"outcome": outcome, "treated": treated}
    knots, nothing = np.unique(outcome), np.zeros((80, len(np.unique(outcome))))
    parts |= {"knots": knots, "control_model": nothing, "treated_model": nothing}
    grid = build_grid(**parts | {"propensity": np.full(80, 0.5)})
    treat, _ = best_treatment(problem_of(grid, group=group), "threshold", Tail(0.25))
    assert grid.curve(treat).welfare(0.25) == pytest.approx(grid.curve(group < 0).welfare(0.25))
    assert treat.tolist() == (group == 1).tolist()


@pytest.mark.parametrize("k", [2, 3, 5, 30])
def test_gini_welfare_equals_the_rank_weighted_mean(k):
    parts = grid_parts(4000, 0)
    grid = build_grid(**parts | {"propensity": parts["treated"].astype(float)})
    rank_weights = -np.diff((1 - np.linspace(0, 1, 4001)) ** (k - 1))
    expected = np.sort(parts["outcome"]) @ rank_weights
    assert Gini(k).value(grid.curve(grid.treated)) == pytest.approx(expected, abs=0.003)


def test_quantile_and_its_standard_error_match_the_textbook():
    parts = grid_parts(20_000, 0)
    grid = build_grid(**parts | {"propensity": parts["treated"].astype(float)})
    curve, median = grid.curve(grid.treated), Quantile(0.5)
    assert median.value(curve) == pytest.approx(np.median(parts["outcome"]), abs=0.002)
    spread = median.row_scores(grid, grid.treated, curve).std()
    assert spread == pytest.approx(np.sqrt(np.pi / 2), rel=0.08)


def test_each_criterion_is_served_best_by_its_own_rule():
    frame = trial(4000, effect=lambda x, z: 0.8 * x + 0.3)
    frame["y"] += frame["d"] * np.random.default_rng(1).normal(0, 3, 4000)
    results = learn(frame, gini=[3], quantiles=[0.25])
    others = {one.criterion: one for one in results.record.other_policies}
    assert list(others) == ["gini-3", "quantile-0.25"]
    assert len(results.record.cross_criteria) == 16
    assert min(cell.loss for cell in results.record.cross_criteria) >= -1e-9
    # Treatment adds risk, so the more a criterion cares for the bottom, the fewer it treats.
    tail, mean = (learned(results, f"threshold-{alpha}").share_treated for alpha in ("0.25", "1"))
    assert tail <= others["gini-3"].share_treated < mean
    assert not others["gini-3"].exact
