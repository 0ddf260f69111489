"""Overlap: every kind of person must have had a real chance of either arm."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from alpha_ewm.checks.columns import outcome_requirements
from alpha_ewm.checks.expectations import NotNull, ValuesBetween
from alpha_ewm.checks.requirement import Requirement, name_some
from alpha_ewm.checks.scanning import scan_columns
from alpha_ewm.checks.sharpening import sharpen
from alpha_ewm.checks.sizes import size_requirements
from alpha_ewm.checks.support import common_support
from alpha_ewm.common.arrays import Flags, Floats
from alpha_ewm.data.folds import Fold
from alpha_ewm.data.sample import Sample
from alpha_ewm.data.summary import NO_OVERLAP, LeftOut
from alpha_ewm.study.settings import CheckSettings

LOWEST, HIGHEST = 0.02, 0.98
OVERLAP = ValuesBetween(LOWEST, HIGHEST, mostly=0.95)
_BAND = f"[{LOWEST}, {HIGHEST}]"


@dataclass(frozen=True)
class Overlap:
    sample: Sample
    """After any trimming, with a warning of what was done."""
    kept: Flags
    """For each row of the sample before trimming."""
    bounds: tuple[float, float]
    """What to clip the propensity to."""
    clipped: int


def overlap_requirements(
    sample: Sample, folds: Sequence[Fold], propensity: Floats, settings: CheckSettings
) -> Iterator[Requirement]:
    yield Requirement(
        "propensity_defined",
        "error",
        propensity,
        NotNull(),
        "Every row has a propensity.",
        f"The propensity model gave no number for {np.isnan(propensity).sum():,} rows. "
        "Use another model, or state the propensity.",
    )
    propensity = _as_judged(sample, propensity)
    outside = OVERLAP.outside(propensity)
    if _trims(sample, settings.trim):
        yield from _trimming(sample, folds, ~outside, settings)
        return
    found = f"{outside.sum():,} of {len(outside):,} rows ({outside.mean():.1%})"
    yield Requirement(
        "overlap",
        "warning" if isinstance(sample.roles.propensity, float) else "error",
        propensity,
        OVERLAP,
        f"The propensity lies outside {_BAND} for {found}.",
        f"The arms overlap too little: the propensity lies outside {_BAND} for {found}, and the "
        f"limit is {1 - OVERLAP.mostly:.0%}. {_advice(sample, propensity)}",
    )


def settle_overlap(sample: Sample, propensity: Floats, trim: bool) -> Overlap:
    """Trim or clip the rows without overlap, once `overlap_requirements` are met."""
    outside = OVERLAP.outside(_as_judged(sample, propensity))
    bounds = _bounds(sample, propensity)
    if _trims(sample, trim) and outside.any():
        return Overlap(_trim(sample, outside), ~outside, bounds, clipped=0)
    clipped = int(ValuesBetween(*bounds).outside(propensity).sum())
    rows, notes = f"of {len(sample):,} rows", []
    if clipped:
        cause = "an estimated propensity outside " + _BAND
        if sample.propensity is not None:
            cause = f'a stratum of "{sample.roles.strata}" with one arm only'
        notes.append(
            f"The propensity was clipped for {clipped:,} {rows}, which have {cause}. Their "
            'outcome in the other arm rests on the outcome model; "trim" would leave them out.'
        )
    varies = sample.propensity is not None and not isinstance(sample.roles.propensity, float)
    if varies and (extreme := outside.sum() - clipped):
        notes.append(
            f"The known propensity lies outside {_BAND} for {extreme:,} {rows}. It is used as "
            'it is, so a few rows may weigh heavily; "trim" would leave them out.'
        )
    warned = replace(sample, warnings=(*sample.warnings, *notes))
    return Overlap(warned, np.ones(len(sample), dtype=bool), bounds, clipped)


def _as_judged(sample: Sample, propensity: Floats) -> Floats:
    return sharpen(sample, propensity) if sample.propensity is None else propensity


def _trims(sample: Sample, trim: bool) -> bool:
    # A stated constant is the same for all, so trimming could only remove everyone.
    return trim and not isinstance(sample.roles.propensity, float)


def _bounds(sample: Sample, propensity: Floats) -> tuple[float, float]:
    """A known propensity is the truth, so only the 0 or 1 of a one-armed stratum is moved."""
    if sample.propensity is None:
        return LOWEST, HIGHEST
    known = propensity[(propensity > 0) & (propensity < 1)]
    return float(known.min(initial=LOWEST)), float(known.max(initial=HIGHEST))


def _trim(sample: Sample, outside: Flags) -> Sample:
    rows, treated = int(outside.sum()), int(sample.treated[outside].sum())
    entry = LeftOut(reason=NO_OVERLAP, rows=rows, treated=treated, control=rows - treated)
    warning = (
        f"{entry.sentence(len(sample))} Trimming has changed the population: the figures hold "
        f"for people whose propensity lies in {_BAND}, and say nothing of the others."
    )
    kept = sample.take(~outside)
    summary = kept.summary.model_copy(update={"left_out": (*kept.summary.left_out, entry)})
    return replace(kept, summary=summary, warnings=(*kept.warnings, warning))


def _trimming(
    sample: Sample, folds: Sequence[Fold], kept: Flags, settings: CheckSettings
) -> Iterator[Requirement]:
    counts = np.bincount(sample.treated[kept], minlength=2)
    cause = "" if counts.all() else _separating(sample)
    yield Requirement(
        "overlap",
        "error",
        counts.astype(np.float64),
        ValuesBetween(low=1),
        f"Trimming keeps the {kept.sum():,} of {len(kept):,} rows with a propensity in {_BAND}.",
        f"The arms do not overlap: trimming would keep {counts[1]:,} treated and {counts[0]:,} "
        f"control rows. {cause} Leave out any covariate measured after assignment, "
        "or state the propensity if it is known.",
    )
    if counts.all():
        for each in _still_sufficient(sample, folds, kept, settings):
            yield replace(
                each,
                name=f"{each.name}_after_trimming",
                met=f"After trimming: {each.met}",
                unmet=f"After trimming: {each.unmet}",
            )


def _still_sufficient(
    sample: Sample, folds: Sequence[Fold], kept: Flags, settings: CheckSettings
) -> Iterator[Requirement]:
    trimmed = sample.take(kept)
    if sample.propensity is None:
        # A model fitted on few rows can stay inside the band where the arms never meet.
        yield common_support(trimmed, settings.trim)
    if not kept.all():
        folds = [replace(fold, held_out=fold.held_out[kept]) for fold in folds]
        yield from outcome_requirements(trimmed)
        yield from size_requirements(trimmed, folds, settings)


def _advice(sample: Sample, propensity: Floats) -> str:
    trim = 'Set "trim" to leave those rows out, which changes the population'
    if isinstance(sample.roles.propensity, float):
        return "It is used as stated, so the rows of the smaller arm weigh heavily."
    if sample.roles.propensity_column is not None:
        return f'{trim}, or check the column "{sample.roles.propensity}".'
    if sample.propensity is not None:
        strata = sample.roles.strata
        return f'Their strata of "{strata}" hold one arm, or nearly. {trim}, or merge strata.'
    # Finding the covariates takes a pass over the data, which only a refusal needs.
    cause = "" if OVERLAP.holds(propensity) else _separating(sample)
    return (
        f"{cause} {trim}; leave out any covariate measured after assignment; "
        "or state the propensity if it is known."
    )


def _separating(sample: Sample) -> str:
    scans = sorted(scan_columns(sample), key=lambda scan: -scan.treatment.share)
    floor = max(scans[0].treatment.share / 4, 0.01)
    labels = [
        f"{scan.label} ({scan.treatment.share:.0%} of the variation in treatment)"
        for scan in scans
        if scan.treatment.share >= floor
    ]
    if not labels:
        return f"No single covariate separates the arms; {sample.treated.mean():.1%} are treated."
    return f"The arms are separated most by {name_some(labels)}."
