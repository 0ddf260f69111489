"""Whether what the study says about assignment agrees with who was treated."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import chdtrc

from alpha_ewm.checks.chance import assignment_noise
from alpha_ewm.checks.expectations import MeanBetween, NotNull, ValuesBetween
from alpha_ewm.checks.requirement import Requirement, Severity, for_each
from alpha_ewm.checks.scanning import Scan, features_beyond_covariates
from alpha_ewm.common.arrays import Floats
from alpha_ewm.data.sample import Sample
from alpha_ewm.data.text import quoted

# A normal variable passes 4.6 four times in a million, and a propensity column is tested twice.
ERROR_Z = 4.6
WARNING_Z = 3.0
_PREDICTION_CHANCE = 1e-4
_REMEDY = 'Check the options "propensity" and "treated", or set "propensity" to "estimate".'


def propensity_column_requirements(sample: Sample) -> Iterator[Requirement]:
    if sample.propensity is None or sample.roles.propensity_column is None:
        return
    values, name = sample.propensity, f'The propensity "{sample.roles.propensity}"'
    yield Requirement(
        "propensity_present",
        "error",
        values,
        NotNull(),
        f"{name} is given for every row.",
        f"{name} is missing in {np.isnan(values).sum():,} of {len(values):,} rows. "
        'Fill it in, or set "propensity" to "estimate".',
    )
    chances = ValuesBetween(0, 1, strict=True)
    yield Requirement(
        "propensity_range",
        "error",
        values,
        chances,
        f"{name} lies between 0 and 1.",
        f"{name} is not strictly between 0 and 1 in {chances.outside(values).sum():,} of "
        f"{len(values):,} rows. Give chances and not percentages, and remove people whose "
        "arm was certain.",
    )


def assignment_requirements(sample: Sample, scans: Sequence[Scan]) -> Iterator[Requirement]:
    if sample.propensity is None:
        yield _features_adjusted_for(sample)
    elif sample.roles.strata is None:
        yield from _treated_share(sample, sample.propensity)
        if np.ptp(sample.propensity) == 0:
            yield _unpredictable(scans)
        else:
            yield _calibrated(sample, sample.propensity)


def _treated_share(sample: Sample, propensity: Floats) -> Iterator[Requirement]:
    stated, share = np.mean(sample.weights * propensity), np.mean(sample.weights * sample.treated)
    mean = "" if np.ptp(propensity) == 0 else " on average"
    found = f"The stated propensity is {stated:.3f}{mean}, and the treated share is {share:.3f}"
    units, values = sample.units(), sample.weights * sample.treated
    levels: tuple[tuple[str, Severity, float, str], ...] = (
        ("propensity_matches_share", "error", ERROR_Z, "too far apart for chance"),
        ("propensity_near_share", "warning", WARNING_Z, "further apart than is usual"),
    )
    hint = (
        "" if sample.clusters is not None else ' If groups were assigned together, set "cluster".'
    )
    for name, severity, z, verdict in levels:
        noise = assignment_noise(sample.weights, sample.treated, propensity, units, z)
        requirement = Requirement(
            name,
            severity,
            values,
            MeanBetween(float(stated - noise), float(stated + noise)),
            f"{found}: not {verdict}.",
            f"{found}: {verdict}. {_REMEDY}{hint}",
        )
        yield requirement
        if not requirement.holds():
            return


def _calibrated(sample: Sample, propensity: Floats) -> Requirement:
    """A column that is reversed, or belongs to other rows, can still have the right mean."""
    loadings = sample.weights * (propensity - np.mean(sample.weights * propensity))
    noise = assignment_noise(loadings, sample.treated, propensity, sample.units(), ERROR_Z)
    name = f'the propensity "{sample.roles.propensity}"'
    return Requirement(
        "propensity_calibrated",
        "error",
        loadings * (sample.treated - propensity),
        MeanBetween(-noise, noise),
        f"The treated share rises in step with {name}.",
        f"The treated share does not rise in step with {name}, so that column is not each "
        f"row's chance of treatment. {_REMEDY}",
    )


def _unpredictable(scans: Sequence[Scan]) -> Requirement:
    return for_each(
        "assignment_random",
        "warning",
        [(scan.label, chdtrc(scan.treatment.degrees, scan.treatment.chi_square)) for scan in scans],
        ValuesBetween(low=_PREDICTION_CHANCE / len(scans)),
        "No covariate predicts treatment, as a constant propensity implies.",
        lambda telling: (
            f"The propensity is stated as a constant, but treatment is predicted by {telling}. "
            'If assignment was not a simple lottery, set "propensity" to "estimate", or name '
            'the "strata" or the "cluster".'
        ),
    )


def _features_adjusted_for(sample: Sample) -> Requirement:
    beyond = features_beyond_covariates(sample)
    return for_each(
        "features_among_covariates",
        "warning",
        [(quoted(spec.name), index in beyond) for index, spec in enumerate(sample.features.specs)],
        ValuesBetween(high=0),
        "The estimated propensity allows for every policy feature.",
        lambda unadjusted: (
            f"The rule may use {unadjusted}, which the estimated propensity does not allow for. "
            'Unless treatment was random, add the columns to "covariates".'
        ),
    )
