"""The allocation of a fixed number of places, with tickets that follow a person in any file.

A policy file must rank as it did in its release, so the hash behind a ticket may never change.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from alpha_ewm.allocation.chances import Allocation
from alpha_ewm.common.arrays import ArmCodes, Floats, Indices
from alpha_ewm.data.cells.basics import as_text

Keys = NDArray[np.uint64]
_NUMBER = r"^-?\d{1,15}(\.\d+)?([eE][+-]?\d{1,2})?$"


@dataclass(frozen=True)
class Queue:
    """A fixed number of places for those whom a rule treats, the highest priority first."""

    arm: ArmCodes
    """Each person's, under the rule."""
    priority: Floats
    """Like the tickets, it has an entry only for each person whom the rule treats."""
    slots: int

    def allocation(self) -> Allocation:
        """Those ahead of the last place are sure of one. Those tied with it share the rest."""
        share = np.zeros(len(self.arm))
        if places := min(self.slots, len(self.priority)):
            last = np.partition(self.priority, -places)[-places]
            ahead, tied = self.priority > last, self.priority == last
            share[self.arm > 0] = np.where(tied, (places - ahead.sum()) / tied.sum(), ahead)
        return Allocation(self.arm, np.zeros_like(self.arm), share)

    def ranks(self, tickets: Keys) -> Indices:
        """From 1 for those whom the rule treats, and 0 for the others. Low tickets win ties."""
        order = np.flatnonzero(self.arm)[np.lexsort((tickets, -self.priority))]
        ranks = np.zeros(len(self.arm), dtype=np.int64)
        ranks[order] = np.arange(1, len(order) + 1)
        return ranks

    def draw(self, tickets: Keys) -> ArmCodes:
        """Each person's arm, with the chances of `allocation` and the places just filled."""
        return self.arm * (self.ranks(tickets) <= self.slots)


def row_keys(columns: Iterable[tuple[str, pa.Array]], rows: Indices) -> Keys:
    """A key for each of `rows` from its cells in the named columns, whatever their order."""
    keys = np.zeros(len(rows), dtype=np.uint64)
    for name, column in columns:
        keys += _mixed(_hashed(column.take(rows)) ^ _hashed(pa.array([name])))
    return keys


def queue_tickets(seed: int, keys: Keys, labels: pd.Index | None = None) -> Keys:
    """For ties in a queue. Equal keys draw in the order of their `labels`, or else as they come."""
    if labels is None or not len(keys):
        order = np.argsort(keys, kind="stable")
    else:
        order = np.lexsort((_hashed(pa.array(labels.map(str))), keys))
    ordered, copy = keys[order], np.empty(len(keys), dtype=np.uint64)
    copy[order] = np.arange(len(keys)) - np.searchsorted(ordered, ordered)
    return _mixed(_mixed(keys + np.uint64(seed)) + copy)


def _hashed(column: pa.Array) -> Keys:
    """Numbers count by their value, so that 7, 007 and 7.0 draw alike in a file and a frame."""
    texts = pc.utf8_trim_whitespace(as_text(column).fill_null(""))
    is_number = pc.match_substring_regex(texts, _NUMBER)
    numbers = pc.if_else(is_number, texts, pa.scalar("0", texts.type)).cast(pa.float64())
    keys = (numbers.to_numpy(zero_copy_only=False) + 0.0).view(np.uint64)
    others = ~is_number.to_numpy(zero_copy_only=False)
    keys[others] = pd.util.hash_array(texts.filter(others).to_numpy(zero_copy_only=False))
    return np.asarray(keys)


def _mixed(keys: Keys) -> Keys:
    """SplitMix64, after which every bit depends on every bit."""
    keys = keys + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        keys = (keys ^ (keys >> np.uint64(shift))) * np.uint64(factor)
    return keys ^ (keys >> np.uint64(31))
