"""An existing rule decides before assignment, so it cannot know more of the arm than the design."""

from collections.abc import Iterator

import numpy as np

from alpha_ewm.checks.association import chance_of_link
from alpha_ewm.checks.expectations import ValuesBetween
from alpha_ewm.checks.requirement import Requirement, for_each
from alpha_ewm.common.arrays import Floats
from alpha_ewm.data.sample import Sample
from alpha_ewm.data.text import quoted

_CHANCE = 1e-4
# On many rows an estimated propensity is provably a little wrong, so the gap must also be wide.
_LEAST_GAP = 0.1


def tied_to_treatment(sample: Sample, propensity: Floats) -> list[str]:
    """The incumbents that predict the arm beyond the propensity, as a column of take-up does."""
    # Loss from one arm can leave a true rule's people unevenly treated.
    is_exact = sample.propensity is not None and not sample.summary.left_out
    residual, tied = sample.treated - propensity, []
    for name, treat in sample.incumbents.items():
        if treat.any() and not treat.all():
            gap = abs(residual[treat].mean() - residual[~treat].mean())
            chance = chance_of_link(
                sample.treated, propensity, treat.astype(np.int64), sample.units()
            )
            if chance < _CHANCE and (is_exact or gap > _LEAST_GAP):
                tied.append(name)
    return tied


def incumbent_requirements(sample: Sample, propensity: Floats) -> Iterator[Requirement]:
    if sample.incumbents:
        tied = tied_to_treatment(sample, propensity)
        yield for_each(
            "incumbents_before_assignment",
            "warning",
            [(quoted(name), name in tied) for name in sample.incumbents],
            ValuesBetween(high=0),
            "No existing rule predicts treatment beyond the propensity.",
            lambda names: (
                f"Treatment is predicted, beyond the propensity, by the existing rule {names}. Its "
                "figures are then wrong, and it is not recommended. Leave it out if it was "
                'measured after assignment; if it drove assignment, add it to "covariates" and '
                "estimate the propensity."
            ),
        )
