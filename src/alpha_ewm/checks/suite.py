"""The checks that a sample must pass before any model is fitted."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from alpha_ewm.checks.assignment import (
    assignment_requirements,
    covered_features_requirements,
    left_to_chance,
    propensity_column_requirements,
)
from alpha_ewm.checks.attrition import attrition_requirements
from alpha_ewm.checks.column_values import (
    covariate_requirements,
    outcome_requirements,
    row_requirements,
)
from alpha_ewm.checks.contrasts import for_each_arm
from alpha_ewm.checks.followed_offers import follow_up_requirements
from alpha_ewm.checks.requirement import Requirement
from alpha_ewm.checks.scans import scan_columns
from alpha_ewm.checks.sizes import both_arms, size_requirements
from alpha_ewm.checks.support import support_requirements
from alpha_ewm.data.folds import Fold
from alpha_ewm.data.sample import Sample
from alpha_ewm.study.settings import CheckSettings


def sample_requirements(
    sample: Sample, folds: Sequence[Fold], settings: CheckSettings
) -> Iterator[Requirement]:
    """Later requirements are left unstated where an earlier failure makes them meaningless.

    Receipts vouch for how offers were assigned, so those checks are of the trial alone.
    """
    trial = sample if sample.trial is None else sample.trial
    yield (arms := both_arms(trial))
    if not arms.holds():
        return
    scans = scan_columns(sample.with_outcomes())
    if trial is not sample:
        own = zip(scans, scan_columns(trial.with_outcomes()), strict=True)
        scans = [replace(scan, treatment=in_trial.treatment) for scan, in_trial in own]
    yield from outcome_requirements(sample)
    yield from size_requirements(sample, folds, settings)
    yield from covariate_requirements(scans)
    yield from row_requirements(trial)
    yield from attrition_requirements(trial)
    yield from follow_up_requirements(sample)
    column = [
        *for_each_arm(trial, lambda one, _: propensity_column_requirements(one, settings.trim))
    ]
    yield from column
    drawn = left_to_chance(trial)
    # Where no row is left, trimming says so.
    if all(requirement.holds() for requirement in column) and both_arms(drawn).holds():
        yield from covered_features_requirements(drawn)
        yield from for_each_arm(drawn, lambda one, _: assignment_requirements(one))
        yield from for_each_arm(drawn, lambda one, _: support_requirements(one, settings.trim))
