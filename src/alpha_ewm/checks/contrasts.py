"""Each arm against the rest. So the checks that are written for two arms hold for any number."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from alpha_ewm.checks.requirement import Requirement
from alpha_ewm.common.arrays import Floats, each, summed
from alpha_ewm.data.sample import Sample
from alpha_ewm.data.text import quoted

# Leaving an arm out of the study mends these.
_ABOUT_THE_ARM = ("covariate_support", "overlap")


def contrasts(sample: Sample) -> dict[int, Sample]:
    """By arm: a sample of two arms, in which that one is the treated. Two arms need only one."""
    if not sample.roles.several_arms:
        return {1: sample}
    return {arm: _against_rest(sample, arm) for arm in range(sample.roles.arm_count)}


def chance_of(arm: int, propensity: Floats) -> Floats:
    if arm:
        return np.asarray(each(propensity)[arm - 1])
    # Where the treatments' chances add up to one, rounding must not leave the control any.
    return np.maximum(1 - summed(propensity), 0).round(14)


def for_each_arm(
    sample: Sample, requirements: Callable[[Sample, int], Iterable[Requirement]]
) -> Iterator[Requirement]:
    """The `requirements` of each contrast, given it and its arm, and said to be of that arm."""
    for arm, contrast in contrasts(sample).items():
        for one in requirements(contrast, arm):
            yield one if contrast is sample else _of_arm(one, arm, sample.roles.arms[arm])


def check_kind(name: str) -> str:
    """A check's name, without the arm that it is about."""
    return name.partition("_of_arm_")[0]


def _of_arm(requirement: Requirement, arm: int, name: str) -> Requirement:
    lead, remedy = f"Arm {quoted(name)} against the others:", ""
    if requirement.name in _ABOUT_THE_ARM:
        remedy = f' If {quoted(name)} was not open to everyone, leave it out of "arms".'
    return replace(
        requirement,
        name=f"{requirement.name}_of_arm_{arm}",
        met=f"{lead} {requirement.met}",
        unmet=f"{lead} {requirement.unmet}{remedy}",
    )


def _against_rest(sample: Sample, arm: int) -> Sample:
    stated = sample.roles.propensity
    return replace(
        sample,
        roles=replace(
            sample.roles,
            arms=(),
            several_arms=(),
            propensity=stated[arm] if isinstance(stated, tuple) else stated,
        ),
        arm=(sample.arm == arm).astype(np.int8),
        propensity=None if sample.propensity is None else chance_of(arm, sample.propensity),
        costs=None,
        randomised=sample.randomised and _against_rest(sample.randomised, arm),
    )
