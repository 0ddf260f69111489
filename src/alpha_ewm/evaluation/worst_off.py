"""Who the worst-off are under each rule.

The people whose arm agrees with a rule, weighted by the inverse of its chance, stand for the
population under that rule. Unlike doubly robust scores these weights are never negative, so every
profile is that of real people and every share lies between 0 and 1.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from alpha_ewm.common.arrays import Flags, Floats, Indices, of_own_arm, summed
from alpha_ewm.data.features import Features
from alpha_ewm.data.sample import Sample
from alpha_ewm.evaluation.details import SMALLEST_CELL, Trait, WorstOff

_MOST_TRAITS = 40
_FEWEST_IN_TAIL = 2 * SMALLEST_CELL


@dataclass(frozen=True)
class _Tail:
    rows: Indices
    mass: Floats

    def mean(self, values: Flags | Floats) -> float:
        return float(np.clip(np.average(values[self.rows], weights=self.mass), 0, 1))


class _Tails:
    def __init__(self, sample: Sample, inverse_propensity: Floats) -> None:
        self._arm = sample.arm
        self._weights = sample.weights * inverse_propensity
        self._ranks = np.unique(sample.outcome, return_inverse=True)[1]

    def under(self, treat: Flags | Floats, alpha: float) -> _Tail | None:
        """None when the tail is too few people to describe."""
        mass = self._weights * of_own_arm(treat, self._arm)
        by_rank = np.bincount(self._ranks, mass)
        room = alpha * by_rank.sum() - (np.cumsum(by_rank) - by_rank)
        # People who tie at the cutoff share the room that is left, whatever their order.
        inside = np.clip(room / np.where(by_rank > 0, by_rank, np.inf), 0, 1)
        mass *= inside[self._ranks]
        rows = np.flatnonzero(mass > 0)
        return _Tail(rows, mass[rows]) if len(rows) >= _FEWEST_IN_TAIL else None


class _Traits:
    """Each numeric covariate, and each category that is not rare."""

    def __init__(self, covariates: Features, weights: Floats) -> None:
        self._covariates = covariates
        self._levels: dict[int, Indices] = {}
        self.traits: list[Trait] = []
        self._columns: list[int] = []
        for index, spec in enumerate(covariates.specs):
            seen = ~np.isnan(covariates.values[:, index])
            values, mass = covariates.values[seen, index], weights[seen]
            if len(values) < _FEWEST_IN_TAIL:
                continue
            self._columns.append(index)
            if spec.kind == "category":
                codes = values.astype(np.int64)
                self._levels[index] = np.flatnonzero(np.bincount(codes) >= _FEWEST_IN_TAIL)
                shares = np.bincount(codes, mass) / np.bincount(codes, mass).sum()
                self.traits += [
                    Trait(
                        name=f"{spec.name}: {spec.levels[level]}",
                        kind="share",
                        mean=shares[level],
                        sd=np.sqrt(shares[level] * (1 - shares[level])),
                    )
                    for level in self._levels[index]
                ]
            else:
                mean = np.average(values, weights=mass)
                sd = np.sqrt(np.average((values - mean) ** 2, weights=mass))
                is_flag = spec.kind == "number" and np.all((values == 0) | (values == 1))
                kind = "share" if is_flag else spec.kind
                self.traits.append(Trait(name=spec.name, kind=kind, mean=mean, sd=sd))

    def means(self, tail: _Tail) -> Floats:
        """Over the people of the tail who have a value; NaN where they are too few."""
        means: list[float] = []
        for index in self._columns:
            values, mass = self._covariates.values[tail.rows, index], tail.mass
            spec = self._covariates.specs[index]
            if spec.has_missing:
                seen = ~np.isnan(values)
                values, mass = values[seen], mass[seen]
            total = mass.sum() if len(mass) >= SMALLEST_CELL else np.nan
            if index in self._levels:
                by_level = np.bincount(values.astype(np.int64), mass, len(spec.levels))
                means.extend(by_level[self._levels[index]] / total)
            else:
                means.append((values * mass).sum() / total)
        return np.array(means)


def profile_worst_off(
    sample: Sample,
    inverse_propensity: Floats,
    rules: Mapping[str, Flags | Floats],
    alphas: Mapping[str, Sequence[float]],
) -> tuple[tuple[Trait, ...], tuple[WorstOff, ...]]:
    """Each rule's worst-off at its `alphas`, on the traits that set them apart most."""
    tails, traits = _Tails(sample, inverse_propensity), _Traits(sample.covariates, sample.weights)
    profiles: list[tuple[str, float, float, float | None]] = []
    means = []
    for alpha in sorted({alpha for values in alphas.values() for alpha in values if alpha < 1}):
        untreated = tails.under(np.zeros_like(sample.treated), alpha)
        for name, treat in rules.items():
            if alpha in alphas[name] and (tail := tails.under(treat, alpha)):
                reached = untreated.mean(summed(treat)) if untreated else None
                profiles.append((name, alpha, tail.mean(sample.arm > 0), reached))
                means.append(traits.means(tail))
    if not profiles:
        return (), ()
    kept = _most_telling(traits.traits, np.array(means))
    return tuple(traits.traits[index] for index in kept), tuple(
        WorstOff(
            name=name,
            alpha=alpha,
            share_treated=treated,
            share_reached=reached,
            means=tuple(None if np.isnan(mean) else mean for mean in row[kept].tolist()),
        )
        for (name, alpha, treated, reached), row in zip(profiles, means, strict=True)
    )


def _most_telling(traits: Sequence[Trait], means: Floats) -> Indices:
    overall = np.array([trait.mean for trait in traits])
    spread = np.array([trait.sd or np.inf for trait in traits])
    distance = np.nan_to_num(np.abs(means - overall) / spread).max(axis=0)
    return np.sort(np.argsort(-distance, kind="stable")[:_MOST_TRAITS])
