"""What results.json says about overlap and balance."""

from collections.abc import Iterator

import numpy as np

from alpha_ewm.checks.significance import effective_count
from alpha_ewm.common.arrays import Flags, Floats, of_own_arm, summed, with_control
from alpha_ewm.common.entry import Entry, if_any
from alpha_ewm.data.features import Features
from alpha_ewm.data.rare_levels import FEWEST_TO_NAME
from alpha_ewm.data.sample import Sample

_MOST_CATEGORIES = 20
_PROPENSITY_BINS = 20


class Balance(Entry):
    """The standardised difference from the control, without and with propensity weights.

    Of several treatments, it is that of the one that is furthest off after weighting.
    """

    covariate: str
    raw: float
    weighted: float


class ArmSize(Entry):
    name: str
    rows: int
    effective: float
    chances: tuple[int, ...]
    """A histogram of everyone's chance of this arm."""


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
    arms: tuple[ArmSize, ...] = if_any(())
    """If there are more than two. The fields above then take all treatments as one."""


def diagnose(sample: Sample, propensity: Floats) -> Diagnostics:
    """Balance, effective sizes and overlap under the propensity that the scores use."""
    treated, control = sample.arm > 0, sample.arm == 0
    inverse = sample.weights / of_own_arm(propensity, sample.arm)
    edges = np.arange(_PROPENSITY_BINS + 1) / _PROPENSITY_BINS
    pairs = [
        np.array([each * arm for each in (sample.weights, inverse) for arm in (own, control)])
        for own in (sample.arm == code for code in range(1, sample.roles.arm_count))
    ]
    return Diagnostics(
        balance=tuple(
            max((_balance(name, values, one) for one in pairs), key=lambda one: abs(one.weighted))
            for name, values in compared_columns(sample.covariates)
        ),
        arms=tuple(
            ArmSize(
                name=name,
                rows=int(np.sum(sample.arm == code)),
                effective=effective_count(inverse[sample.arm == code]),
                chances=np.histogram(with_control(propensity)[code], edges)[0].tolist(),
            )
            for code, name in enumerate(sample.summary.arms)
        ),
        rows_treated=int(treated.sum()),
        rows_control=int(control.sum()),
        effective_treated=effective_count(inverse[treated]),
        effective_control=effective_count(inverse[control]),
        clusters=None if sample.roles.cluster is None else int(sample.units().max()) + 1,
        propensity_edges=edges.tolist(),
        propensity_treated=np.histogram(summed(propensity)[treated], edges)[0].tolist(),
        propensity_control=np.histogram(summed(propensity)[control], edges)[0].tolist(),
    )


def compared_columns(covariates: Features) -> Iterator[tuple[str, Floats | Flags]]:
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
    """(mean₁ − mean₀) / √((var₁ + var₀) / 2), the standardised difference.

    `weights` has rows for the treated and the controls: first raw, then propensity-weighted.
    """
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
