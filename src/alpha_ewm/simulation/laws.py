"""Each person's distribution of the outcome under one arm, with its lower tail in closed form."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from alpha_ewm.common.arrays import Flags, Floats


@dataclass(frozen=True)
class Law(ABC):
    """Every field has one entry for each person."""

    mean: Floats

    @abstractmethod
    def outcome(self, luck: Floats | float) -> Floats:
        """The outcome at the rank that `luck`, a standard normal draw, has."""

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

    def outcome(self, luck: Floats | float) -> Floats:
        return self.mean + self.spread * luck

    def share_below(self, cutoff: float) -> Floats:
        return ndtr((cutoff - self.mean) / self.spread)

    def shortfall(self, cutoff: float) -> Floats:
        z = (cutoff - self.mean) / self.spread
        return -self.spread * (z * ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi))


@dataclass(frozen=True)
class Earnings(Law):
    """Zero with chance `idle`, and otherwise log-normal. `mean` counts the zeros."""

    log_spread: Floats
    idle: Floats

    def outcome(self, luck: Floats | float) -> Floats:
        # From the upper tail, where the rank would round to one.
        above = np.minimum(ndtr(-luck) / (1 - self.idle), 1)
        return np.exp(self._log_median() - self.log_spread * ndtri(above))

    def share_below(self, cutoff: float) -> Floats:
        if cutoff <= 0:
            return self.idle * (cutoff == 0)
        return self.idle + (1 - self.idle) * ndtr(self._standardise(cutoff))

    def shortfall(self, cutoff: float) -> Floats:
        if cutoff <= 0:
            return np.zeros_like(self.mean)
        earned_below = self.mean * ndtr(self._standardise(cutoff) - self.log_spread)
        return earned_below - cutoff * self.share_below(cutoff)

    def _log_median(self) -> Floats:
        return np.log(self.mean / (1 - self.idle)) - self.log_spread**2 / 2

    def _standardise(self, cutoff: float) -> Floats:
        return (np.log(cutoff) - self._log_median()) / self.log_spread
