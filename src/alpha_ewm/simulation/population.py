"""Populations in which the welfare of any rule is known. Higher outcomes are better here."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from alpha_ewm.common.arrays import Flags, Floats

if TYPE_CHECKING:
    from alpha_ewm.policies.policy import Policy


@dataclass(frozen=True)
class Law(ABC):
    """Each person's distribution of the outcome under one arm, with a closed-form lower tail.

    Every field has one entry for each person.
    """

    mean: Floats

    @abstractmethod
    def outcome(self, normal_score: Floats | float) -> Floats:
        """The outcome at the rank that `normal_score`, a standard normal draw, has."""

    @abstractmethod
    def share_below(self, cutoff: float) -> Floats:
        """The chance of an outcome at or below `cutoff`."""

    @abstractmethod
    def shortfall(self, cutoff: float) -> Floats:
        """The expectation of min(outcome − cutoff, 0): the paper's μ(x, η)."""

    def take(self, people: Flags) -> Self:
        return replace(self, **{f.name: getattr(self, f.name)[people] for f in fields(self)})


@dataclass(frozen=True)
class Normal(Law):
    spread: Floats

    def outcome(self, normal_score: Floats | float) -> Floats:
        return self.mean + self.spread * normal_score

    def share_below(self, cutoff: float) -> Floats:
        return ndtr((cutoff - self.mean) / self.spread)

    def shortfall(self, cutoff: float) -> Floats:
        """E(Y − η)₋ = −σ (z Φ(z) + φ(z)), with z = (η − μ) / σ."""
        z = (cutoff - self.mean) / self.spread
        return -self.spread * (z * ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi))


@dataclass(frozen=True)
class Earnings(Law):
    """Zero with chance `idle`, and otherwise log-normal. `mean` counts the zeros."""

    log_spread: Floats
    idle: Floats

    def outcome(self, normal_score: Floats | float) -> Floats:
        # From the upper tail, where the rank would round to one.
        above = np.minimum(ndtr(-normal_score) / (1 - self.idle), 1)
        return np.exp(self._log_median() - self.log_spread * ndtri(above))

    def share_below(self, cutoff: float) -> Floats:
        if cutoff <= 0:
            return self.idle * (cutoff == 0)
        return self.idle + (1 - self.idle) * ndtr(self._standardise(cutoff))

    def shortfall(self, cutoff: float) -> Floats:
        """E(Y − η)₋ = mean · Φ(z − σ) − η · P(Y ≤ η), with z = (log η − the log median) / σ."""
        if cutoff <= 0:
            return np.zeros_like(self.mean)
        earned_below = self.mean * ndtr(self._standardise(cutoff) - self.log_spread)
        return earned_below - cutoff * self.share_below(cutoff)

    def _log_median(self) -> Floats:
        return np.log(self.mean / (1 - self.idle)) - self.log_spread**2 / 2

    def _standardise(self, cutoff: float) -> Floats:
        return (np.log(cutoff) - self._log_median()) / self.log_spread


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
        """The α-quantile η of the mixture of all people, and W_α = η + E(Y − η)₋ / α."""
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
