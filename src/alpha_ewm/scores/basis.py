"""The simple shapes that a function of the covariates may be built from.

A family holds many patterns, each with a value for every row. It never forms them: it gives their
inner products with a few columns, and the rows' values of a weighted sum of them.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.special import ndtri
from scipy.stats import rankdata

from alpha_ewm.common.arrays import Floats, Indices
from alpha_ewm.data.features import Column, DesignMatrix, Feature, Features
from alpha_ewm.nuisances.linear_terms import FARTHEST, FEW_LEVELS

# The prior weight of each family of patterns: of lines and of steps, and of every other.
PLAIN_PRIOR, OTHER_PRIOR = 0.2, 0.1
HARMONICS = 4
# These two bound the time: the pairs of columns that a term tries, and the columns that they use.
PAIRS_TRIED, MOST_PAIRED = 3, 100
Rows = Indices | slice
EVERY_ROW = slice(None)


class Family(Protocol):
    """Basis functions of one kind, such as the steps in each column."""

    @property
    def prior(self) -> Floats:
        """Of each pattern, or of each group of them where there are `groups`."""

    @property
    def groups(self) -> tuple[Indices, Floats] | None:
        """Where orthogonal patterns act together: each one's group, and its share of that."""

    def reads(self, by_column: Floats) -> Floats | float:
        """For each pattern, the largest value among the columns that it is made of."""

    def sums(self, values: Floats, power: int) -> Floats:
        """Patterns × the columns of `values`: the inner products with the patterns' `power`.

        `values` holds the fitted rows alone.
        """

    def combined(self, coefficients: Floats) -> Floats:
        """All rows × the columns of `coefficients`."""


class Membership:
    """Rows × bins, and the transpose for the fitted rows, which costs as much to make as to use."""

    def __init__(self, codes: Indices, width: int, fitted: Rows) -> None:
        self._codes, self._width = codes, width
        self.sums = (self.rows if fitted is EVERY_ROW else _membership(codes[fitted], width)).T

    @cached_property
    def rows(self) -> sparse.csr_array:
        return _membership(self._codes, self._width)


@dataclass(frozen=True)
class Columns:
    """Patterns that are stored as they are, in a dense or sparse matrix."""

    matrix: Any
    fitted: Any
    squares: Any
    """These two hold the fitted rows alone."""
    prior: Floats
    groups: tuple[Indices, Floats] | None = None
    own_column: bool = False

    def reads(self, by_column: Floats) -> Floats | float:
        return by_column if self.own_column else float(by_column.max())

    def sums(self, values: Floats, power: int) -> Floats:
        return np.asarray((self.fitted if power == 1 else self.squares).T @ values)

    def combined(self, coefficients: Floats) -> Floats:
        return np.asarray(self.matrix @ coefficients)


@dataclass(frozen=True)
class Profiles:
    """Functions of one column's bin. `shapes` is (columns ×) patterns × bins."""

    membership: Membership
    shapes: Floats
    prior: Floats
    groups: tuple[Indices, Floats] | None = None

    def reads(self, by_column: Floats) -> Floats:
        return np.repeat(by_column, self.shapes.shape[-2])

    def sums(self, values: Floats, power: int) -> Floats:
        binned = (self.membership.sums @ values).reshape(-1, self.shapes.shape[-1], values.shape[1])
        return np.reshape(self.shapes**power @ binned, (-1, values.shape[1]))

    def combined(self, coefficients: Floats) -> Floats:
        outputs = coefficients.shape[1]
        by_bin = self.shapes.mT @ coefficients.reshape(-1, self.shapes.shape[-2], outputs)
        return np.asarray(self.membership.rows @ by_bin.reshape(-1, outputs))


@dataclass(frozen=True)
class Surfaces:
    """For a few pairs of columns, products of a shape of the one and a shape of the other."""

    membership: Membership
    pairs: Indices
    shapes: Floats
    chosen: Indices
    """Which of all the products are patterns."""
    prior: Floats
    groups = None

    def reads(self, by_column: Floats) -> Floats:
        return np.repeat(by_column[self.pairs].max(axis=1), len(self.chosen))

    def sums(self, values: Floats, power: int) -> Floats:
        shapes, bins = self.shapes**power, self.shapes.shape[1]
        binned = (self.membership.sums @ values).T.reshape(-1, bins, bins)
        products = (shapes @ binned @ shapes.T).reshape(len(binned), -1)
        return np.reshape(products.take(self.chosen, axis=1), (values.shape[1], -1)).T

    def combined(self, coefficients: Floats) -> Floats:
        outputs, count = coefficients.shape[1], len(self.shapes)
        full = np.zeros((outputs * len(self.pairs), count**2))
        full[:, self.chosen] = coefficients.T.reshape(len(full), -1)
        by_cell = self.shapes.T @ full.reshape(-1, count, count) @ self.shapes
        return np.asarray(self.membership.rows @ by_cell.reshape(outputs, -1).T)


class Basis:
    """Every family for one set of rows. Those that are not `fitted` are only predicted."""

    def __init__(self, columns: Floats, levels: list[Indices], fitted: Rows = EVERY_ROW) -> None:
        """`columns` all vary. Each of `levels` holds the codes of one category."""
        rows, count = columns.shape
        ranks = (rankdata(columns, axis=0) - 0.5) / rows
        self.fitted, self.squashed = fitted, ((ranks - 0.5) / ranks.std(axis=0))[fitted]
        self._side = int(np.clip(1.4 * np.cbrt(rows), 4, 50))
        self._coarse = (ranks * self._side).astype(np.int64)
        self._surfaces: dict[bytes, Surfaces] = {}
        self.fixed: list[Family] = [_levels(levels, rows, fitted)] if levels else []
        if count:
            self.fixed += [*_lines(columns, fitted), *_profiles(ranks, fitted)]

    @classmethod
    def of(cls, covariates: Features, further: list[Floats], fitted: Rows = EVERY_ROW) -> "Basis":
        specs, values = covariates.specs, covariates.values
        plain = [c for c in DesignMatrix.of(specs).columns if _is_plain(c, specs, values)]
        columns = np.column_stack([DesignMatrix(tuple(plain)).matrix(values), *further])
        levels = [
            np.unique(values[:, at], return_inverse=True)[1]
            for at, spec in enumerate(specs)
            if len(spec.levels) > 2
        ]
        return cls(columns[:, np.ptp(columns, axis=0) > 0], levels, fitted)

    def favouring(self, column: Floats) -> "Basis":
        """With the line in `column` as a family of its own, as likely as all the other lines."""
        other = copy(self)
        if np.ptp(column) > 0:
            other.fixed = [
                *self.fixed,
                _dense(_standard(column[:, None]), self.fitted, PLAIN_PRIOR),
            ]
        return other

    def families(self, score_contributions: Floats) -> list[Family]:
        """With the pairs of columns whose lines and product best follow `score_contributions`."""
        if (count := self.squashed.shape[1]) < 2:
            return self.fixed
        alone = np.square(self.squashed.T @ score_contributions).sum(axis=1)
        tried = np.sort(np.argsort(-alone, kind="stable")[:MOST_PAIRED])
        first, second = np.triu_indices(len(tried), 1)
        if len(first) > PAIRS_TRIED:
            some = self.squashed[:, tried]
            joint = np.square(
                [
                    some.T @ (some * contribution[:, None])
                    for contribution in score_contributions.T[:2]
                ]
            ).sum(axis=0)
            # A strong column alone says nothing of which partner it has.
            promise = (
                joint[first, second] + np.minimum.outer(alone[tried], alone[tried])[first, second]
            )
            best = np.sort(np.argsort(-promise, kind="stable")[:PAIRS_TRIED])
            first, second = first[best], second[best]
        pairs = np.column_stack([tried[first], tried[second]])
        if (key := pairs.tobytes()) not in self._surfaces:
            shapes, chosen, prior = _surface_shapes(self._side)
            cells = self._coarse[:, pairs[:, 0]] * self._side + self._coarse[:, pairs[:, 1]]
            prior = np.tile(prior, len(pairs)) / (count * (count - 1) / 2)
            membership = Membership(cells, self._side**2, self.fitted)
            # The three kinds of term ask in turn, and each tends to ask for its own pairs again.
            for old in list(self._surfaces)[:-2]:
                del self._surfaces[old]
            self._surfaces[key] = Surfaces(membership, pairs, shapes, chosen, prior)
        return [*self.fixed, self._surfaces[key]]


def _is_plain(column: Column, specs: Sequence[Feature], values: Floats) -> bool:
    """Of two levels one is enough, and of many only the common ones get a column."""
    count = len(specs[column.feature].levels)
    if column.level is None or count > FEW_LEVELS:
        return column.level is None or bool(column.read(values).mean() > 1 / (2 * FEW_LEVELS))
    return count > 2 or column.level == 0


def _membership(codes: Indices, width: int) -> sparse.csr_array:
    """Rows × (columns · `width`): a one for each column's code."""
    rows, count = codes.shape
    places = (codes + width * np.arange(count)).ravel()
    starts = np.arange(rows + 1) * count
    return sparse.csr_array((np.ones(codes.size), places, starts), (rows, count * width))


def _standard(columns: Floats) -> Floats:
    lines = np.clip((columns - columns.mean(axis=0)) / columns.std(axis=0), -FARTHEST, FARTHEST)
    return np.asarray(lines - lines.mean(axis=0))


def _dense(matrix: Floats, fitted: Rows, prior: float) -> Columns:
    """The columns share the family's `prior`."""
    count = matrix.shape[1]
    return Columns(matrix, matrix[fitted], matrix[fitted] ** 2, np.full(count, prior / count))


def _lines(columns: Floats, fitted: Rows) -> list[Family]:
    """Each standardised column by itself, and all together as a ridge on their principal axes."""
    lines = _standard(columns)
    spectrum, axes = np.linalg.eigh(lines.T @ lines)
    kept = spectrum > 1e-8 * spectrum[-1]
    together = _dense(lines @ axes[:, kept], fitted, OTHER_PRIOR)
    group = np.zeros(kept.sum(), dtype=np.int64), spectrum[kept] / spectrum.sum()
    return [
        replace(_dense(lines, fitted, PLAIN_PRIOR), own_column=True),
        replace(together, prior=np.array([OTHER_PRIOR]), groups=group),
    ]


def _levels(levels: list[Indices], rows: int, fitted: Rows) -> Family:
    parts = [_membership(codes[:, None], codes.max() + 1) for codes in levels]
    group = np.repeat(np.arange(len(parts)), [part.shape[1] for part in parts])
    matrix = sparse.hstack(parts, format="csr")
    prior = np.full(len(parts), OTHER_PRIOR / len(parts))
    own = matrix if fitted is EVERY_ROW else matrix[fitted]
    return Columns(matrix, own, own, prior, (group, matrix.sum(axis=0) / rows))


def _profiles(ranks: Floats, fitted: Rows) -> list[Family]:
    """Functions of one column's rank r: steps [r < c], and curves Σ b_k cos(kπr), Var b_k ∝ 2⁻ᵏ."""
    rows, count = ranks.shape
    bins = int(np.clip(rows // 15, 8, 200))
    membership = Membership((ranks * bins).astype(np.int64), bins, fitted)
    middles = (np.arange(bins) + 0.5) / bins
    prior = np.tile(PLAIN_PRIOR * _cut_prior(bins) / count, count)

    # Each column's curves are made orthogonal on its own bins, which ties fill unevenly.
    orders = np.arange(1, HARMONICS + 1)[:, None]
    waves = np.cos(np.pi * orders * middles)
    mass = membership.rows.sum(axis=0).reshape(count, 1, bins) / rows
    waves = np.sqrt(0.5**orders) * (waves - (waves * mass).sum(axis=2, keepdims=True))
    spectrum, axes = np.linalg.eigh((waves * mass) @ waves.mT)
    shares = np.maximum(spectrum, 0) / np.maximum(spectrum.sum(axis=1, keepdims=True), 1e-12)
    groups = np.repeat(np.arange(count), HARMONICS), shares.ravel()
    return [
        Profiles(membership, np.tri(bins)[:-1], prior),
        Profiles(membership, axes.mT @ waves, np.full(count, OTHER_PRIOR / count), groups),
    ]


def _cut_prior(bins: int) -> Floats:
    """∝ √(c (1 − c)): a cut near either end sets few people apart, and is the less likely."""
    cuts = np.arange(1, bins) / bins
    return np.asarray(np.sqrt(cuts * (1 - cuts)) / np.sqrt(cuts * (1 - cuts)).sum())


@cache
def _surface_shapes(bins: int) -> tuple[Floats, Indices, Floats]:
    """The shapes of one column, which of their products are patterns, and the prior of those.

    A box is a step times a step, a checker a sign times a sign, and a product a line times a line.
    """
    below, line = np.tri(bins)[:-1], ndtri((np.arange(bins) + 0.5) / bins)
    shapes = np.vstack([below, 1 - below, 2 * below - 1, line])
    cuts, none = _cut_prior(bins), np.zeros(bins - 1)
    side = np.concatenate([cuts / 2, cuts / 2, none, [0]])
    sign = np.concatenate([none, none, cuts, [0]])
    slope = np.concatenate([none, none, none, [1]])
    prior = OTHER_PRIOR * np.sum([np.outer(f, f).ravel() for f in (side, sign, slope)], axis=0)
    return shapes, np.flatnonzero(prior), prior[prior > 0]
