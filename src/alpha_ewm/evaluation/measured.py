"""How far each measured covariate moves the odds of treatment: a yardstick for a hidden one."""

import numpy as np
from scipy.special import logit
from scipy.stats import rankdata

from alpha_ewm.common.arrays import Floats
from alpha_ewm.data.features import Feature
from alpha_ewm.evaluation.entries import CovariateOdds
from alpha_ewm.nuisances.blas import one_thread
from alpha_ewm.scores.building import Scores

# Λ bounds the change for everyone. The very largest among thousands would be mostly noise.
SHARE_COVERED = 0.95
MOST_ROWS = 20_000
MOST_COVARIATES = 100
_MOST_LEVELS = 20


def covariate_odds(scores: Scores) -> tuple[CovariateOdds, ...]:
    """The log odds of the propensity, fitted additively with and without each covariate."""
    rows = slice(None, None, len(scores.sample) // MOST_ROWS + 1)
    covariates, weights = scores.sample.covariates, scores.sample.weights[rows]
    target = logit(scores.grid.propensity[rows])
    # A constant is estimated a little differently without each fold.
    if np.ptp(target) == 0 or scores.fit.propensity_source == "constant":
        return ()
    target, root = target - np.average(target, weights=weights), np.sqrt(weights)

    def basis(at: int) -> Floats:
        columns = _columns(covariates.specs[at], covariates.values[rows, at])
        return columns - np.average(columns, axis=0, weights=weights)

    with one_thread():
        telling = sorted(
            range(len(covariates.specs)),
            key=lambda at: -np.abs((weights * target) @ basis(at)).max(),
        )[:MOST_COVARIATES]
        parts = list(map(basis, telling))
        matrix, owner = np.hstack(parts), np.repeat(telling, [part.shape[1] for part in parts])
        weighted = matrix * root[:, None]
        inverse = np.linalg.inv(weighted.T @ weighted + 1e-3 * np.eye(len(owner)))
        slopes, found = inverse @ (weighted.T @ (root * target)), []
        for at in telling:
            own = owner == at
            # What the fit loses once the others have stood in for it as well as they can.
            change = matrix @ (inverse[:, own] @ np.linalg.solve(inverse[own][:, own], slopes[own]))
            size = np.quantile(
                np.abs(change), SHARE_COVERED, weights=weights, method="inverted_cdf"
            )
            found.append(CovariateOdds(covariate=covariates.specs[at].name, odds=np.exp(size)))
    return tuple(sorted(found, key=lambda one: -one.odds))


def _columns(spec: Feature, values: Floats) -> Floats:
    missing = np.isnan(values)
    if spec.kind == "category":
        common = np.argsort(-np.bincount(values[~missing].astype(np.int64)), kind="stable")
        return np.column_stack([missing, values[:, None] == common[:_MOST_LEVELS]]).astype(float)
    # A line through five ranks, which no far value can pull.
    ranks = 4 * rankdata(np.where(missing, spec.fill, values)) / len(values)
    return np.column_stack([missing, np.clip(ranks[:, None] - np.arange(4), 0, 1)])
