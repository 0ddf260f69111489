"""Whether the outcomes of a programme's offers were gathered fairly, and in the trial's units."""

import math
from collections.abc import Iterator

import numpy as np

from alpha_ewm.checks.attrition import ARM_CHANCE, WEIGHT_THE_LOSS
from alpha_ewm.checks.requirement import Requirement, ValuesBetween, for_each
from alpha_ewm.checks.significance import chance_of_link
from alpha_ewm.common.arrays import Floats
from alpha_ewm.data.sample import Followed, Sample
from alpha_ewm.data.text import quoted

# Of the other arm's rate of follow-up. Below it, an arm was hardly followed at all.
LEAST_FOLLOWED = 0.25
# Months for years would pass this ratio, and no programme moves outcomes so far.
MOST_UNIT_RATIO = 8.0
_FEWEST_TO_TELL = 20


def follow_up_requirements(sample: Sample) -> Iterator[Requirement]:
    if sample.offered is None:
        return
    followed, seen = sample.offered.followed, sample.with_outcomes()
    names = {at: quoted(sample.summary.batches[at - 1].name) for at in np.unique(followed.batch)}
    yield for_each(
        "both_arms_followed",
        "error",
        [(name, _follow_up_ratio(followed, at)) for at, name in names.items()],
        ValuesBetween(low=LEAST_FOLLOWED),
        "Every batch has outcomes for people with and without an offer.",
        lambda batches: (
            f"In the batch {batches}, hardly any outcomes are known for one arm. Add the outcomes "
            'of all who applied, with or without an offer, or leave that file out of "offers".'
        ),
    )
    # The rule picks some kinds of people, who may be harder to follow. Only the lottery can tell.
    lost = followed.lost.astype(np.int64)
    yield Requirement(
        "even_attrition_of_offers",
        "warning",
        np.array([chance_of_link(followed.treated, followed.chance, lost, followed.units)]),
        ValuesBetween(low=ARM_CHANCE),
        "Winning the lottery does not predict whose outcome is lost.",
        "Winning the lottery predicts whose outcome is lost, so the rows that remain may not be "
        f"comparable. {WEIGHT_THE_LOSS}",
    )
    trial = seen.outcome[seen.batch == 0]
    ratios = {
        name: _unit_ratio(trial, seen.outcome[seen.batch == at]) for at, name in names.items()
    }
    yield for_each(
        "batches_in_same_units",
        "error",
        [(f"{name} ({ratio:.3g} times as large)", ratio) for name, ratio in ratios.items()],
        ValuesBetween(1 / MOST_UNIT_RATIO, MOST_UNIT_RATIO),
        "Every batch's outcomes are of the trial's size.",
        lambda batches: (
            f"The outcomes seem to be in other units than the trial's in the batch {batches}. "
            "Convert them, and check for codes such as 9999 that mean missing."
        ),
    )


def _follow_up_ratio(followed: Followed, batch: int) -> float:
    """The share with an outcome in the arm that was followed least, over that in the other."""
    arms = [(followed.batch == batch) & (followed.treated == arm) for arm in (False, True)]
    if min(arm.sum() for arm in arms) < _FEWEST_TO_TELL:
        return 1.0
    low, high = sorted(np.mean(~followed.lost[arm]) for arm in arms)
    return float(low / high) if high else 1.0


def _unit_ratio(trial: Floats, batch: Floats) -> float:
    """Other units change both the size and the spread of the nonzero values; drift only one."""
    parts = [one[np.isfinite(one) & (one != 0)] for one in (trial, batch)]
    if min(map(len, parts)) < _FEWEST_TO_TELL:
        return 1.0
    sizes = [np.median(np.abs(one)) for one in parts]
    spreads = [np.ptp(np.quantile(one, [0.1, 0.9])) for one in parts]
    ratios = [float(new / old) for old, new in (sizes, spreads) if old and new]
    return min(ratios, key=lambda one: abs(math.log(one)))
