"""Pooled rewards: what treating each person adds at a cutoff η, learned from all the outcomes.

A raw score at η is noise for everyone who lies above it. But a treatment that shifts or stretches
outcomes shows that in every row. So its effect is first smoothed on a few shapes of each person's
own distribution. A shortfall is nearly a sum of those shapes, and the rest is smoothed by itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logit, ndtri
from scipy.stats import rankdata

from alpha_ewm.common.arrays import Flags, Floats
from alpha_ewm.data.features import Features
from alpha_ewm.scores.basis import EVERY_ROW, Basis, Rows
from alpha_ewm.scores.grid import ScoreGrid
from alpha_ewm.scores.susie import ONE_COLUMN, Directions, Smoother, fit_together

# How likely a term of the effect is to move outcomes in each way, before the data is seen.
SHAPE_PRIOR = {
    "shift": 0.4,
    "stretch": 0.12,
    "lowest": 0.2,
    "highest": 0.03,
    "tie": 0.15,
    "any": 0.3,
}
# The variances of "any" way, from a shift to the finest shape.
ANY = np.array([0.45, 0.3, 0.15, 0.08, 0.1])
# The odds that the effect has a constant term, a first one that varies, and each further one.
ODDS = (1.0, 8.0, 4.0)
# How likely a term is to be an effect that leaves the mean of the arms alone, an effect that leaves
# the control arm alone, or a level: while the level is fitted, and once it has been taken out.
KINDS_AT_FIRST, KINDS_THEN = (0.15, 0.25, 1.0), (0.4, 0.6, 0.3)
LARGE_SHIFT_Z = 5.0
# The share of the noise's variance that a shift may explain before it is taken out.
BLURRING, PASSES = 0.08, 3
# Kurtoses. A long tail of bad outcomes is what a small α is about, so more of it is kept as it is.
LONG_BAD_TAIL, LONG_GOOD_TAIL = 12.0, 5.0
LEAST_TIED = 0.02
# Chances whose log odds have a smaller standard deviation count as one. An estimated constant
# differs a little between the folds.
LEAST_VARIATION = 0.1
ROWS_A_KNOT, MOST_KNOTS = 150, 10


@dataclass(frozen=True)
class PooledRewards:
    """The fit on one set of rows, from which the reward at any η follows by a regression."""

    outcome: Floats
    smoother: Smoother
    bases: tuple[tuple[Floats, Floats], ...]
    """Weights on the knots of the level, and shapes: as seen, then as expected in each arm."""

    def at(self, cutoff: float) -> Floats:
        """The posterior mean of μ1(x, η) − μ0(x, η).

        The shortfall (Y − η)₋ is regressed on the basis b as seen, which gives β. The reward is
        then

            β · (E[b | x, treated] − E[b | x, control]) + the smoothed effect on (Y − η)₋ − β · b.
        """
        shortfall = np.minimum(self.outcome - cutoff, 0.0)
        shortfall -= np.average(shortfall, weights=self.smoother.weights)
        hats, shapes = self.bases[0]
        moments = hats.T @ (shapes * (self.smoother.weights * shortfall)[:, None])
        coefficients = (self._inverse_gram @ moments.ravel()).reshape(moments.shape)
        seen, control, treated = (
            np.einsum("rs,rs->r", hats @ coefficients, shapes) for hats, shapes in self.bases
        )
        return np.asarray(treated - control + self.smoother.fit((shortfall - seen)[:, None])[:, 0])

    @cached_property
    def _inverse_gram(self) -> Floats:
        """(BᵀWB + 0.01 I)⁻¹, where a row of B holds every product of a hat and a shape."""
        (hats, shapes), weights = self.bases[0], self.smoother.weights
        columns = [
            hats.T @ (shapes * (weights * hat * shape)[:, None])
            for hat in hats.T
            for shape in shapes.T
        ]
        gram = np.reshape(columns, (len(columns), -1))
        return np.asarray(np.linalg.inv(gram + 1e-2 * np.eye(len(gram))), dtype=float)


def pool_rewards(
    grid: ScoreGrid, covariates: Features, further: list[Floats], fitted: Rows = EVERY_ROW
) -> PooledRewards:
    """From the rows of `grid` alone: of its nuisances only the chances e are used.

    The outcome, perhaps as normal scores, is fitted as

        Y = centre(x) + shift(x) · (A − e) + spread(x) · u,

    and the shapes of the standardised residual u are regressed on A − e, on 1 and, if e is
    constant, on A. The `fitted` rows must take in all that have an outcome. Leaving out the rest
    saves time.
    """
    chance, regressor = grid.propensity, grid.treated - grid.propensity
    weights = grid.weights * grid.inverse_propensity * np.where(grid.treated, chance, 1 - chance)
    weights = weights / weights.mean()
    # Weights of e (1 − e) give each kind of person's own effect only if the model sees e. And a
    # term in A, rather than in A − e, takes up whatever moves with e and is missing from the level.
    varies = bool(logit(chance).std() > LEAST_VARIATION)
    further = [*further, chance] if varies else further

    def mean(values: Floats) -> float:
        return float(weights @ values / len(weights))

    def kinds(basis: Basis, priors: Sequence[float]) -> list[tuple[Smoother, float]]:
        """What changes the effect often leaves the untreated alone, and is then twice as plain."""
        regressors = [regressor, grid.treated.astype(float), np.ones(len(grid))]
        if varies:  # A − e takes the prior of A. Two kinds with one regressor would overshoot.
            regressors, priors = regressors[::2], (priors[0] + priors[1], priors[2])
        smoothers = (Smoother(basis, one, weights, grid.clusters) for one in regressors)
        return list(zip(smoothers, priors, strict=True))

    def level(target: Floats, rivals: Sequence[tuple[Smoother, float]]) -> Floats:
        fits = fit_together(rivals, (target - mean(target))[:, None])
        return np.asarray(mean(target) + fits[-1, :, 0])

    # A large shift would blur the shapes, so it is taken out. A small one is shrunk with them.
    outcome = normal_scores(grid.outcome, grid.observed)
    score_contributions = weights * regressor * (outcome - mean(outcome))
    is_large = abs(score_contributions.sum()) > LARGE_SHIFT_Z * np.linalg.norm(score_contributions)
    shift = np.full(len(grid), is_large * score_contributions.sum() / (weights @ regressor**2))
    first = kinds(Basis.of(covariates, further, fitted), KINDS_AT_FIRST)
    for passes_left in reversed(range(PASSES)):
        centre = level(outcome - shift * regressor, first)
        residual = outcome - shift * regressor - centre
        # Over both arms, since noise of very uneven size would mislead the choice of patterns.
        sizes = np.abs(residual) / (mean(np.abs(residual)) or 1)
        spread = np.maximum(level(sizes, first[-1:]), 0.3)
        unit = np.sqrt(mean(np.square(residual / spread))) or 1.0
        standardised_residual = np.clip(residual / spread / unit, -3, 3)
        shapes, directions = _shapes(standardised_residual, grid.outcome, weights)
        # Effects often follow how well off a person would be anyway.
        effects = kinds(Basis.of(covariates, [*further, centre], fitted), KINDS_THEN)
        centred, *in_treated, common = fit_together(effects, shapes, directions, ODDS)
        one_sided = sum(in_treated, np.zeros_like(centred))
        moved = centred + one_sided
        if not passes_left or mean(np.square(regressor * moved[:, 0])) < BLURRING:
            break
        shift = shift + moved[:, 0] * spread * unit

    knots = _knots(centre + shift * regressor, int(grid.observed.sum()))

    def basis(regressor: Floats, shapes: Floats) -> tuple[Floats, Floats]:
        columns = [np.ones(len(grid)), spread - 1, spread[:, None] * shapes]
        return _hats(centre + shift * regressor, knots), np.column_stack(columns)

    expected = [
        basis(
            arm - chance,
            common + arm * one_sided + (arm - chance)[:, None] * centred,
        )
        for arm in (0, 1)
    ]
    return PooledRewards(grid.outcome, effects[0][0], (basis(regressor, shapes), *expected))


def normal_scores(outcome: Floats, seen: Flags) -> Floats:
    """Φ⁻¹((rank − 1/2) / n), where a long tail would let a few rows decide; else standard units."""
    transformed, centred = np.zeros(len(outcome)), outcome[seen] - np.median(outcome[seen])
    centred /= np.abs(centred).max() or 1
    transformed[seen] = (centred - centred.mean()) / (centred.std() or 1)
    skewness, kurtosis = (np.mean(transformed[seen] ** power) for power in (3, 4))
    if kurtosis > (LONG_GOOD_TAIL if skewness > 0 else LONG_BAD_TAIL):
        scores = ndtri((rankdata(centred) - 0.5) / len(centred))
        transformed[seen] = scores / scores.std()
    return transformed


def _shapes(
    standardised_residual: Floats, outcome: Floats, weights: Floats
) -> tuple[Floats, Directions]:
    """Uncorrelated functions of each row's standing among its like, and the ways to move them."""
    bounded = np.clip(standardised_residual, -2.2, 2.2)
    ways = {
        "shift": standardised_residual,
        "stretch": np.minimum(standardised_residual**2, 6),
        "lowest": np.clip(standardised_residual, -1.8, -0.9),
        "highest": np.clip(standardised_residual, 0.4, 1.6),
    }
    candidates = [standardised_residual, ways["stretch"], bounded**3, bounded**4]
    values, counts = np.unique(outcome[weights > 0], return_counts=True)
    if counts.max() > LEAST_TIED * counts.sum():
        ways["tie"] = 1.0 * (outcome == values[counts.argmax()])
        candidates.append(ways["tie"])
    shares, shapes = weights / weights.sum(), np.ones((len(standardised_residual), 1))
    kept: list[int] = []
    for at, candidate in enumerate(candidates):
        rest = candidate - shapes @ (shapes.T @ (shares * candidate))
        if (size := shares @ rest**2) > 0.02 * candidate.var() + 1e-12:
            shapes, kept = np.column_stack([shapes, rest / np.sqrt(size)]), [*kept, at]
    if not kept:
        return np.zeros((len(standardised_residual), 1)), ONE_COLUMN
    shapes = shapes[:, 1:]
    axes = np.column_stack([shapes.T @ (shares * way) for way in ways.values()])
    axes = np.column_stack(
        [axes / np.maximum(np.linalg.norm(axes, axis=0), 1e-9), np.eye(len(kept))]
    )
    variances = np.eye(len(ways) + 1, axes.shape[1])
    variances[-1, len(ways) :] = ANY[kept]
    prior = np.array([SHAPE_PRIOR[name] for name in (*ways, "any")])
    return shapes, Directions(axes, variances, prior / prior.sum())


def _knots(levels: Floats, rows: int) -> Floats:
    """About half a standard deviation of the scores apart."""
    low, high = np.quantile(levels, [0.01, 0.99])
    count = int(np.clip(min(2 * (high - low) + 1, rows / ROWS_A_KNOT), 2, MOST_KNOTS))
    margin = max(0.5 - (high - low), 0) / 2
    return np.linspace(low - margin, high + margin, count)


def _hats(levels: Floats, knots: Floats) -> Floats:
    """Rows × knots: the weights of linear interpolation, which goes on straight past the ends."""
    place = (levels - knots[0]) / (knots[1] - knots[0])
    left, rows = np.clip(place.astype(np.int64), 0, len(knots) - 2), np.arange(len(levels))
    hats = np.zeros((len(levels), len(knots)))
    hats[rows, left], hats[rows, left + 1] = left + 1 - place, place - left
    return hats
