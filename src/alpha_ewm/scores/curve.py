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
        # In rising order they are found several times faster.
        order, found = ranks.argsort(axis=None), np.empty(ranks.shape)
        np.put(found, order, self.cutoffs[self.shares.searchsorted(ranks.take(order))])
        return found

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
        shares = np.maximum.accumulate(slopes, out=slopes)
        if len(shares) > MANY_ROWS:
            steps = np.diff(np.floor(shares * SHARE_STEPS)) > 0
            kept = np.flatnonzero(np.r_[True, steps] | np.r_[steps, True])
            ends = np.append(kept, -1)
            return cls(cutoffs[ends], shortfalls[ends], shares[kept])
        return cls(cutoffs.copy(), shortfalls, shares)


@kernel
def interpolate(
    part: Floats, among: Indices, left: int, share: float, factors: Floats, scores: Floats
) -> None:
    """Add `factors` × the `part` at a cutoff to `scores`. `part` is knots × rows.

    An empty `among` stands for all of its rows, and empty `factors` for ones.
    """
    low, high = part[left], part[left + 1]
    for row in range(len(scores)):
        at = among[row] if len(among) else row
        between = (1 - share) * low[at] + share * high[at]
        scores[row] += between * factors[row] if len(factors) else between


@kernel
def add_by_lane(part: Floats, weights: Floats, lanes: Floats) -> None:
    """Σ weight × `part` at each knot, in many `lanes` side by side so that it is vectorised."""
    width = lanes.shape[1]
    for start in range(0, len(weights), width):
        own = weights[start : start + width]
        for knot in range(len(part)):
            values, sums = part[knot, start : start + width], lanes[knot]
            for lane in range(len(own)):
                sums[lane] += own[lane] * values[lane]


@kernel
def followed_masses(arm: ArmCodes, treat: Floats, stands_for: Floats) -> Floats:
    """What each row `stands_for`, times the chance that the rule gives it its own arm."""
    masses = np.empty(len(arm))
    for row in range(len(arm)):
        masses[row] = arm[row] == 0
    for treatment in range(len(treat)):
        chance, code = treat[treatment], np.int8(treatment + 1)
        for row in range(len(arm)):
            sign = (1.0 if arm[row] == code else 0.0) - (1.0 if arm[row] == 0 else 0.0)
            masses[row] += sign * chance[row]
    for row in range(len(arm)):
        masses[row] *= stands_for[row]
    return masses


@kernel
def upper_hull(
    rising: Floats, masses: Floats, knots: Floats, model: Floats, cutoffs: Floats, sums: Floats
) -> int:
    """Walk up through the sorted outcomes and the knots, and count the corners of the hull.

    It fills `cutoffs` and `sums` with them, and uses up `masses`.
    """
    # Rows without mass are squeezed out first, since a test for them would be mispredicted.
    outcome, count, whole = np.empty(len(rising)), 0, 0.0
    for row in range(len(rising)):
        mass = masses[row]
        outcome[count], masses[count] = rising[row], mass
        count, whole = count + (mass != 0.0), whole + mass
    cutoffs[0], sums[0], corners = knots[0], model[0], 1
    # Summed by steps: a difference of two large sums would lose digits on a shifted outcome.
    cutoff, exact, mass, seen = knots[0], 0.0, 0.0, 0
    for knot in range(1, len(knots)):
        slope = (model[knot] - model[knot - 1]) / (knots[knot] - knots[knot - 1])
        while cutoff < knots[knot]:
            step_to = knots[knot]
            while seen < count:
                if outcome[seen] > cutoff:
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
    return corners
