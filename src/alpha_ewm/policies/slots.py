"""A fixed number of places: those whom a rule treats, in the order in which they get one."""

import operator
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from alpha_ewm.common.arrays import ArmCodes, Floats, Indices
from alpha_ewm.data.cells.basics import as_text
from alpha_ewm.data.text import fold_text
from alpha_ewm.errors import ColumnError, InputError
from alpha_ewm.policies.priority import PriorityRule

Keys = NDArray[np.uint64]

NO_PRIORITIES = (
    "This policy holds no priorities, so the places went by lot among those whom it treats. An "
    "answer or a learned rule from a new run has them."
)
_NUMBER = r"^-?\d{1,15}(\.\d+)?([eE][+-]?\d{1,2})?$"


class Queue:
    """Takes people a chunk at a time, and keeps only what it needs to rank the eligible."""

    def __init__(self, slots: Any, priority: PriorityRule | None, names: Sequence[str]) -> None:
        """`names` are those of the data's columns."""
        self.slots, self._priority = whole_number(slots), priority
        folded = [*map(fold_text, names)]
        own = fold_text(priority.id) if priority and priority.id else None
        # A person's lot is drawn by their id, or else by all that their row holds.
        self._drawing = {
            at: name for at, name in enumerate(folded) if own not in folded or name == own
        }
        self._arms: list[ArmCodes] = []
        self._keys: list[Keys] = []
        self._gains: list[NDArray[np.float32]] = []

    def add(self, arm: ArmCodes, values: Floats | None, columns: Sequence[pa.Array]) -> None:
        """Each row's arm under the rule, the priority's features, and all the data's columns."""
        rows = np.flatnonzero(arm)
        keys = np.zeros(len(rows), dtype=np.uint64)
        for at, name in self._drawing.items():
            keys += _mixed(_hashed(columns[at].take(rows)) ^ _hashed(pa.array([name])))
        self._arms.append(arm)
        self._keys.append(keys)
        if self._priority is not None and values is not None:
            gains = self._priority.gains(values[rows])[:, arm[rows] - 1, np.arange(len(rows))]
            self._gains.append(gains.astype(np.float32))

    def ranks(self, labels: pd.Index | None = None) -> Indices:
        """From 1 for those whom the rule treats, and 0 for the others.

        Copies of one row draw their lots in the order of their `labels`, or else as they come.
        """
        eligible = np.concatenate([np.empty(0, np.int8), *self._arms]) > 0
        ranks = np.zeros(len(eligible), dtype=np.int64)
        if eligible.any():
            turn = None if labels is None else _hashed(pa.array(labels[eligible].map(str)))
            share = min(self.slots, eligible.sum()) / len(eligible)
            order = np.lexsort((self._lots(turn), -self._gain(share, int(eligible.sum()))))
            ranks[np.flatnonzero(eligible)[order]] = np.arange(1, len(order) + 1)
        return ranks

    def remarks(self) -> list[str]:
        eligible = sum(map(len, self._keys))
        said = [NO_PRIORITIES] if self._priority is None else []
        if eligible < self.slots:
            said.append(
                f"{self.slots - eligible:,} of {self.slots:,} places stay empty, as the rule "
                f"treats only {eligible:,} of these people."
            )
        return said

    def _gain(self, share: float, count: int) -> Floats:
        if self._priority is None:
            return np.zeros(count)
        knots = self._priority.shares
        parts = [np.interp(share, knots, one) for one in np.eye(len(knots))]
        return np.concatenate(
            [sum(part * gain for part, gain in zip(parts, one, strict=True)) for one in self._gains]
        )

    def _lots(self, turn: Keys | None) -> Keys:
        keys = np.concatenate(self._keys)
        order = np.argsort(keys, kind="stable") if turn is None else np.lexsort((turn, keys))
        ordered, copy = keys[order], np.empty(len(keys), dtype=np.uint64)
        copy[order] = np.arange(len(keys)) - np.searchsorted(ordered, ordered)
        seed = np.uint64(self._priority.seed if self._priority else 0)
        return _mixed(_mixed(keys + seed) + copy)


def whole_number(slots: Any) -> int:
    try:
        if not isinstance(slots, bool) and (count := operator.index(slots)) >= 0:
            return count
    except TypeError:
        pass
    raise InputError(f"slots is a whole number of places, 0 or more, but got {slots!r}.")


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


@contextmanager
def for_ranking() -> Iterator[None]:
    """Says why a column is needed that the rule itself may not read."""
    try:
        yield
    except ColumnError as error:
        start = "slots ranks people by the policy features, but"
        raise ColumnError(f"{start} {error}", f"{start} {error.summary}") from None
