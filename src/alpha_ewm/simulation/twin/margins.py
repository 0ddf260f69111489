"""Columns as ranks, which the generators learn, and ranks as columns again.

Every point mass is an interval of ranks, so it comes back exactly, and nothing comes back outside
the range of the real column.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from alpha_ewm.common.arrays import Floats

_FEW_VALUES = 50
_POINT_MASS = 0.005
_SWEEPS = 25


@dataclass(frozen=True)
class Margin:
    """A distribution: its values in order, and the ranks that each occupies."""

    values: Floats
    edges: Floats
    exact: bool
    """No value may fall between two that were seen."""

    @classmethod
    def of(cls, values: Floats, weights: Floats, exact: bool = False) -> Self:
        seen = ~np.isnan(values)
        distinct, position = np.unique(values[seen], return_inverse=True)
        edges = np.r_[0, np.bincount(position, weights[seen]).cumsum()]
        return cls(distinct, edges / edges[-1], exact or len(distinct) <= _FEW_VALUES)

    def ranks(self, values: Floats) -> tuple[Floats, Floats]:
        """The lowest and highest rank of each value. A missing one could have any."""
        position = np.minimum(np.searchsorted(self.values, values), len(self.values) - 1)
        missing = np.isnan(values)
        low, high = self.edges[position], self.edges[position + 1]
        return np.where(missing, 0, low), np.where(missing, 1, high)

    def score(self, values: Floats) -> Floats:
        """The normal score of each value's middle rank."""
        low, high = self.ranks(values)
        return ndtri((low + high) / 2)

    def restore(self, scores: Floats, reference: Floats) -> Floats:
        """Values for generated scores, such that those in `reference` get the real margin."""
        ranks = (np.searchsorted(np.sort(reference), scores) + 0.5) / (len(reference) + 1)
        if self.exact:
            return self.values[np.searchsorted(self.edges, ranks) - 1]
        low, high = self.edges[:-1], self.edges[1:]
        spread = np.where(high - low >= _POINT_MASS, 0, (high - low) / 2)
        knots = np.column_stack([low + spread, high - spread]).ravel()
        values = np.interp(ranks, np.maximum.accumulate(knots), np.repeat(self.values, 2))
        return values.round() if np.all(self.values % 1 == 0) else values


def gaussianised(low: Floats, high: Floats, given: Floats, rng: np.random.Generator) -> Floats:
    """A normal score for each cell, within its interval of ranks.

    Any such score restores to the cell's value. Drawn blindly, those of tied and missing values
    would be noise, which a generator smears over their neighbours, weakening every correlation.
    So each is drawn in turn from a regression on the rest of its row, by Gibbs sampling.
    """
    low, high = ndtri(low.clip(1e-6, 1 - 1e-6)), ndtri(high.clip(1e-6, 1 - 1e-6))
    table = np.column_stack([ndtri((ndtr(low) + ndtr(high)) / 2), given, np.ones(len(low))])
    products = table.T @ table
    for _ in range(_SWEEPS):
        for column in range(low.shape[1]):
            # The ridge lets columns be collinear.
            precision = np.linalg.inv(products + np.eye(len(products)))[column]
            residual = table @ precision / precision[column]
            centre, spread = table[:, column] - residual, max(residual.std(), 0.05)
            start, end = (ndtr((side[:, column] - centre) / spread) for side in (low, high))
            drawn = centre + spread * ndtri(start + (end - start) * rng.random(len(table)))
            table[:, column] = drawn.clip(low[:, column], high[:, column])
            products[column] = products[:, column] = table[:, column] @ table
    return table[:, : low.shape[1]]


def rank_gap(generated: Floats, real: Floats, weights: Floats) -> float:
    """The largest gap between two distribution functions: a generator's own error in a margin."""
    margin = Margin.of(real, weights)
    ranks = np.searchsorted(np.sort(generated), margin.values) / len(generated)
    return float(np.abs(ranks - (margin.edges[1:] + margin.edges[:-1]) / 2).max())


def as_numbers(column: pd.Series) -> Floats:
    """A typed column as floats: a category's code, a date's days since 1970, NaN if missing."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return np.where(column.isna(), np.nan, column.cat.codes)
    if column.dtype.kind == "M":
        return ((column - pd.Timestamp(0)) / pd.Timedelta(days=1)).to_numpy(float)
    return column.to_numpy(float)
