"""One fold's nuisances: fitted on the other folds, and predicted for this one."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from alpha_ewm.common.arrays import ArmCodes, Floats
from alpha_ewm.common.threads import with_idle_threads
from alpha_ewm.data.features import Features
from alpha_ewm.data.folds import Fold
from alpha_ewm.data.sample import Sample
from alpha_ewm.errors import InputError
from alpha_ewm.nuisances.knots import place_knots, shortfalls
from alpha_ewm.nuisances.models import Models, fit_outcome, fit_propensities
from alpha_ewm.study.settings import NuisanceSettings


@dataclass(frozen=True)
class Training:
    """All that the models see of a sample, so that no other change to it spoils a cached fit."""

    covariates: Features
    outcome: Floats
    arm: ArmCodes
    weights: Floats
    knots: Floats
    needs_propensity: bool

    @classmethod
    def of(cls, sample: Sample) -> "Training":
        knots, unknown = place_knots(sample.outcome, sample.weights), sample.propensity is None
        return cls(sample.covariates, sample.outcome, sample.arm, sample.weights, knots, unknown)


@dataclass(frozen=True)
class FoldFit:
    """Arrays only, so that it can be stored without pickle."""

    shortfalls: Floats
    """μa(x, η), arms × rows × knots. The rows are the held-out ones, or all when the search leans
    on the models: a fold's rule must then see no model that was fitted on that fold."""
    means: Floats
    """What a model without covariates would predict, arms × knots."""
    candidates: NDArray[np.str_]
    """The names of the propensity models. There are none when the propensity is known."""
    propensities: Floats
    """Candidates × held-out rows."""

    def held_out_shortfalls(self, fold: Fold) -> Floats:
        covers_all = self.shortfalls.shape[1] == len(fold.held_out)
        return self.shortfalls[:, fold.held_out] if covers_all else self.shortfalls


def fit_fold(fold: Fold, data: Training, settings: NuisanceSettings, models: Models) -> FoldFit:
    # Five whole folds would leave one of two threads idle at the end.
    arms = with_idle_threads(
        lambda arm: _fit_arm(fold, arm, data, settings, models.outcome), range(data.arm.max() + 1)
    )
    predicted, means = map(np.stack, zip(*arms, strict=True))
    chances = {}
    if data.needs_propensity:
        rows, held_out = ~fold.held_out, data.covariates.take(fold.held_out)
        training = data.covariates.take(rows), data.arm[rows] > 0, data.weights[rows]
        with _blaming("propensity", models.propensity):
            fits = fit_propensities(*training, settings.seed, models.propensity)
            chances = {name: predict(held_out) for name, predict in fits.items()}
    propensities = _finite(np.array(list(chances.values())), "propensity")
    return FoldFit(predicted, means, np.array(list(chances), dtype=str), propensities)


def _fit_arm(
    fold: Fold, arm: int, data: Training, settings: NuisanceSettings, model: Any
) -> tuple[Floats, Floats]:
    knots = data.knots
    wanted = data.covariates if settings.plug_in_share else data.covariates.take(fold.held_out)
    predicted, means = np.zeros((len(wanted.values), len(knots))), np.zeros(len(knots))
    if settings.score != "ipw":
        rows = ~fold.held_out & (data.arm == arm)
        # At the lowest knot no one falls short, so there is nothing to fit.
        targets = shortfalls(data.outcome[rows], knots[1:])
        covariates, weights = data.covariates.take(rows), data.weights[rows]
        with _blaming("outcome", model):
            fitted = fit_outcome(covariates, targets, weights, settings.seed, model)(wanted)
        predicted[:, 1:] = _finite(fitted, "outcome")
        means[1:] = np.average(targets, axis=0, weights=weights)
    # A shortfall lies between the least outcome less η and zero, and so does its mean.
    return np.clip(predicted, knots[0] - knots, 0, out=predicted), means


@contextmanager
def _blaming(role: str, model: Any) -> Iterator[None]:
    """A user's estimator that rejects its settings or the data is a fault of the input."""
    try:
        yield
    except (TypeError, ValueError) as error:
        if model is None:
            raise
        raise InputError(
            f"{role}_model ({type(model).__name__}) failed: {error}\nChange its settings, or use "
            "another model."
        ) from error


def _finite(predicted: Floats, role: str) -> Floats:
    if not np.isfinite(predicted).all():
        raise InputError(f"{role}_model predicted missing or infinite values. Use another model.")
    return predicted
