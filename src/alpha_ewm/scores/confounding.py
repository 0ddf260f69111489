"""A test for confounding that the models have left behind, although the covariates hold it.

The bias of a doubly robust score is the product of two errors. A learner of another kind looks for
what the outcome models missed, and the test asks whether the propensity weights balance that.
"""

from collections.abc import Iterator

import numpy as np
from sklearn.ensemble import ExtraTreesRegressor

from alpha_ewm.checks.expectations import ValuesBetween
from alpha_ewm.checks.requirement import Requirement, name_some
from alpha_ewm.common.arrays import Floats, Indices
from alpha_ewm.data.text import quoted
from alpha_ewm.scores.building import Scores

MOST_Z = 3.0
MOST_ROWS = 20_000
TREES = 40


def confounding_requirements(scores: Scores) -> Iterator[Requirement]:
    sample, grid = scores.sample, scores.grid
    if sample.propensity is not None:
        return
    seen = np.flatnonzero(sample.observed)
    rows = np.sort(np.random.default_rng(0).permutation(seen)[:MOST_ROWS])
    units = rows if grid.clusters is None else grid.clusters[rows]
    half = np.random.default_rng(0).permutation(units.max() + 1)[units] % 2 == 0
    if half.all() or not half.any():
        return
    residuals = _residuals(scores, rows)
    values = np.column_stack([_as_numbers(scores, rows), grid.propensity[rows]])
    missed, importance = np.empty_like(residuals), np.zeros(values.shape[1])
    for side in (half, ~half):
        forest = ExtraTreesRegressor(
            TREES, min_samples_leaf=10, max_features=min(values.shape[1], 15), random_state=0
        )
        forest.fit(values[side], residuals[side], sample.weights[rows][side])
        missed[~side] = forest.predict(values[~side])
        importance += forest.feature_importances_
    balance = np.where(grid.treated, 1, -1)[rows] * (grid.inverse_propensity * grid.weights)[rows]
    parts = balance[:, None] * (missed - missed.mean(axis=0))
    totals = np.array([np.bincount(units, part) for part in parts.T])
    z = float(np.max(np.abs(totals.sum(axis=1)) / np.sqrt(np.square(totals).sum(axis=1) + 1e-300)))
    telling = np.argsort(-importance[:-1], kind="stable")[:3]
    yield Requirement(
        "confounding_removed",
        "warning",
        np.array([z]),
        ValuesBetween(high=MOST_Z),
        "A second learner finds no imbalance in what the outcome models missed.",
        f"The models leave confounding behind: the arms differ by {z:.1f} standard errors in what "
        "the outcome models missed, so the gains are biased. A second learner found it mostly in "
        f"{name_some([quoted(sample.covariates.specs[at].name) for at in telling])}. Add terms of "
        'those to "covariates", such as a product, or pass better models to `learn`.',
    )


def _residuals(scores: Scores, rows: Indices) -> Floats:
    """At a low knot and at the top one, centred in each arm and standardised."""
    residuals, arm = scores.residuals[rows], scores.sample.arm[rows]
    for code in np.unique(arm):
        residuals[arm == code] -= residuals[arm == code].mean(axis=0)
    return residuals / np.maximum(residuals.std(axis=0), 1e-300)


def _as_numbers(scores: Scores, rows: Indices) -> Floats:
    covariates = scores.sample.covariates
    values = covariates.values[rows]
    fills = np.array([spec.low - 1 for spec in covariates.specs])
    values = np.where(np.isnan(values), fills, values)
    # The learner works in single precision.
    return (values - values.mean(axis=0)) / np.maximum(values.std(axis=0), 1e-300)
