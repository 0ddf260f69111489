import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.linear_model import Ridge

from alpha_ewm.nuisances.calibration import calibrated
from alpha_ewm.nuisances.flexible import PARTS, PENALTIES, _ridge
from alpha_ewm.nuisances.location_shift import _starts
from tests.checks.trials import failed
from tests.trials import baseline, learn

pytestmark = pytest.mark.usefixtures("without_answers")

CONFOUNDERS = {
    "product": lambda people: people["x"] * people["z"],
    "levels": lambda people: np.random.default_rng(1).normal(size=200)[people["code"]],
    "three ways": lambda people: people["x"] * people["z"] * people["u"],
    "ripples": lambda people: 2 * np.sin(4 * people["x"]) * np.sin(3 * people["z"]),
}


def records(kind, rows, **options):
    """Treatment does nothing, and every confounder is a covariate."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(rows, 5)), columns=list("xzuvw"))
    frame["code"] = rng.integers(200, size=rows)
    hidden = CONFOUNDERS[kind](frame)
    frame = frame.assign(
        d=rng.random(rows) < 0.1 + 0.8 * expit(2 * hidden), y=2 * hidden + rng.normal(size=rows)
    )
    columns = {"covariates": "x,z,u,v,w,code", "categories": "code", "policy_classes": "simple"}
    return learn(frame, propensity="estimate", **columns | options)


def z_scores(results):
    gains = (baseline(results, "treat_all", alpha).gains["treat_none"] for alpha in (0.25, 1))
    return [abs(gain.gain) / gain.se for gain in gains]


@pytest.mark.parametrize("kind", ["product", "levels"])
def test_confounding_by_a_product_or_by_many_levels_is_removed(kind):
    results = records(kind, 6000)
    assert max(z_scores(results)) < 2.5
    assert "confounding_removed" not in failed(results.record.checks)


@pytest.mark.parametrize(("kind", "name"), [("three ways", '"u"'), ("ripples", '"z"')])
def test_confounding_that_is_left_is_warned_of_by_name(kind, name):
    results = records(kind, 2000)
    assert max(z_scores(results)) > 4
    assert name in failed(results.record.checks, "warning")["confounding_removed"]


def test_the_users_own_models_are_tested_too():
    results = records(
        "product", 1500, outcome_model=DummyRegressor(), propensity_model=DummyClassifier()
    )
    assert "confounding_removed" in failed(results.record.checks, "warning")


def test_the_ridge_path_is_that_of_scikit_learn():
    rng, part = np.random.default_rng(0), np.arange(200) % PARTS
    matrix, weights = rng.normal(size=(200, 30)), rng.uniform(0.5, 2, 200)
    target = 0.3 * matrix[:, :5].sum(axis=1) + rng.normal(size=200)

    def held_out(penalty):
        predicted = np.empty(200)
        for rows in (part == one for one in range(PARTS)):
            fit = Ridge(penalty, fit_intercept=False).fit(
                matrix[~rows], target[~rows], weights[~rows]
            )
            predicted[rows] = fit.predict(matrix[rows])
        return predicted

    best = min(map(held_out, PENALTIES), key=lambda predicted: weights @ (target - predicted) ** 2)
    np.testing.assert_allclose(_ridge(matrix, target, weights, part)[1][np.arange(200), part], best)


def test_a_shifted_start_is_the_mean_shortfall_over_the_residuals():
    # Every level meets every residual, so the shift is exactly right and keeps its full weight.
    residuals, knots, new = (
        np.array([-2.0, 0.5, 1.5]),
        np.array([-1.0, 0.7, 9]),
        np.array([-0.3, 2]),
    )
    level = np.repeat([-1.0, 0, 2], 3)
    outcome = level + np.tile(residuals, 3)
    found = _starts(
        outcome, np.ones(9), np.minimum(outcome[:, None] - knots, 0), knots, level, new
    )[1]
    np.testing.assert_allclose(
        found, np.minimum(new[:, None, None] + residuals - knots[:, None], 0).mean(axis=2)
    )


def blend(predicted, event):
    candidates = {"constant": np.full((1, len(event)), event.mean()), "model": predicted[None]}
    return calibrated(candidates, event, np.ones(len(event)), np.ones(len(event), dtype=bool))[0]


def test_calibration_mends_a_cautious_model_and_discards_a_useless_one():
    rng = np.random.default_rng(0)
    truth = rng.uniform(0.1, 0.9, 20_000)
    event = rng.random(20_000) < truth
    np.testing.assert_allclose(blend(expit(logit(truth) / 2), event), truth, atol=0.02)
    assert np.ptp(blend(truth[::-1], event)) == 0


def test_calibration_finds_people_who_are_never_treated():
    predicted = np.linspace(0.05, 0.6, 5000)
    event = (np.random.default_rng(0).random(5000) < 0.35) & (predicted > 0.12)
    assert blend(predicted, event)[predicted < 0.12].max() < 0.02


def test_calibration_finds_a_chance_that_falls_no_further():
    rng = np.random.default_rng(0)
    line = rng.normal(0.5, 2, 20_000)
    truth = np.maximum(expit(line), 0.2)
    found = blend(expit(line), rng.random(20_000) < truth)
    assert found.min() == pytest.approx(0.2, abs=0.04)
