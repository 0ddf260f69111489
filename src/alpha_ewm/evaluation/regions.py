"""Whom each rule treats, as counts in cells over the two features that matter most to it."""

import math
from dataclasses import dataclass

import numpy as np

from alpha_ewm.common.arrays import Flags, Floats, Indices, each, summed, with_control
from alpha_ewm.common.numerals import day, significant
from alpha_ewm.data.features import Feature, Features
from alpha_ewm.data.rare_levels import FEWEST_TO_NAME
from alpha_ewm.evaluation.details import SMALLEST_CELL, Axis, Region

_MOST_LEVELS = 14
_MOST_RANGES = 16
_ROWS_PER_CELL = 20


@dataclass(frozen=True)
class _Binned:
    axis: Axis
    bins: Indices
    columns: frozenset[str]


class Regions:
    """Bins each feature once, however many rules are mapped over it."""

    def __init__(self, features: Features, weights: Floats) -> None:
        self._features, self._weights = features, weights
        self._binned: dict[int, _Binned] = {}

    def of(self, name: str, used: set[int], treat: Flags | Floats) -> Region:
        treated = self._weights * treat
        x, *rest = (self._bin(index) for index in self._telling_features(used, treated))
        y = rest[0] if rest else None
        cell = x.bins if y is None else x.bins + x.axis.size * y.bins
        rows = np.bincount(cell)
        shown = np.flatnonzero(rows >= SMALLEST_CELL)
        mass = np.bincount(cell, self._weights)[shown]
        shares = np.array([np.bincount(cell, one)[shown] / mass for one in each(treated)])
        by_arm = with_control(shares)[:, : len(shown) * (len(shares) > 1)]
        on_axes = x.columns.union(*(other.columns for other in rest))
        return Region(
            name=name,
            x=x.axis,
            y=None if y is None else y.axis,
            x_bins=tuple((shown % x.axis.size).tolist()),
            y_bins=tuple((shown // x.axis.size).tolist()),
            rows=rows[shown].tolist(),
            share_treated=summed(shares).round(3).tolist(),
            arm=by_arm.argmax(axis=0).tolist(),
            arm_share=by_arm.max(axis=0).round(3).tolist(),
            rows_withheld=int(len(cell) - rows[shown].sum()),
            complete=all(self._columns(index) <= on_axes for index in used),
        )

    def _telling_features(self, used: set[int], treated: Floats) -> list[int]:
        """Two features on different columns, plain before derived and in the study's order."""
        specs = self._features.specs
        plain = {spec.factors[0].column: i for i, spec in enumerate(specs) if _is_plain(spec)}
        candidates = sorted(
            {plain.get(factor.column, index) for index in used for factor in specs[index].factors}
        )
        if len(candidates) > 2:
            candidates.sort(key=lambda index: -self._separation(index, treated))
        chosen: list[int] = []
        for index in (*candidates, *plain.values(), *range(len(specs))):
            if len(chosen) < 2 and not any(self._columns(index) & self._columns(c) for c in chosen):
                chosen.append(index)
        # Names of categories fit beside the plot, and not under it.
        return sorted(chosen, key=lambda index: (specs[index].kind == "category", index))

    def _separation(self, index: int, treated: Floats) -> float:
        """Rises with the variance of the assignment that the feature's bins explain."""
        bins = self._bin(index).bins
        mass = np.bincount(bins, self._weights)
        sums = np.array([np.bincount(bins, one)[mass > 0] for one in each(treated)])
        return float((sums**2 / mass[mass > 0]).sum())

    def _columns(self, index: int) -> frozenset[str]:
        return frozenset(factor.column for factor in self._features.specs[index].factors)

    def _bin(self, index: int) -> _Binned:
        if index not in self._binned:
            axis, bins = bin_feature(self._features.specs[index], self._features.values[:, index])
            self._binned[index] = _Binned(axis, bins, self._columns(index))
        return self._binned[index]


def _is_plain(spec: Feature) -> bool:
    first = spec.factors[0]
    return len(spec.factors) == 1 and first.function is None and first.power == 1


def bin_feature(spec: Feature, values: Floats) -> tuple[Axis, Indices]:
    """An axis that names no rare value, and each row's bin on it."""
    missing = np.isnan(values)
    distinct, counts = np.unique(values[~missing], return_counts=True)
    edges: Floats = np.empty(0)
    levels: list[str] = []
    if spec.kind != "category" and len(distinct) > _MOST_LEVELS:
        edges = _round_edges(distinct, counts)
        bins = np.searchsorted(edges, values, side="right")
    else:
        commonest = np.argsort(-counts, kind="stable")[:_MOST_LEVELS]
        named = distinct[np.sort(commonest[counts[commonest] >= FEWEST_TO_NAME])]
        bins = np.where(np.isin(values, named), np.searchsorted(named, values), len(named))
        levels = [_level_name(spec, value) for value in named]
        levels += ["(other)"] if len(named) < len(distinct) else []
    axis = Axis(
        feature=spec.name,
        kind=spec.kind,
        edges=tuple(edges.tolist()),
        levels=(*levels, "(missing)") if missing.any() else tuple(levels),
    )
    bins[missing] = axis.size - 1
    return axis, bins


def _level_name(spec: Feature, value: float) -> str:
    if spec.kind == "category":
        return spec.levels[int(value)]
    if spec.kind == "date":
        return day(value)
    # Whole numbers are often years or codes, which take no separator.
    return significant(value, 6).replace(",", "")


def _round_edges(distinct: Floats, counts: Indices) -> Floats:
    """Equal steps at round numbers, across all but the outermost 1% on each side."""
    below = np.cumsum(counts) / counts.sum()
    low, high = distinct[np.searchsorted(below, (0.01, 0.99))]
    if low == high:
        low, high = distinct[0], distinct[-1]
    ranges = min(max(math.sqrt(counts.sum() / _ROWS_PER_CELL), 4), _MOST_RANGES)
    rough = (high - low) / ranges
    power = 10.0 ** math.floor(math.log10(rough))
    step = power * min((1, 2, 5, 10), key=lambda multiple: abs(math.log(multiple * power / rough)))
    return step * np.arange(math.floor(low / step) + 1, math.ceil(high / step), dtype=np.float64)
