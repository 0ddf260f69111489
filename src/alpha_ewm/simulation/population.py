"""Populations in which the welfare of any rule is known. Higher outcomes are better here."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtri

from alpha_ewm.common.arrays import Flags, Floats
from alpha_ewm.simulation.laws import Law

if TYPE_CHECKING:
    from alpha_ewm.policies.policy import Policy


@dataclass(frozen=True, eq=False)
class Population(ABC):
    """People in an order such that the first so many stand for all."""

    people: pd.DataFrame
    """What a rule may read, typed as the reader types it."""

    def __len__(self) -> int:
        return len(self.people)

    @abstractmethod
    def tail(self, treat: Flags, alpha: float) -> tuple[float, float]:
        """The α-quantile of the outcome, infinite at α = 1, and the mean outcome below it."""

    @abstractmethod
    def rewards(self, cutoff: float) -> Floats:
        """What treating each person adds to min(outcome − cutoff, 0), or to the outcome at ∞."""

    def welfare(self, treat: Flags, alpha: float) -> float:
        return self.tail(treat, alpha)[1]

    def assign(self, policy: "Policy") -> Flags:
        # A population always reaches beyond the range of a sample, so the notices say nothing.
        return np.asarray(policy.apply(self.people)[0], dtype=bool)


@dataclass(frozen=True, eq=False)
class ModelPopulation(Population):
    """Outcomes are integrated out exactly, so only the covariates are sampled."""

    control: Law
    treated: Law

    def tail(self, treat: Flags, alpha: float) -> tuple[float, float]:
        arms = self.control.take(~treat), self.treated.take(treat)
        if alpha == 1:
            return np.inf, float(sum(arm.mean.sum() for arm in arms) / len(self))

        def excess(cutoff: float) -> float:
            return sum(arm.share_below(cutoff).sum() for arm in arms) / len(self) - alpha

        # The quantile of a mixture lies between those of its parts.
        own = np.concatenate([arm.outcome(ndtri(alpha)) for arm in arms])
        low, high = own.min(), own.max()
        # The welfare is flat at its peak, so a rough root is enough, except at an atom.
        at_atom = excess(low) >= 0 or low == high
        cutoff = low if at_atom else brentq(excess, low, high, xtol=1e-6 * (high - low))
        shortfall = sum(arm.shortfall(cutoff).sum() for arm in arms) / len(self)
        return float(cutoff), float(cutoff + shortfall / alpha)

    def rewards(self, cutoff: float) -> Floats:
        if cutoff == np.inf:
            return self.treated.mean - self.control.mean
        return self.treated.shortfall(cutoff) - self.control.shortfall(cutoff)


@dataclass(frozen=True, eq=False)
class FinitePopulation(Population):
    """Each person has both potential outcomes, and samples are drawn from these very people."""

    control: Floats
    treated: Floats

    def outcomes(self, treat: Flags) -> Floats:
        return np.where(treat, self.treated, self.control)

    def tail(self, treat: Flags, alpha: float) -> tuple[float, float]:
        outcomes = self.outcomes(treat)
        if alpha == 1:
            return np.inf, float(outcomes.mean())
        rank = int(np.ceil(alpha * len(self))) - 1
        outcomes.partition(rank)
        cutoff = outcomes[rank]
        return float(cutoff), float(cutoff + (outcomes[:rank] - cutoff).sum() / (alpha * len(self)))

    def rewards(self, cutoff: float) -> Floats:
        return np.minimum(self.treated, cutoff) - np.minimum(self.control, cutoff)
