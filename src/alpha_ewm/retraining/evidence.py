"""The paired gain of a challenger over the champion, on rows that neither was learned from."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import stdtr

from alpha_ewm.common.arrays import Flags, Floats
from alpha_ewm.common.treatments import of_own_arm, with_control
from alpha_ewm.evaluation.estimates import Estimate, estimate
from alpha_ewm.retraining.verdict import Comparison
from alpha_ewm.scores.grid import ScoreGrid
from alpha_ewm.search.sweep import TIE

# Below these counts a normal or t tail says nothing at the small levels that the gate uses.
FEWEST_IN_TAIL = 20
FEWEST_CLUSTERS = 10
FEWEST_IN_ARM = 10
# An arm is at stake if two rules disagree about it for this share of those whom they assign apart.
AT_STAKE = 0.1


def shortage(grid: ScoreGrid, new: Flags, alpha: float, fewest: int) -> str | None:
    """What is missing before the new rows can be tested, if anything."""
    new = new & grid.observed
    rows, needed = int(new.sum()), max(fewest, math.ceil(FEWEST_IN_TAIL / alpha - 1e-9))
    if rows < needed:
        return f"A test needs {needed:,} new rows and there are {rows:,}: {needed - rows:,} more."
    if grid.clusters is not None and (found := _units(grid, new)) < FEWEST_CLUSTERS:
        return (
            f"A test needs {FEWEST_CLUSTERS} new clusters and there are {found}: "
            f"{FEWEST_CLUSTERS - found} more."
        )
    counts = (new & grid.in_arms).sum(axis=1)
    if counts.min() < FEWEST_IN_ARM:
        two = f"the {('control', 'treated')[int(counts[1] <= counts[0])]} arm"
        return (
            f"A test needs {FEWEST_IN_ARM} new rows in {two if len(counts) == 2 else 'every arm'} "
            f"and there are {counts.min()}{'' if len(counts) == 2 else ' in one'}. "
            "Keep assigning some people at random."
        )
    return None


def compare(
    name: str, grid: ScoreGrid, challenger: Flags | Floats, champion: Flags, alpha: float
) -> Comparison:
    """`grid` and both assignments hold the new rows only."""

    def gain_on(scores: ScoreGrid) -> Estimate:
        return estimate(scores, challenger, alpha) - estimate(scores, champion, alpha)

    apart = (with_control(challenger) != with_control(champion)) & grid.observed
    gain, differ = gain_on(grid), apart.any(axis=0)
    at_stake = apart.sum(axis=1) >= AT_STAKE * differ.sum()
    if (apart & grid.in_arms)[at_stake].sum(axis=1).min() < FEWEST_IN_ARM:
        p_value = None
    elif gain.se == 0 or abs(gain.value) <= TIE * (grid.knots[-1] - grid.knots[0]):
        p_value = 1.0
    else:
        by_row = (
            gain if grid.clusters is None else gain_on(replace(grid, clusters=None, strata=None))
        )
        p_value = cautious_p_value(
            gain, _units(grid, differ), _redrawn_variance(grid, by_row, at_stake)
        )
    return Comparison(name=name, rows=len(grid), gain=gain.value, se=gain.se, p_value=p_value)


def cautious_p_value(gain: Estimate, units: int, variance_ratio: float) -> float:
    """One-sided, from the least of three statistics.

    Many small gains and a few large losses look like a sure gain until the losses turn up, and at
    a level of one in three thousand that multiplies the plain t test's error. Hall's (1992)
    correction allows for the skewness that the rows show, and `variance_ratio` for the losses that
    a small arm happened to miss.
    """
    t, scaled = gain.value / gain.se, gain.influence / gain.se
    skew = float((scaled**2 * scaled).sum())
    corrected = t + skew * t**2 / 3 + skew**2 * t**3 / 27 + skew / 6
    least = min(t, corrected, t / math.sqrt(variance_ratio))
    return float(stdtr(min(gain.degrees_of_freedom, units - 1), -least)) if units > 1 else 1.0


def _redrawn_variance(grid: ScoreGrid, by_row: Estimate, at_stake: Flags) -> float:
    """The variance if the arms were drawn again for the same outcomes, over the one observed.

    A row whose arm had chance p would, in an arm of chance q, weigh p / q times as much.
    So the large arm shows how large the small arm's losses can be. Equal arms give exactly 1.
    """
    own, others = of_own_arm(grid.propensity, grid.arm), at_stake[:, None] & ~grid.in_arms
    other = np.where(others, with_control(grid.propensity), 1).min(axis=0)
    squares = by_row.influence**2
    return float((squares * own / other).sum() / squares.sum())


def _units(grid: ScoreGrid, rows: Flags) -> int:
    return int(rows.sum()) if grid.clusters is None else len(np.unique(grid.clusters[rows]))
