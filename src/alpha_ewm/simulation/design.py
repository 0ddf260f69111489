"""A design: a way to draw studies from a population whose truth is known."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from alpha_ewm.common.arrays import Floats, Indices
from alpha_ewm.simulation.population import Law, ModelPopulation, Population

# Sobol points are balanced at powers of two.
POPULATION_BITS = 16


@dataclass(frozen=True, eq=False)
class Design(ABC):
    name: str
    summary: str
    options: dict[str, Any]
    """The study options that describe a drawn frame to `learn`."""

    @abstractmethod
    def draw(self, rows: int, seed: int) -> pd.DataFrame:
        """One study's data."""

    @property
    @abstractmethod
    def population(self) -> Population: ...

    @property
    def identity(self) -> str:
        """Differs between designs whose replications must not be mixed."""
        return self.name

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of its results must be told."""
        return ()


@dataclass(frozen=True, eq=False)
class ModelDesign(Design):
    """A design given by formulas."""

    dimension: int
    covariates: Callable[[Floats], pd.DataFrame]
    """People, from rows of `dimension` independent standard normals."""
    laws: Callable[[pd.DataFrame], tuple[Law, Law]]
    """Their outcomes without treatment and with it."""
    propensity: Callable[[pd.DataFrame], Floats | float]
    cluster_size: int = 1
    """The mean size of the clusters that are assigned together."""
    correlation: float = 0.0
    """Within a cluster, of each covariate's normal and of the outcome's noise."""

    def draw(self, rows: int, seed: int) -> pd.DataFrame:
        rng = np.random.default_rng(seed)
        clusters = self._clusters(rows, rng)
        own, shared = rng.standard_normal((2, rows, self.dimension + 1))
        normals = np.sqrt(1 - self.correlation) * own + np.sqrt(self.correlation) * shared[clusters]
        frame = self.covariates(normals[:, 1:])
        control, treated = (law.outcome(normals[:, 0]) for law in self.laws(frame))
        treat = rng.random(rows)[clusters] < self.propensity(frame)
        frame[self.options["treatment"]] = treat.astype(int)
        frame[self.options["outcome"]] = np.where(treat, treated, control)
        if self.cluster_size > 1:
            frame[self.options["cluster"]] = clusters
        return frame

    @cached_property
    def population(self) -> ModelPopulation:
        from scipy.stats import qmc

        points = qmc.Sobol(self.dimension, bits=52, rng=0).random_base2(POPULATION_BITS)
        people = self.covariates(ndtri(points))
        return ModelPopulation(people, *self.laws(people))

    def _clusters(self, rows: int, rng: np.random.Generator) -> Indices:
        if self.cluster_size == 1:
            return np.arange(rows)
        # Real clusters differ in size: here the largest are about three times the smallest.
        sizes = rng.uniform(1, 3, max(rows // self.cluster_size, 1))
        return np.sort(rng.choice(len(sizes), rows, p=sizes / sizes.sum()))
