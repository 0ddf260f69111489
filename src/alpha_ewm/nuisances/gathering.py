"""The folds' predictions put together, with the best propensity model chosen."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from alpha_ewm.common.arrays import Floats
from alpha_ewm.data.folds import Fold
from alpha_ewm.data.sample import Sample
from alpha_ewm.nuisances.fitting import FoldFit, Training
from alpha_ewm.nuisances.knots import shortfalls
from alpha_ewm.nuisances.models import Models
from alpha_ewm.study.settings import NuisanceSettings

Fits = Mapping[Fold, FoldFit]


@dataclass(frozen=True)
class Nuisances:
    fits: Fits
    knots: Floats
    outcome_model: str
    calibration: Floats
    """For each arm, the share of the outcome model's variation between people that is kept."""
    propensities: Floats
    """Repeats × rows, not yet clipped."""
    propensity_source: str
    log_loss: dict[str, float]

    @property
    def propensity(self) -> Floats:
        return self.propensities.mean(axis=0)

    def shortfalls(self, repeat: int) -> Floats:
        """μa(x, η) from the models that did not see the row: arms × rows × knots."""
        predicted = np.empty((len(self.calibration), self.propensities.shape[1], len(self.knots)))
        for fold, fit in self.fits.items():
            if fold.repeat == repeat:
                means = fit.means[:, None]
                variation = fit.held_out_shortfalls(fold) - means
                predicted[:, fold.held_out] = means + self.calibration[:, None, None] * variation
        return predicted


def gather_nuisances(
    sample: Sample, data: Training, fits: Fits, settings: NuisanceSettings, models: Models
) -> Nuisances:
    last_fold, last_fit = list(fits.items())[-1]
    shape, calibration = (last_fold.repeat + 1, len(sample)), np.ones(len(last_fit.means))
    model = "LightGBM" if models.outcome is None else type(models.outcome).__name__
    model = "none" if settings.score == "ipw" else model
    if sample.propensity is not None:
        # With a known propensity the outcome model affects precision alone, never the bias.
        if models.outcome is None:
            calibration = np.array([_slope(data, fits, arm) for arm in range(len(calibration))])
        stated = "column" if sample.roles.propensity_column else "stated"
        known = np.broadcast_to(sample.propensity, shape)
        source = "strata" if sample.roles.strata else stated
        return Nuisances(fits, data.knots, model, calibration, known, source, {})

    candidates = {name: np.empty(shape) for name in last_fit.candidates.tolist()}
    for fold, fit in fits.items():
        for predicted, part in zip(candidates.values(), fit.propensities, strict=True):
            predicted[fold.repeat, fold.held_out] = part
    losses = {name: _log_loss(sample, predicted) for name, predicted in candidates.items()}
    best = min(losses, key=losses.__getitem__)
    return Nuisances(fits, data.knots, model, calibration, candidates[best], best, losses)


def _slope(data: Training, fits: Fits, arm: int) -> float:
    """The slope of the held-out shortfalls on their predictions, kept within [0, 1].

    A model that learned noise, as on covariates that are constant within a few clusters, would
    make the scores noisier than no model.
    """
    products, squares, totals = np.zeros((3, len(data.knots)))
    for fold, fit in fits.items():
        rows = fold.held_out & (data.arm == arm)
        predicted = fit.held_out_shortfalls(fold)[arm, rows[fold.held_out]] - fit.means[arm]
        seen = shortfalls(data.outcome[rows], data.knots) - fit.means[arm]
        weights = data.weights[rows]
        products += np.einsum("r,rk,rk->k", weights, predicted, seen)
        squares += np.einsum("r,rk,rk->k", weights, predicted, predicted)
        totals += np.einsum("r,rk,rk->k", weights, seen, seen)
    # Each knot counts alike, whatever the spread of its shortfalls.
    varies = totals > 0
    product, square = ((one[varies] / totals[varies]).sum() for one in (products, squares))
    return float(np.clip(product / square, 0, 1)) if square > 0 else 1.0


def _log_loss(sample: Sample, predicted: Floats) -> float:
    chance = np.where(sample.treated, predicted, 1 - predicted)
    return float(-(sample.weights * np.log(np.maximum(chance, 1e-12))).mean())
