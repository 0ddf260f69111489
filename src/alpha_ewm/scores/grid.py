"""The score grid: each row's scores Γ0(η) and Γ1(η), for any tail cutoff η."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from alpha_ewm.common.arrays import Flags, Floats, Indices
from alpha_ewm.data.strata import Strata
from alpha_ewm.nuisances.knots import between_knots
from alpha_ewm.scores.curve import WelfareCurve, model_sums, upper_hull


@dataclass(frozen=True)
class ScoreGrid:
    """Γa(η) = model part + [A = a] × `inverse_propensity` × (Y − η)₋.

    The model part is stored at the knots and interpolated; the shortfall (Y − η)₋ is exact.
    Memory is rows × knots, and score columns are made on demand.
    """

    outcome: Floats
    treated: Flags
    weights: Floats
    clusters: Indices | None
    """The rows that are not independent of each other: `Sample.blocks`."""
    propensity: Floats
    knots: Floats
    control_part: Floats
    """The model part of Γ0, rows × knots."""
    effect_part: Floats
    """The model part of Γ1 − Γ0, rows × knots."""
    inverse_propensity: Floats
    """One over the chance of the row's arm and of its outcome being seen; zero if that is lost."""
    strata: Strata | None = None

    def __len__(self) -> int:
        return len(self.outcome)

    @property
    def observed(self) -> Flags:
        return self.inverse_propensity > 0

    @cached_property
    def order(self) -> Indices:
        return np.argsort(self.outcome, kind="stable")

    @cached_property
    def mean_reward(self) -> Floats:
        """Each row's score for the effect of treatment on the mean outcome."""
        return self.reward(self.knots[-1])

    @cached_property
    def _signed_inverse(self) -> Floats:
        return np.where(self.treated, self.inverse_propensity, -self.inverse_propensity)

    def reward(self, cutoff: float) -> Floats:
        """Γ1 − Γ0 at `cutoff`."""
        shortfall = np.minimum(self.outcome - cutoff, 0.0)
        return self._at(self.effect_part, cutoff) + self._signed_inverse * shortfall

    def shortfall(self, treat: Flags | Floats, cutoff: float) -> Floats:
        """Each row's score for (Y(π) − η)₋. `treat` may hold chances of treatment."""
        model = self._at(self.control_part, cutoff) + treat * self._at(self.effect_part, cutoff)
        return model + self.followed(treat) * np.minimum(self.outcome - cutoff, 0.0)

    def below(self, treat: Flags | Floats, cutoff: float) -> Floats:
        """Each row's score for Y(π) ≤ `cutoff`: minus the slope of `shortfall` to its right."""
        if not self.knots[0] <= cutoff < self.knots[-1]:
            return np.full(len(self), float(cutoff >= self.knots[-1]))
        left, _ = between_knots(self.knots, cutoff)
        rise = self.control_part[:, left + 1] - self.control_part[:, left]
        rise += treat * (self.effect_part[:, left + 1] - self.effect_part[:, left])
        width = self.knots[left + 1] - self.knots[left]
        return self.followed(treat) * (self.outcome <= cutoff) - rise / width

    def curve(self, treat: Flags | Floats, weights: Floats | None = None) -> WelfareCurve:
        """The rule's welfare at every α, under the sample's weights or under others."""
        weights = self.weights if weights is None else weights
        chance = np.asarray(treat, dtype=np.float64)
        model = model_sums(self.control_part, self.effect_part, chance, weights)
        rows = self.outcome, self.order, self.treated, self.inverse_propensity
        cutoffs, sums = upper_hull(*rows, chance, weights, self.knots, model)
        return WelfareCurve.through(cutoffs, sums / weights.sum())

    def mean(self, values: Flags | Floats) -> float:
        return float((self.weights * values).sum() / self.weights.sum())

    def take(self, rows: Flags | Indices) -> "ScoreGrid":
        return replace(
            self,
            outcome=self.outcome[rows],
            treated=self.treated[rows],
            weights=self.weights[rows],
            clusters=None if self.clusters is None else self.clusters[rows],
            propensity=self.propensity[rows],
            control_part=self.control_part[rows],
            effect_part=self.effect_part[rows],
            inverse_propensity=self.inverse_propensity[rows],
            strata=self.strata and self.strata.take(rows),
        )

    def shrunk(self, predicted: Floats, share: float) -> "ScoreGrid":
        """These scores moved `share` of the way to the plug-in scores of arms × rows × knots."""
        keep, (control, treated) = 1 - share, predicted
        return replace(
            self,
            control_part=keep * self.control_part + share * control,
            effect_part=keep * self.effect_part + share * (treated - control),
            inverse_propensity=keep * self.inverse_propensity,
        )

    def followed(self, treat: Flags | Floats) -> Floats:
        """How many people under the rule each row stands for."""
        return self.inverse_propensity * np.where(self.treated, treat, 1.0 - treat)

    def _at(self, part: Floats, cutoff: float) -> Floats:
        left, share = between_knots(self.knots, cutoff)
        return (1 - share) * part[:, left] + share * part[:, left + 1]


def build_grid(
    *,
    outcome: Floats,
    treated: Flags,
    weights: Floats,
    clusters: Indices | None,
    propensity: Floats,
    knots: Floats,
    control_model: Floats,
    treated_model: Floats,
    response_weight: Floats | float = 1.0,
    strata: Strata | None = None,
) -> ScoreGrid:
    """Doubly robust scores from predictions of (Y(a) − η)₋. Predictions of zero give IPW."""
    inverse_propensity = response_weight / np.where(treated, propensity, 1 - propensity)
    control_part = control_model * (1 - inverse_propensity * ~treated)[:, None]
    effect_part = treated_model * (1 - inverse_propensity * treated)[:, None]
    effect_part -= control_part
    return ScoreGrid(
        outcome,
        treated,
        weights,
        clusters,
        propensity,
        knots,
        control_part,
        effect_part,
        inverse_propensity,
        strata,
    )
