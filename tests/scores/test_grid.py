import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from alpha_ewm.scores.grid import build_grid
from tests.trials import grid_parts, naive_scores, naive_welfare, random_grid, small_grids

alphas = st.sampled_from([0.03, 0.25, 0.5, 0.9, 1.0])


@given(small_grids, alphas, st.integers(0, 999), st.booleans(), st.booleans())
def test_welfare_equals_the_best_of_every_cutoff(parts, alpha, seed, lottery, perturbed):
    rng, rows = np.random.default_rng(seed), len(parts["outcome"])
    treat = rng.uniform(size=rows) if lottery else rng.integers(2, size=rows).astype(float)
    noise = 3 * rng.normal(size=rows)
    weights = parts["weights"] + perturbed * (noise - noise.mean())
    curve = build_grid(**parts).curve(treat, weights)

    assert curve.welfare(alpha) == pytest.approx(naive_welfare(parts, treat, alpha, weights))
    at_cutoff = naive_scores(parts, treat, alpha, curve.cutoff(alpha))
    assert np.average(at_cutoff, weights=weights) == pytest.approx(curve.welfare(alpha))


@given(small_grids, st.floats(-3, 6))
def test_reward_is_the_difference_of_the_two_scores(parts, eta):
    expected = naive_scores(parts, 1, 1, eta) - naive_scores(parts, 0, 1, eta)
    np.testing.assert_allclose(build_grid(**parts).reward(eta), expected, atol=1e-10)


def test_below_is_minus_the_slope_of_the_shortfall():
    grid = random_grid(40, 1, ties=True)
    treat = np.arange(40) % 3 == 0
    for eta in (-3.0, 0.0, 0.5, 2.0):
        slope = (grid.shortfall(treat, eta + 1e-6) - grid.shortfall(treat, eta)) / 1e-6
        np.testing.assert_allclose(grid.below(treat, eta), -slope, atol=1e-6)
    assert grid.below(treat, 6.0).tolist() == [1.0] * 40


def test_with_everyone_following_the_rule_welfare_is_the_mean_of_the_lowest():
    parts = grid_parts(40, 2)
    parts |= {"propensity": np.where(parts["treated"], 1.0, 0.0)}
    curve = build_grid(**parts).curve(parts["treated"])
    assert curve.welfare(0.25) == pytest.approx(np.sort(parts["outcome"])[:10].mean())
    assert curve.welfare(1) == pytest.approx(parts["outcome"].mean())


def test_full_shrinkage_gives_the_plug_in_scores():
    parts = grid_parts(30, 3)
    plug_in = build_grid(**parts).shrunk(
        np.stack([parts["control_model"], parts["treated_model"]]), 1.0
    )
    expected = parts["treated_model"][:, 4] - parts["control_model"][:, 4]
    np.testing.assert_allclose(plug_in.reward(parts["knots"][4]), expected)


@given(st.integers(0, 10**6))
def test_outcomes_that_differ_only_by_rounding_do_not_hide_the_best_cutoff(seed):
    parts, rng = grid_parts(200, seed), np.random.default_rng(seed)
    parts["outcome"][2:] = 0.1 * rng.integers(-9, 9, 198) + 0.1 * rng.integers(0, 9, 198)
    treat = rng.random(200) < 0.5
    for alpha in (0.1, 0.25, 0.5):
        assert build_grid(**parts).curve(treat).welfare(alpha) == pytest.approx(
            naive_welfare(parts, treat, alpha, etas=np.union1d(parts["outcome"], parts["knots"]))
        )
