"""Small LightGBM regressions, one for each column of a target, grown in one booster."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from alpha_ewm.common.arrays import Floats
from alpha_ewm.data.features import Features
from alpha_ewm.nuisances.openmp import lightgbm

# Past this, more rows no longer improve models of this size, and only cost time.
MOST_TRAINING_ROWS = 200_000
PREDICTED_AT_ONCE = 50_000


def booster_settings(rows: int, seed: int) -> dict[str, Any]:
    """Few leaves on little data: an overfitted model makes the scores noisier, not better."""
    return {
        "num_leaves": int(np.clip(6 * (rows / 5000) ** 0.3, 6, 31)),
        "min_data_in_leaf": int(np.clip(rows // 8, 10, 50)),
        "learning_rate": 0.2,
        "max_bin": int(np.clip(rows // 16, 31, 255)),
        "min_data_per_group": 20,
        "feature_pre_filter": False,
        # One thread each: folds run side by side, and the sums do not depend on the core count.
        "num_threads": 1,
        "force_col_wise": True,
        "deterministic": True,
        "seed": seed,
        "verbosity": -1,
    }


def category_columns(covariates: Features) -> list[int]:
    return [index for index, spec in enumerate(covariates.specs) if spec.kind == "category"]


def training_rows(rows: int, seed: int) -> Any:
    """Every row, or a random `MOST_TRAINING_ROWS` of them."""
    if rows <= MOST_TRAINING_ROWS:
        return slice(None)
    return np.sort(np.random.default_rng(seed).choice(rows, MOST_TRAINING_ROWS, replace=False))


@dataclass(frozen=True)
class Regressions:
    """Column k is predicted by `centre[k] + scale[k] ×` the booster's k-th output."""

    booster: lightgbm.Booster
    centre: Floats
    scale: Floats

    def predict(self, values: Floats) -> Floats:
        predicted = np.empty((len(values), len(self.centre)))
        for start in range(0, len(values), PREDICTED_AT_ONCE):
            rows = slice(start, start + PREDICTED_AT_ONCE)
            some = np.ascontiguousarray(values[rows])
            raw = np.asarray(self.booster.predict(some, raw_score=True, num_threads=1))
            predicted[rows] = self.centre + self.scale * raw.reshape(len(some), -1)
        return predicted

    def trees(self, output: int) -> list[dict[str, Any]]:
        """The root of each tree of one output, in LightGBM's nested form."""
        return self._roots[output :: len(self.centre)]

    @cached_property
    def _roots(self) -> list[dict[str, Any]]:
        return [tree["tree_structure"] for tree in self.booster.dump_model()["tree_info"]]


def fit_regressions(
    values: Floats, targets: Floats, weights: Floats, seed: int, categories: Sequence[int] = ()
) -> Regressions:
    """Least squares on each column of `targets`.

    The columns are the classes of a multi-class booster with our own gradient. That gives the
    trees of separate boosters, at a small part of their overhead.
    """
    kept = training_rows(len(values), seed)
    values, targets, weights = values[kept], targets[kept], weights[kept]
    rows, columns = targets.shape
    centre = np.average(targets, axis=0, weights=weights)
    # LightGBM works in single precision, so the targets are brought to unit scale.
    scale = targets.std(axis=0)
    standard = np.asfortranarray((targets - centre) / np.where(scale > 0, scale, 1), np.float32)
    curvature = np.asfortranarray(
        np.broadcast_to((weights / weights.mean())[:, None], targets.shape), np.float32
    )

    def squared_error(predicted: Floats, _: lightgbm.Dataset) -> tuple[Any, Any]:
        gradient = predicted.reshape(rows, columns).astype(np.float32, order="F")
        gradient -= standard
        gradient *= curvature
        return gradient.ravel(order="F"), curvature.ravel(order="F")

    settings = booster_settings(rows, seed) | {
        "objective": "none",
        "metric": "none",
        "num_class": columns,
    }
    data = lightgbm.Dataset(
        values, np.zeros(rows), categorical_feature=list(categories), params=settings
    )
    booster = lightgbm.Booster(settings, data)
    # With no feature that varies there is nothing to split on, and LightGBM would abort.
    if any(data.feature_num_bin(column) > 1 for column in range(values.shape[1])):
        for _ in range(int(np.clip(15 * (rows / 5000) ** 0.2, 15, 30))):
            booster.update(fobj=squared_error)
    booster.free_dataset()
    return Regressions(booster, centre, scale)
