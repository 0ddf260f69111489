"""How far a figure can stray by chance alone, when rows come in clusters."""

import numpy as np
from scipy.special import ndtr, stdtrit

from alpha_ewm.common.arrays import Flags, Floats, Indices


def effective_count(weights: Floats) -> float:
    """Kish's effective sample size: the equally weighted rows that would be as precise."""
    return float(weights.sum() ** 2 / np.square(weights).sum()) if weights.any() else 0.0


def independent_rows(values: Floats | Flags, units: Indices) -> float:
    """The independent rows that would give the mean of `values` as precisely as these do."""
    if len(values) == 0:
        return 0.0
    centred = values - values.mean()
    within, between = np.square(centred).sum(), np.square(np.bincount(units, centred)).sum()
    return len(values) * float(within / between if between > within else 1)


def assignment_noise(
    loadings: Floats, treated: Flags, propensity: Floats, units: Indices, z: float
) -> float:
    """The size that mean(loadings × (treated − propensity)) passes as rarely as a normal passes z.

    That is, if the propensity is right. It allows for whole clusters being assigned together.
    """
    spreads = np.abs(loadings) * np.sqrt(propensity * (1 - propensity))
    by_cluster = np.bincount(units, spreads).astype(np.float64)
    together, clusters = _limit(by_cluster, propensity, z), effective_count(by_cluster)
    if clusters < 2 or not _assigned_within(treated, propensity, units):
        return together / len(treated)
    # The limit for whole clusters would let almost anything pass in a trial with a few large
    # sites. Their totals give a closer one, and the t quantile pays for estimating it.
    residuals = loadings * (treated - propensity)
    totals = np.bincount(units, residuals - residuals.mean())
    variance = np.square(totals).sum() * clusters / (clusters - 1)
    measured = float(stdtrit(clusters - 1, ndtr(z)) * np.sqrt(variance))
    return min(together, max(_limit(spreads, propensity, z), measured)) / len(treated)


def _assigned_within(treated: Flags, propensity: Floats, units: Indices) -> bool:
    """Nearly all clusters hold both arms, and a row's arm says little of its neighbours'."""
    sizes, treated_rows = np.bincount(units), np.bincount(units, treated)
    if sizes[(treated_rows > 0) & (treated_rows < sizes)].sum() < 0.9 * len(units):
        return False
    design_effect = len(units) / independent_rows(treated - propensity, units)
    return bool(design_effect - 1 < 0.05 * (np.square(sizes).sum() / len(units) - 1))


def _limit(spreads: Floats, propensity: Floats, z: float) -> float:
    """The normal limit for a sum of coin tosses, with Cornish and Fisher's term for skewness."""
    variance = np.square(spreads).sum()
    if variance == 0:
        return 0.0
    skewness = np.abs(1 - 2 * propensity).mean() / np.sqrt(propensity * (1 - propensity)).mean()
    return float(z * np.sqrt(variance) + (z * z - 1) / 6 * skewness * np.sum(spreads**3) / variance)
