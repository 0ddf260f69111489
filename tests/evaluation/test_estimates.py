from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from scipy.stats import norm

from alpha_ewm.evaluation.estimates import Assignment, estimate_welfare
from alpha_ewm.nuisances.knots import place_knots, shortfalls
from alpha_ewm.scores.criteria import Tail
from alpha_ewm.scores.grid import build_grid
from tests.trials import grid_parts, naive_scores, random_grid, small_grids


@given(small_grids)
def test_standard_errors_are_those_of_the_row_scores(parts):
    rows = len(parts["outcome"])
    parts |= {"weights": np.ones(rows)}
    grid, rules = build_grid(**parts), (np.arange(rows) % 3 == 0, np.ones(rows))
    one, other = (estimate_welfare(grid, treat, 0.4) for treat in rules)
    g, h = (naive_scores(parts, treat, 0.4, grid.curve(treat).cutoff(0.4)) for treat in rules)
    assert one.se == pytest.approx(g.std(ddof=1) / np.sqrt(rows))
    assert (one - other).value == pytest.approx((g - h).mean())
    assert (one - other).se == pytest.approx((g - h).std(ddof=1) / np.sqrt(rows))


def test_weighted_and_clustered_errors_are_the_jackknife():
    clusters = np.random.default_rng(0).integers(8, size=90)
    parts = grid_parts(90, 0, weighted=True) | {"clusters": 2 * clusters}
    g, weights = naive_scores(parts, 1, 1, parts["knots"][-1]), parts["weights"]
    whole = np.average(g, weights=weights)
    without = np.array([np.average(g, weights=weights * (clusters != c)) for c in range(8)])
    found = estimate_welfare(build_grid(**parts), np.ones(90), 1)
    assert found.se == pytest.approx(np.sqrt(7 / 8 * ((without - whole) ** 2).sum()))
    assert found.interval(0.95)[1] - found.value == pytest.approx(2.3646 * found.se, rel=1e-4)


def test_the_spread_between_repeats_enters_the_standard_error():
    grids, treat = [random_grid(200, seed) for seed in range(3)], np.ones(200)
    singles = [estimate_welfare(grid, treat, 0.5) for grid in grids]
    pooled = Assignment.fixed(grids, treat).estimate(Tail(0.5))
    values = [one.value for one in singles]
    assert pooled.value == pytest.approx(np.mean(values))
    assert pooled.se**2 == pytest.approx(np.mean([one.se**2 for one in singles]) + np.var(values))


def test_intervals_cover_with_strongly_correlated_clusters():
    # Y is standard normal with 80% of its variance between clusters; W at α = 0.5 is −√(2/π).
    clusters, covered, covered_if_ignored = np.repeat(np.arange(60), 15), [], []
    for seed in range(600):
        rng = np.random.default_rng(seed)
        outcome = rng.normal(0, 0.8**0.5, 60)[clusters] + rng.normal(0, 0.2**0.5, 900)
        knots = place_knots(outcome, np.ones(900))
        model = np.tile(shortfalls(outcome, knots).mean(axis=0), (900, 1))
        grid = build_grid(
            outcome=outcome,
            treated=clusters % 2 == 0,
            weights=np.ones(900),
            clusters=clusters,
            propensity=np.full(900, 0.5),
            knots=knots,
            control_model=model,
            treated_model=model,
        )
        for hits, one in ((covered, grid), (covered_if_ignored, replace(grid, clusters=None))):
            low, high = estimate_welfare(one, np.ones(900), 0.5).interval(0.95)
            hits.append(low <= -np.sqrt(2 / np.pi) <= high)
    assert np.mean(covered) >= 0.92
    assert np.mean(covered_if_ignored) < 0.6


@pytest.mark.parametrize("alpha", [0.25, 1])
@pytest.mark.parametrize("logged", [False, True], ids=["2% controls", "logged chances"])
def test_a_gain_is_covered_where_few_rows_carry_it(alpha, logged):
    rng, rows, intervals = np.random.default_rng(0), 1500, []
    for _ in range(400):
        chance = rng.choice([0.02, 0.5, 0.98], rows) if logged else np.full(rows, 0.98)
        treated, outcome = rng.random(rows) < chance, rng.normal(size=rows)
        stands_for = 1 / np.where(treated, chance, 1 - chance)
        knots = np.quantile(outcome, np.linspace(0, 1, 17))
        models = np.broadcast_to(-norm.pdf(knots) - knots * norm.cdf(knots), (rows, 17))
        grid = build_grid(
            outcome=outcome,
            treated=treated,
            weights=np.ones(rows),
            clusters=None,
            propensity=chance,
            knots=knots,
            control_model=models,
            treated_model=models,
            response_weight=rows / np.bincount(treated, stands_for)[1 * treated],
        )
        every, none = (estimate_welfare(grid, np.full(rows, one), alpha) for one in (True, False))
        intervals.append((every - none).interval(0.95))
    low, high = np.transpose(intervals)
    assert np.mean((low <= 0) & (high >= 0)) > 0.925
    assert np.mean(high - low) < 1.4 * 2 * 1.96 * np.std((low + high) / 2)
