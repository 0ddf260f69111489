"""Features as orderings of the rows, so that every question is a cut through some ordering.

A number gives one ordering, or two if it has missing values: they come first in one and last in
the other. A category gives enough orderings of its levels that each subset starts or ends one.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from hashlib import sha256
from typing import cast

import numpy as np
from numpy.typing import NDArray

from alpha_ewm.common.arrays import Floats, Indices
from alpha_ewm.common.kernels import kernel
from alpha_ewm.data.features import Features

# Unsigned, which spares the kernels a test for a negative index at each step.
Ranks = NDArray[np.uint32]


@dataclass(frozen=True)
class Orderings:
    features: Indices
    """The feature behind each ordering."""
    ranks: Ranks
    """Orderings × rows: from 0 without gaps, and equal where no question can part the rows."""
    sizes: Indices
    """The number of ranks in each ordering."""
    loose: tuple[int, ...]
    """Orderings that stand for a category with too many subsets to list."""

    @property
    def orders(self) -> Ranks:
        """Orderings × rows: the rows by rising rank. A search on bins seldom needs them."""
        if "_orders" not in vars(self):  # Before Python 3.12 cached_property locks out threads.
            vars(self)["_orders"] = _sorted_rows(self.ranks, self.sizes)
        return cast(Ranks, vars(self)["_orders"])

    def take(self, kept: Indices) -> "Orderings":
        ranks, sizes = self.ranks.take(kept, axis=1), self.sizes.copy()
        _close_gaps(ranks, sizes)
        return replace(self, ranks=ranks, sizes=sizes)

    def sorted_by(self, reward: Floats) -> "Orderings":
        """With the levels of loose categories by rising mean reward, where the best subset lies."""
        if not self.loose:
            return self
        ranks = self.ranks.copy()
        for index in self.loose:
            means = np.bincount(ranks[index], reward) / np.bincount(ranks[index])
            places = np.argsort(np.argsort(means, kind="stable"))
            ranks[index] = places[ranks[index]]
        return replace(self, ranks=ranks)

    def binned(self, bins: int) -> "Orderings":
        """With about `bins` ranks at most. The two ends, where missing values lie, stay apart."""
        ranks, sizes = self.ranks.copy(), self.sizes.copy()
        for index in np.flatnonzero(sizes > bins):
            sizes[index] = _merge_ranks(ranks[index], bins)
        return replace(self, ranks=ranks, sizes=sizes)


def _merge_ranks(ranks: Ranks, bins: int) -> int:
    """In place. Returns how many are left."""
    starts = np.cumsum(counts := np.bincount(ranks)) - counts
    opens = np.diff(starts * bins // len(ranks), prepend=0) > 0
    opens[[1, -1]] = True
    merged = np.cumsum(opens, dtype=np.uint32)
    ranks[:] = merged.take(ranks)
    return int(merged[-1]) + 1


def order_features(features: Features, most_levels: int) -> Orderings:
    """Subsets are listed for categories of up to `most_levels`, "missing" being a level."""
    rows = len(features.values)
    found: dict[bytes, tuple[int, Ranks, bool]] = {}
    for feature, spec in enumerate(features.specs):
        distinct, codes = np.unique(features.values[:, feature], return_inverse=True)
        if (count := len(distinct)) < 2:
            continue
        is_loose = spec.kind == "category" and count > most_levels
        if spec.kind == "category" and not is_loose:
            variants = [np.argsort(order)[codes] for order in _level_orders(count)]
        elif spec.kind != "category" and np.isnan(distinct[-1]) and count > 2:
            variants = [codes, (codes + 1) % count]
        else:
            variants = [codes]
        for variant in variants:
            # A column and its square or logarithm ask the same questions: the first one asks them.
            ranks = variant.astype(np.uint32)
            found.setdefault(
                sha256(ranks.data).digest() + bytes([is_loose]), (feature, ranks, is_loose)
            )
    kept = list(found.values())
    stacked = np.array([ranks for _, ranks, _ in kept], dtype=np.uint32).reshape(len(kept), rows)
    return Orderings(
        features=np.array([feature for feature, _, _ in kept], dtype=np.int64),
        ranks=stacked,
        sizes=stacked.max(axis=1, initial=0).astype(np.int64) + 1,
        loose=tuple(index for index, (_, _, is_loose) in enumerate(kept) if is_loose),
    )


@cache
def _level_orders(levels: int) -> list[list[int]]:
    """Orders of the levels such that each subset without the last level starts one of them."""
    orders = []
    for chain in _symmetric_chains(levels - 1):
        nested = [level for subset in chain for level in sorted(subset)]
        orders.append(list(dict.fromkeys([*nested, *range(levels)])))
    return orders


def _symmetric_chains(items: int) -> Iterator[list[frozenset[int]]]:
    """The fewest chains of nested sets that hold every subset (de Bruijn's construction)."""
    if items == 0:
        yield [frozenset()]
        return
    for chain in _symmetric_chains(items - 1):
        yield [*chain, chain[-1] | {items - 1}]
        if len(chain) > 1:
            yield [subset | {items - 1} for subset in chain[:-1]]


@kernel
def _close_gaps(ranks: Ranks, sizes: Indices) -> None:
    for index in range(len(ranks)):
        places = np.zeros(sizes[index], np.uint32)
        for row in range(ranks.shape[1]):
            places[ranks[index, row]] = 1
        size = 0
        for rank in range(len(places)):
            places[rank], size = size, size + places[rank]
        for row in range(ranks.shape[1] if size < len(places) else 0):
            ranks[index, row] = places[ranks[index, row]]
        sizes[index] = size


@kernel
def _sorted_rows(ranks: Ranks, sizes: Indices) -> Ranks:
    orders = np.empty_like(ranks)
    for index in range(len(ranks)):
        starts = np.zeros(sizes[index] + 1, np.uint32)
        for row in range(ranks.shape[1]):
            starts[ranks[index, row] + 1] += 1
        for rank in range(sizes[index]):
            starts[rank + 1] += starts[rank]
        for row in range(ranks.shape[1]):
            orders[index, starts[ranks[index, row]]] = row
            starts[ranks[index, row]] += 1
    return orders
