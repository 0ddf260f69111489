"""Features as orderings of the rows, so that every question is a cut through some ordering.

A number gives one ordering, or two if it has missing values: they come first in one and last in
the other. A category gives enough orderings of its levels that each subset starts or ends one.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from alpha_ewm.common.arrays import Flags, Floats, Indices
from alpha_ewm.common.compiling import kernel
from alpha_ewm.data.features import Features

# Unsigned, which spares the kernels a test for a negative index at each step.
Ranks = NDArray[np.uint32]


@dataclass(frozen=True)
class Orderings:
    features: Indices
    """The feature behind each ordering."""
    ranks: Ranks
    """Orderings × rows: from 0 without gaps, and equal where no question can part the rows."""
    orders: Ranks
    """Orderings × rows: the rows by rising rank."""
    sizes: Indices
    """The number of ranks in each ordering."""
    loose: tuple[int, ...]
    """Orderings that stand for a category with too many subsets to list."""

    def take(self, rows: Flags) -> "Orderings":
        shape = (len(self.features), int(np.count_nonzero(rows)))
        ranks, orders = np.empty(shape, np.uint32), np.empty(shape, np.uint32)
        sizes = np.empty_like(self.sizes)
        _take(self.ranks, self.orders, rows, ranks, orders, sizes)
        return Orderings(self.features, ranks, orders, sizes, self.loose)

    def sorted_by(self, reward: Floats) -> "Orderings":
        """With the levels of loose categories by rising mean reward, where the best subset lies."""
        if not self.loose:
            return self
        ranks, orders = self.ranks.copy(), self.orders.copy()
        for index in self.loose:
            means = np.bincount(ranks[index], reward) / np.bincount(ranks[index])
            places = np.argsort(np.argsort(means, kind="stable"))
            # NumPy sorts narrow integers in linear time.
            ranks[index] = narrow = places.astype(np.min_scalar_type(len(places)))[ranks[index]]
            orders[index] = np.argsort(narrow, kind="stable")
        return replace(self, ranks=ranks, orders=orders)

    def binned(self, bins: int) -> "Orderings":
        """With about `bins` ranks at most. The two ends, where missing values lie, stay apart."""
        ranks, sizes = self.ranks.copy(), self.sizes.copy()
        for index in np.flatnonzero(sizes > bins):
            starts = np.cumsum(counts := np.bincount(ranks[index])) - counts
            opens = np.diff(starts * bins // ranks.shape[1], prepend=0) > 0
            opens[[1, -1]] = True
            merged = np.cumsum(opens, dtype=np.uint32)
            ranks[index], sizes[index] = merged[ranks[index]], merged[-1] + 1
        return replace(self, ranks=ranks, sizes=sizes)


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
            found.setdefault(ranks.tobytes() + bytes([is_loose]), (feature, ranks, is_loose))
    kept = list(found.values())
    stacked = np.array([ranks for _, ranks, _ in kept], dtype=np.uint32).reshape(len(kept), rows)
    return Orderings(
        features=np.array([feature for feature, _, _ in kept], dtype=np.int64),
        ranks=stacked,
        orders=np.argsort(stacked, axis=1).astype(np.uint32),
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
def _take(
    ranks: Ranks, orders: Ranks, rows: Flags, new_ranks: Ranks, new_orders: Ranks, sizes: Indices
) -> None:
    places = np.empty(len(rows), np.uint32)
    count = 0
    for row in range(len(rows)):
        places[row] = count
        count += rows[row]
    kept = np.empty(count + 1, np.uint32)
    for index in range(len(ranks)):
        filled = 0
        for row in orders[index]:  # Writing every row and advancing on some avoids a branch.
            kept[filled] = row
            filled += rows[row]
        size, previous = 0, -1
        for position in range(count):
            row = kept[position]
            size += ranks[index, row] != previous
            previous = ranks[index, row]
            new_orders[index, position] = places[row]
            new_ranks[index, places[row]] = size - 1
        sizes[index] = size
