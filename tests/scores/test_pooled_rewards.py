import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from alpha_ewm.data.encoding import build_features
from alpha_ewm.nuisances.knots import place_knots
from alpha_ewm.scores.grid import build_grid
from alpha_ewm.scores.pooled_rewards import pool_rewards
from tests.scores.naive_smoother import pooled_reward

OUTCOMES = {
    "shift": lambda x, z, d, e, u: z + d * 0.5 * x + e,
    "large shift": lambda x, z, d, e, u: z + d * (4 + 3 * x) + e,
    "spread": lambda x, z, d, e, u: z + np.exp(0.5 * d * np.sign(x)) * e,
    "shock": lambda x, z, d, e, u: z / 2 + e - 5 * (u < expit(-2.5 - 1.5 * d * np.sign(x))),
    "zeros": lambda x, z, d, e, u: (u > expit(-2 - d * x)) * np.exp(z / 2 + e / 2),
    "binary": lambda x, z, d, e, u: 1.0 * (u < expit(z + d * x)),
    "floor": lambda x, z, d, e, u: np.maximum(z + e, np.where(d * x > 0, -0.3, -9)) - 0.2 * d,
}


def pooled_for(outcome, treated, chance, weights, frame):
    knots = place_knots(outcome, weights)
    blank = np.zeros((len(outcome), len(knots)))
    grid = build_grid(
        outcome=outcome,
        treated=treated,
        weights=weights,
        clusters=None,
        propensity=chance,
        knots=knots,
        control_model=blank,
        treated_model=blank,
    )
    return pool_rewards(grid, build_features(frame, list(frame)), []), knots


@pytest.mark.parametrize("name", ["large shift", "shock", "zeros"])
def test_pooled_rewards_are_those_of_the_manuals_equations(name, monkeypatch):
    monkeypatch.setattr("alpha_ewm.scores.susie.NEGLIGIBLE", np.inf)
    rng, rows = np.random.default_rng(0), 200
    (x, z, e), level = rng.normal(size=(3, rows)), np.arange(rows) % 3
    chance, weights = rng.choice([0.3, 0.6], rows), rng.integers(1, 3, rows).astype(float)
    treated = rng.random(rows) < chance
    outcome = OUTCOMES[name](x, 2 * z + level, treated, e, rng.random(rows))
    frame = pd.DataFrame({"x": x, "z": z, "k": pd.Categorical(np.array(list("abc"))[level])})
    cutoff, columns = np.quantile(outcome, 0.4), np.column_stack([x, z, np.eye(3)[level]])
    expected = pooled_reward(outcome, treated, chance, weights, columns, [level], cutoff)
    found = pooled_for(outcome, treated, chance, weights, frame)[0].at(cutoff)
    np.testing.assert_allclose(found, expected, atol=0.002 * expected.std())


def errors_over_allowed(outcome_of, seed, rows=5000):
    """In the tail, and in the mean."""
    rng = np.random.default_rng(seed)
    x, z, idle, e = rng.normal(size=(4, rows))
    chance = 0.25 + 0.5 * expit(2 * z)
    treated = rng.random(rows) < chance
    outcome = outcome_of(x, z, treated, e, rng.random(rows))
    frame = pd.DataFrame({"x": x, "z": z, "idle": idle})
    pooled, knots = pooled_for(outcome, treated, chance, np.ones(rows), frame)
    noise = rng.normal(size=(400, 1)), rng.random((400, 1))
    for cutoff in (max(np.quantile(outcome, 0.25), knots[1]), knots[-1]):
        by_arm = [np.minimum(outcome_of(x, z, arm, *noise), cutoff).mean(axis=0) for arm in (0, 1)]
        truth, found = by_arm[1] - by_arm[0], pooled.at(cutoff)
        yield np.mean((found - truth) ** 2) / (0.2 * np.mean(truth**2) + 1e-3 * outcome.var())


@pytest.mark.parametrize("name", OUTCOMES)
def test_pooled_rewards_are_near_the_true_ones_in_most_samples(name):
    errors = [list(errors_over_allowed(OUTCOMES[name], seed)) for seed in range(7)]
    assert np.median(errors, axis=0).max() < 1
