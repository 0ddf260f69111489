"""What results.json says about overlap and balance."""

from collections.abc import Iterator

import numpy as np

from alpha_ewm.checks.chance import effective_count
from alpha_ewm.common.arrays import Flags, Floats
from alpha_ewm.common.entry import Entry
from alpha_ewm.data.features import Features
from alpha_ewm.data.sample import Sample

# A category with fewer rows is never named, since its name could point to a person.
FEWEST_TO_NAME = 10
_MOST_CATEGORIES = 20
_PROPENSITY_BINS = 20


class Balance(Entry):
    """The standardised difference between the arms, without and with propensity weights."""

    covariate: str
    raw: float
    weighted: float


class Diagnostics(Entry):
    balance: tuple[Balance, ...]
    rows_treated: int
    rows_control: int
    effective_treated: float
    effective_control: float
    clusters: int | None
    propensity_edges: tuple[float, ...]
    propensity_treated: tuple[int, ...]
    propensity_control: tuple[int, ...]
    """With the two above: a histogram of the propensity in each arm."""


def diagnose(sample: Sample, propensity: Floats) -> Diagnostics:
    """Balance, effective sizes and overlap under the propensity that the scores use."""
    treated, control = sample.treated, ~sample.treated
    inverse = sample.weights / np.where(treated, propensity, 1 - propensity)
    edges = np.arange(_PROPENSITY_BINS + 1) / _PROPENSITY_BINS
    weights = np.array(
        [each * arm for each in (sample.weights, inverse) for arm in (treated, control)]
    )
    return Diagnostics(
        balance=tuple(
            _balance(name, values, weights) for name, values in _compared(sample.covariates)
        ),
        rows_treated=int(treated.sum()),
        rows_control=int(control.sum()),
        effective_treated=effective_count(inverse[treated]),
        effective_control=effective_count(inverse[control]),
        clusters=None if sample.roles.cluster is None else int(sample.units().max()) + 1,
        propensity_edges=edges.tolist(),
        propensity_treated=np.histogram(propensity[treated], edges)[0].tolist(),
        propensity_control=np.histogram(propensity[control], edges)[0].tolist(),
    )


def _compared(covariates: Features) -> Iterator[tuple[str, Floats | Flags]]:
    """Each number, the commonest categories, and whether a value is missing."""
    for index, spec in enumerate(covariates.specs):
        values = np.ascontiguousarray(covariates.values[:, index])
        missing = np.isnan(values)
        if spec.kind == "category":
            counts = np.bincount(values[~missing].astype(np.int64))
            for code in np.sort(np.argsort(-counts, kind="stable")[:_MOST_CATEGORIES]):
                if counts[code] >= FEWEST_TO_NAME:
                    yield f"{spec.name} = {spec.levels[code]}", values == code
        else:
            yield spec.name, values
        if missing.any():
            yield f"{spec.name} is missing", missing


def _balance(name: str, values: Floats | Flags, weights: Floats) -> Balance:
    """`weights` has rows for the treated and the controls: first raw, then propensity-weighted."""
    missing = np.isnan(values)
    # einsum, and not BLAS, so that the last digits do not depend on the number of threads.
    totals = np.einsum("ij,j->i", weights, 1.0 - missing)
    if not totals.all() or np.nanmin(values) == np.nanmax(values):
        return Balance(covariate=name, raw=0, weighted=0)
    centred = np.where(missing, 0, values - np.nanmean(values))
    means = np.einsum("ij,j->i", weights, centred) / totals
    squares = np.einsum("ij,j->i", weights[:2], centred**2) / totals[:2]
    # Both differences share the raw spread, so that a change in one shows a change in the means.
    # The floor keeps a covariate that is constant within each arm from dividing by zero.
    spread = np.sqrt(max(np.mean(squares - means[:2] ** 2), 1e-4 * squares.mean(), 1e-300))
    raw, weighted = (means[::2] - means[1::2]) / spread
    return Balance(covariate=name, raw=raw, weighted=weighted)
