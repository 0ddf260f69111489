"""The people who compete for a fixed number of places, read a chunk at a time."""

import operator
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from alpha_ewm.allocation.places import Keys, Queue, queue_tickets, row_keys
from alpha_ewm.common.arrays import ArmCodes, Flags, Floats
from alpha_ewm.data.text import fold_text
from alpha_ewm.errors import ColumnError, InputError
from alpha_ewm.policies.priority import PriorityRule

NO_PRIORITIES = (
    "This policy holds no priorities, so the places went by lot among those whom it treats. An "
    "answer or a learned rule from a new run has them."
)


class Applicants:
    """Keeps only what is needed to queue those whom the rule treats."""

    def __init__(self, slots: Any, priority: PriorityRule | None, names: Sequence[str]) -> None:
        """`names` are those of the data's columns."""
        self._slots, self._priority = whole_number(slots), priority
        folded = [*map(fold_text, names)]
        own = fold_text(priority.id) if priority and priority.id else None
        # A person's lot is drawn by their id, or else by all that their row holds.
        self._drawing = {
            at: name for at, name in enumerate(folded) if own not in folded or name == own
        }
        self._arms = [np.empty(0, np.int8)]
        self._keys = [np.empty(0, np.uint64)]
        self._gains: list[NDArray[np.float32]] = []

    def add(self, arm: Flags | ArmCodes, values: Floats | None, cells: Sequence[pa.Array]) -> None:
        """Each row's arm under the rule, the priority's features, and all the data's columns."""
        arm, rows = arm.astype(np.int8), np.flatnonzero(arm)
        self._arms.append(arm)
        self._keys.append(row_keys(((name, cells[at]) for at, name in self._drawing.items()), rows))
        if self._priority is not None and values is not None:
            gains = self._priority.gains(values[rows])[:, arm[rows] - 1, np.arange(len(rows))]
            self._gains.append(gains.astype(np.float32))

    def queue(self) -> Queue:
        """By the gain at the share of all these people who will be treated."""
        arm = np.concatenate(self._arms)
        gain = np.zeros(np.count_nonzero(arm))
        if self._priority is not None and len(gain):
            share, knots = min(self._slots, len(gain)) / len(arm), self._priority.shares
            parts = [np.interp(share, knots, one) for one in np.eye(len(knots))]
            gain = np.concatenate(
                [
                    sum(part * own for part, own in zip(parts, one, strict=True))
                    for one in self._gains
                ]
            )
        return Queue(arm, gain, self._slots)

    def tickets(self, labels: pd.Index | None = None) -> Keys:
        """`labels` tell copies of one row apart, whatever their order."""
        own = None if labels is None else labels[np.concatenate(self._arms) > 0]
        seed = self._priority.seed if self._priority else 0
        return queue_tickets(seed, np.concatenate(self._keys), own)

    def remarks(self) -> list[str]:
        """The warnings that the user is owed."""
        eligible = sum(map(len, self._keys))
        said = [NO_PRIORITIES] if self._priority is None else []
        if eligible < self._slots:
            said.append(
                f"{self._slots - eligible:,} of {self._slots:,} places stay empty, as the rule "
                f"treats only {eligible:,} of these people."
            )
        return said


def whole_number(slots: Any) -> int:
    try:
        if not isinstance(slots, bool) and (count := operator.index(slots)) >= 0:
            return count
    except TypeError:
        pass
    raise InputError(f"slots is a whole number of places, 0 or more, but got {slots!r}.")


@contextmanager
def for_ranking() -> Iterator[None]:
    """Says why a column is needed that the rule itself may not read."""
    try:
        yield
    except ColumnError as error:
        start = "slots ranks people by the policy features, but"
        raise ColumnError(f"{start} {error}", f"{start} {error.summary}") from None
