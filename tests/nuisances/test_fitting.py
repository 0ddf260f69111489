import io

import lightgbm
import numpy as np
import pandas as pd
import pytest
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression

from alpha_ewm import InputError, Study
from alpha_ewm.data.folds import split_folds
from alpha_ewm.data.sample_builder import build_sample
from alpha_ewm.data.table import read_table
from alpha_ewm.nuisances.boosting import booster_settings, fit_regressions, fit_shared
from alpha_ewm.nuisances.fold_fit import FoldFit, TrainingSample, fit_fold
from alpha_ewm.nuisances.models import DEFAULT_MODELS
from alpha_ewm.study.settings import FoldSettings, NuisanceSettings, ReadSettings, SampleSettings
from tests.trials import TRIAL, baseline, learn, learned, trial

pytestmark = pytest.mark.usefixtures("without_answers")


def first_fit(frame, **options):
    study = Study.of(**TRIAL | options)
    sample = build_sample(read_table(ReadSettings.of(study), frame), SampleSettings.of(study))
    fold = split_folds(sample, FoldSettings.of(study))[0]
    return fold, fit_fold(
        fold, TrainingSample.of(sample), NuisanceSettings.of(study), DEFAULT_MODELS
    )


def confounded(rows, chance):
    """The effect is 1, and x raises both the outcome and the chance of treatment."""
    rng = np.random.default_rng(0)
    x, z = rng.uniform(-2, 2, (2, rows))
    d = rng.uniform(size=rows) < chance(x)
    return pd.DataFrame({"y": 2 * x + d + rng.normal(size=rows), "d": d, "x": x, "z": z})


def test_one_booster_equals_a_booster_for_each_column():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(600, 3))
    targets = np.column_stack([values[:, 0] > 0, values[:, 1] ** 2]) + rng.normal(size=(600, 2))
    together = fit_regressions(values, targets, np.ones(600), seed=0).predict(values)
    for column in range(2):
        alone = lightgbm.train(
            booster_settings(600, 0), lightgbm.Dataset(values, targets[:, column]), 15
        )
        np.testing.assert_allclose(together[:, column], alone.predict(values), atol=1e-5)


def test_shared_trees_of_one_column_are_lightgbms_own():
    rng = np.random.default_rng(0)
    values, weights = rng.normal(size=(600, 3)), rng.uniform(0.5, 2, 600)
    values[:50, 0] = np.nan
    target = (values[:, 0] > 0) + values[:, 2] + rng.normal(size=600)
    shared = fit_shared(values, target[:, None], weights, seed=0)
    data = lightgbm.Dataset(values, target, weight=weights / weights.mean())
    alone = lightgbm.train(booster_settings(600, 0), data, len(shared.leaves))
    np.testing.assert_allclose(shared.predict(values)[:, 0], alone.predict(values), atol=1e-4)


def test_each_column_gets_the_mean_of_its_own_residuals_in_a_shared_leaf():
    rng = np.random.default_rng(0)
    values, weights = rng.normal(size=(600, 2)), rng.uniform(0.5, 2, 600)
    targets = np.column_stack([values[:, 0], np.ones(600), 1e-30 * values[:, 1] ** 2])
    shared = fit_shared(values, targets, weights, seed=0)
    fitted = np.tile(np.average(targets, axis=0, weights=weights), (600, 1))
    for leaves in shared.booster.predict(values, pred_leaf=True).T:
        for rows in (leaves == leaf for leaf in set(leaves)):
            fitted[rows] += 0.2 * np.average((targets - fitted)[rows], 0, weights[rows])
    units = np.abs(targets).max(axis=0)
    np.testing.assert_allclose(shared.predict(values) / units, fitted / units, atol=1e-5)
    assert ((targets - fitted).std(axis=0) <= 0.6 * targets.std(axis=0)).all()


@pytest.mark.usefixtures("afresh")
def test_a_fold_is_predicted_without_its_own_outcomes():
    frame = trial(600)
    fold, fit = first_fit(frame)
    rows = np.flatnonzero(fold.held_out)
    frame.loc[rows, "y"] = frame["y"].to_numpy()[rows[::-1]]
    np.testing.assert_array_equal(first_fit(frame)[1].shortfalls, fit.shortfalls)


def test_a_fit_survives_a_file_without_pickle():
    fit, file = first_fit(trial(400), propensity="estimate")[1], io.BytesIO()
    np.savez(file, **vars(fit))
    file.seek(0)
    back = FoldFit(**np.load(file, allow_pickle=False))
    assert list(back.candidates) == ["constant", "logistic", "boosted", "flexible"]
    np.testing.assert_equal(vars(back), vars(fit))


@pytest.mark.parametrize(
    ("chance", "winner"),
    [
        (lambda x: 1 / (1 + np.exp(-x)), "logistic"),
        (lambda x: np.where(np.abs(x) < 1, 0.2, 0.8), "boosted"),
    ],
)
def test_the_propensity_model_with_the_least_loss_is_chosen(chance, winner):
    fit = learn(confounded(3000, chance), propensity="estimate").record.nuisances
    assert fit.propensity_source == winner
    assert fit.propensity_log_loss[winner] < fit.propensity_log_loss["constant"] - 0.05


@pytest.mark.parametrize(
    ("outcome_model", "propensity_model", "is_right"),
    [
        (DummyRegressor(), LogisticRegression(), True),
        (LinearRegression(), DummyClassifier(), True),
        (DummyRegressor(), DummyClassifier(), False),
    ],
)
def test_one_right_model_is_enough(outcome_model, propensity_model, is_right):
    results = learn(
        confounded(6000, lambda x: 1 / (1 + np.exp(-x))),
        propensity="estimate",
        outcome_model=outcome_model,
        propensity_model=propensity_model,
    )
    effect = baseline(results, "treat_all", 1).gains["treat_none"]
    assert (abs(effect.gain - 1) < 3 * effect.se) == is_right
    assert results.record.nuisances.outcome_model == type(outcome_model).__name__


def test_covariates_that_are_noise_cost_no_precision():
    rng, cluster = np.random.default_rng(0), np.arange(2400) // 60
    x, z, shock = rng.normal(size=(3, 40))[:, cluster]
    frame = pd.DataFrame({"y": shock + rng.normal(size=2400), "d": cluster % 2, "x": x, "z": z})
    ours, unadjusted = (
        baseline(learn(frame.assign(c=cluster), cluster="c", **options), "treat_all", 1)
        for options in ({}, {"outcome_model": DummyRegressor()})
    )
    assert ours.gains["treat_none"].se < 1.02 * unadjusted.gains["treat_none"].se


@pytest.mark.usefixtures("afresh")
def test_the_seed_fixes_an_unseeded_estimator():
    forest = RandomForestRegressor(n_estimators=1, max_depth=2)
    once, again = (learn(trial(300), outcome_model=forest, folds=2).to_dict() for _ in range(2))
    assert once == again


def test_a_regressor_is_refused_as_a_propensity_model():
    with pytest.raises(InputError, match="predict_proba"):
        learn(trial(), propensity="estimate", propensity_model=LinearRegression())


def test_ipw_scores_use_no_outcome_model():
    frame = trial()
    ipw, robust = (
        baseline(learn(frame, score=s), "treat_all", 1) for s in ("ipw", "doubly_robust")
    )
    assert ipw.welfare == pytest.approx(frame["y"][frame["d"] == 1].mean())
    assert ipw.se > 2 * robust.se


@pytest.mark.parametrize("options", [{"score": "plug_in"}, {"shrinkage": 0.7}])
def test_leaning_on_the_models_steers_the_search_and_not_the_figures(options):
    frame = trial(effect=lambda x, z: 0.3 * x)
    plain, leaning = (learn(frame, policy_classes="tree", **more) for more in ({}, options))
    assert leaning.record.baselines == plain.record.baselines
    steered = learned(leaning, "tree-1").in_sample
    assert steered.welfare < learned(plain, "tree-1").in_sample.welfare
    assert steered.bracket is None


@pytest.mark.parametrize("fitting", [fit_regressions, fit_shared])
def test_a_covariate_that_never_varies_leaves_the_models_constant(fitting):
    fit = fitting(np.ones((100, 1)), np.arange(100.0)[:, None], np.ones(100), seed=0)
    assert fit.predict(np.ones((2, 1))).tolist() == [[49.5], [49.5]]
