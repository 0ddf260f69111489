"""One rule's welfare at every α, with the tail cutoff η chosen exactly."""

from dataclasses import dataclass

import numpy as np

from alpha_ewm.common.arrays import MANY_ROWS, ArmCodes, Floats, Indices
from alpha_ewm.common.kernels import kernel

# Nearly every outcome is a corner. Of very many, the first and last in each step of α are kept.
SHARE_STEPS = 2**16


@dataclass(frozen=True)
class WelfareCurve:
    """The upper concave hull of M(η), the mean score for (Y(π) − η)₋.

    W_α is the largest η + M(η) / α. M is piecewise linear with corners at the outcomes, so the
    largest value lies at a corner of the hull: the first one past which M falls by α or more.
    """

    cutoffs: Floats
    shortfalls: Floats
    shares: Floats
    """The share of people at or below each cutoff but the last: minus the hull's slope."""

    def cutoff(self, alpha: float) -> float:
        """The best η, which estimates the α-quantile of the outcome under the rule."""
        return float(self.cutoffs[self._corner(alpha)])

    def quantiles(self, ranks: Floats) -> Floats:
        """`cutoff` at many ranks. One beyond 0 or 1 gives the least or the greatest outcome."""
        return self.cutoffs[self.shares.searchsorted(ranks)]

    def welfare(self, alpha: float) -> float:
        """W_α = max over η of η + M(η) / α, the dual form of Fan, Qi & Xu, Lemma 3.1."""
        corner = self._corner(alpha)
        return float(self.cutoffs[corner] + self.shortfalls[corner] / alpha)

    def _corner(self, alpha: float) -> int:
        # At α = 1 the greatest outcome gives the usual mean; a free η would only pick up noise.
        return -1 if alpha >= 1 else int(self.shares.searchsorted(alpha))

    @classmethod
    def through(cls, cutoffs: Floats, shortfalls: Floats) -> "WelfareCurve":
        """From the corners of the hull, thinned where there are very many."""
        slopes = (shortfalls[:-1] - shortfalls[1:]) / (cutoffs[1:] - cutoffs[:-1])
        shares = np.maximum.accumulate(slopes)
        if len(shares) > MANY_ROWS:
            steps = np.diff(np.floor(shares * SHARE_STEPS)) > 0
            kept = np.flatnonzero(np.r_[True, steps] | np.r_[steps, True])
            ends = np.append(kept, -1)
            return cls(cutoffs[ends], shortfalls[ends], shares[kept])
        return cls(cutoffs, shortfalls, shares)


@kernel
def interpolate(parts: Floats, among: Indices, left: int, share: float, between: Floats) -> None:
    """`parts` is treatments × rows × knots. An empty `among` stands for all of its rows."""
    for treatment in range(len(parts)):
        for row in range(between.shape[1]):
            at = among[row] if len(among) else row
            low, high = parts[treatment, at, left], parts[treatment, at, left + 1]
            between[treatment, row] = (1 - share) * low + share * high


@kernel
def model_sums(
    control: Floats, effects: Floats, among: Indices, treat: Floats, weights: Floats
) -> Floats:
    """`effects` and `treat` have an axis of treatments, even if there is one."""
    sums = np.zeros(control.shape[1])
    for row in range(len(weights)):
        weight, chance, at = weights[row], treat[0, row], among[row] if len(among) else row
        for knot in range(len(sums)):
            sums[knot] += weight * (control[at, knot] + chance * effects[0, at, knot])
    for other in range(1, len(treat)):
        for row in range(len(weights)):
            part, at = weights[row] * treat[other, row], among[row] if len(among) else row
            for knot in range(len(sums) if part != 0 else 0):
                sums[knot] += part * effects[other, at, knot]
    return sums


@kernel
def followed_masses(
    arm: ArmCodes, inverse_propensity: Floats, treat: Floats, weights: Floats
) -> Floats:
    """The weight of the people under the rule that each row stands for."""
    masses = np.empty(len(arm))
    for row in range(len(arm)):
        own, rest = 0.0, 1.0
        for treatment in range(len(treat)):
            own += (arm[row] == treatment + 1) * treat[treatment, row]
            rest -= treat[treatment, row]
        masses[row] = weights[row] * inverse_propensity[row] * (own + (arm[row] == 0) * rest)
    return masses


@kernel
def upper_hull(
    outcome: Floats, masses: Floats, knots: Floats, model: Floats
) -> tuple[Floats, Floats]:
    """Walk up through the sorted outcomes and the knots, keeping the corners of the hull."""
    cutoffs = np.empty(len(outcome) + len(knots))
    sums = np.empty(len(cutoffs))
    cutoffs[0], sums[0], corners = knots[0], model[0], 1
    # Summed by steps: a difference of two large sums would lose digits on a shifted outcome.
    cutoff, exact, mass, seen = knots[0], 0.0, 0.0, 0
    whole = masses.sum()
    for knot in range(1, len(knots)):
        slope = (model[knot] - model[knot - 1]) / (knots[knot] - knots[knot - 1])
        while cutoff < knots[knot]:
            step_to = knots[knot]
            while seen < len(outcome):
                if outcome[seen] > cutoff and masses[seen] != 0.0:
                    step_to = min(step_to, outcome[seen])
                    break
                mass += masses[seen]
                seen += 1
            exact -= mass * (step_to - cutoff)
            cutoff = step_to
            total = exact + model[knot - 1] + slope * (cutoff - knots[knot - 1])
            # Between outcomes that differ only by rounding, the slope would be noise.
            rise = (cutoff - cutoffs[corners - 1]) * whole
            if corners > 1 and 0 < rise < 1e-14 * (abs(total) + abs(cutoff) * whole):
                corners -= 1
            while corners > 1:
                x, y = cutoffs[corners - 2], sums[corners - 2]
                if (sums[corners - 1] - y) * (cutoff - x) > (total - y) * (
                    cutoffs[corners - 1] - x
                ):
                    break
                corners -= 1
            cutoffs[corners], sums[corners] = cutoff, total
            corners += 1
    return cutoffs[:corners].copy(), sums[:corners].copy()
