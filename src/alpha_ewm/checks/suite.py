"""The checks that a sample must pass before any model is fitted."""

from collections.abc import Iterator, Sequence

from alpha_ewm.checks.assignment import (
    assignment_requirements,
    covered_features_requirements,
    propensity_column_requirements,
)
from alpha_ewm.checks.attrition import attrition_requirements
from alpha_ewm.checks.column_values import (
    covariate_requirements,
    outcome_requirements,
    row_requirements,
)
from alpha_ewm.checks.contrasts import for_each_arm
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
    """Later requirements are left unstated where an earlier failure makes them meaningless."""
    yield (arms := both_arms(sample))
    if not arms.holds():
        return
    scans = scan_columns(sample.with_outcomes())
    yield from outcome_requirements(sample.with_outcomes())
    yield from size_requirements(sample, folds, settings)
    yield from covariate_requirements(scans)
    yield from row_requirements(sample)
    yield from attrition_requirements(sample)
    yield from (
        column := list(for_each_arm(sample, lambda one, _: propensity_column_requirements(one)))
    )
    if all(requirement.holds() for requirement in column):
        yield from covered_features_requirements(sample)
        yield from for_each_arm(sample, lambda one, _: assignment_requirements(one))
        yield from for_each_arm(sample, lambda one, _: support_requirements(one, settings.trim))
