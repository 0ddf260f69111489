"""The people who compete for places or money, read a chunk at a time, and who gets them."""

import math
import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from alpha_ewm.allocation.places import Keys, Queue, queue_tickets, repeated, row_keys
from alpha_ewm.common.arrays import ArmCodes, Flags, Floats, Indices
from alpha_ewm.common.machine import release_unused
from alpha_ewm.common.numerals import counted, percent, stated_percent
from alpha_ewm.data.cells.basics import as_text
from alpha_ewm.data.cluster_means import cluster_labels
from alpha_ewm.data.text import fold_text, quoted
from alpha_ewm.errors import InputError
from alpha_ewm.policies.bound_rule import BoundRule
from alpha_ewm.policies.lottery import LotteryRule
from alpha_ewm.policies.priority import PriorityRule
from alpha_ewm.policies.scorecard import ScorecardRule

NO_PRIORITIES = (
    "This policy holds no priorities, so the places went by lot among those whom it treats. An "
    "answer or a learned rule from a new run has them."
)
NO_ID = np.uint64(0)


class Fate(IntEnum):
    """What decided a row's fate, besides its points."""

    IN_TURN, WON_LOT, LOST_LOT, HELD_BACK, NOT_ELIGIBLE, REPEATED, WON_PLACE, LOST_PLACE = range(8)


@dataclass(frozen=True)
class Cap:
    """What one batch may take."""

    slots: int | None = None
    cash: float | None = None

    @classmethod
    def of(cls, slots: Any, cash: Any = None) -> "Cap":
        is_amount = (
            isinstance(cash, Real) and not isinstance(cash, bool) and 0 <= float(cash) < math.inf
        )
        if cash is not None and not is_amount:
            raise InputError(f"cash is an amount of money, 0 or more, but got {cash!r}.")
        return cls(None if slots is None else whole_number(slots), cash and float(cash))

    def __bool__(self) -> bool:
        return self.slots is not None or self.cash is not None


@dataclass(frozen=True)
class Waiting:
    """A whole batch before its places are given."""

    queue: Queue
    tickets: Keys
    """One for each first step."""
    applies: Flags
    """The row is the first of its id or of its cluster."""
    sizes: Floats
    """The people for whom it stands."""
    own_arm: ArmCodes
    """Under the rule, with no cap."""
    group: Indices | None
    gap: float
    """With `group`, a parity that the order can keep."""


@dataclass(frozen=True)
class Draw:
    """What a lottery at the margin adds to a decided batch."""

    batch: str
    chances: Floats
    """Treatments × rows."""
    moved: float
    """The places that are expected to go otherwise than in the plain order."""
    cost: float | None
    plain_gain: float | None
    """What the card expects the worst-off to lose by that, and to gain under the plain order."""


@dataclass(frozen=True)
class Decided:
    """How a batch was decided, row by row."""

    arm: ArmCodes
    wanted: ArmCodes
    """The arm for which the row is in the queue, if it is."""
    ranks: NDArray[np.int32]
    fate: NDArray[np.int8]
    last: float | None
    """The lowest priority that got a place."""
    given: int
    waiting: int
    by_lot: int
    """Like the two before, in people or else in whole clusters."""
    spent: float | None
    remarks: tuple[str, ...]
    draw: Draw | None = None

    def take(self, rows: Indices) -> "Decided":
        own = {name: getattr(self, name)[rows] for name in ("arm", "wanted", "ranks", "fate")}
        draw = self.draw and replace(self.draw, chances=self.draw.chances[:, rows])
        return replace(self, **own, draw=draw)


class Applicants:
    """Keeps only what is needed to queue a batch."""

    def __init__(self, policy: BoundRule, cap: Cap, names: Sequence[str]) -> None:
        """`names` are those of the data's columns."""
        order = policy.card or policy.priority
        self._policy, self._cap, self._is_limited, self._rows = policy, cap, bool(cap), 0
        rule = order.rule if order else None
        self._order = rule if isinstance(rule, ScorecardRule | PriorityRule) else None
        self._card = card = self._order if isinstance(self._order, ScorecardRule) else None
        self._names = [*map(fold_text, names)]
        self._id = self._position(self._order.id if self._order else None)
        self._group = self._position(card.groups if card else None)
        self._steps = [Queue.of(np.empty(0, np.int8), np.empty(0), np.empty(0))]
        self._starts = [0]
        self._own_arms = [np.empty(0, np.int8)]
        self._keys, self._identities = [np.empty(0, np.uint64)], [np.empty(0, np.uint64)]
        self._groups: list[NDArray[np.int32]] = [np.empty(0, np.int32)]
        self._group_codes: dict[str, int] = {}
        self._gains: list[NDArray[np.float32]] = []

    def _position(self, column: str | None) -> int | None:
        is_there = column is not None and fold_text(column) in self._names
        return self._names.index(fold_text(column or "")) if is_there else None

    def add(
        self,
        arm: Flags | ArmCodes,
        own: Floats,
        values: Floats | None,
        typed: pd.DataFrame,
        cells: Sequence[pa.Array],
    ) -> None:
        """Each row's arm, the rule's features and the order's, the rule's columns, and all."""
        arm, cluster = arm.astype(np.int8), self._policy.cluster
        steps = self._steps_of(arm, own, values)
        # A lot is drawn by the cluster, the id, or else all that the row holds.
        drawing = [*zip(self._names, cells, strict=True)]
        if cluster is not None:
            drawing = [("cluster", pa.array(cluster_labels(typed, cluster), pa.string()))]
        elif self._id is not None:
            drawing = [pair for pair in drawing if pair[0] == self._names[self._id]]
        self._keys.append(row_keys(drawing, steps.person[steps.is_first].astype(np.int64)))
        if cluster is not None or (self._id is not None and self._is_limited):
            self._identities.append(_identities(drawing[0][1]))
        if self._group is not None and self._is_limited:
            codes, names = pd.factorize(as_text(cells[self._group]).fill_null("").to_pandas())
            known = self._group_codes
            coded = [known.setdefault(fold_text(name), len(known)) for name in names]
            self._groups.append(np.array(coded, dtype=np.int32)[codes])
        self._own_arms.append(arm)
        self._steps.append(steps)
        self._starts.append(self._rows)
        self._rows += len(arm)

    def _in_order(self, arm: ArmCodes, values: Floats | None) -> Queue:
        """Those who have an `arm`, by the card or the priorities of a rule that is no card."""
        if self._card is not None and values is not None:
            return self._card.queue(values, arm, self._cap.cash is not None)
        if isinstance(self._order, PriorityRule) and values is not None:
            rows = np.flatnonzero(arm)
            gains = self._order.gains(values[rows])[:, arm[rows] - 1, np.arange(len(rows))]
            self._gains.append(gains.astype(np.float32))
        return Queue.of(arm, np.zeros(len(arm)))

    def _steps_of(self, arm: ArmCodes, own: Floats, values: Floats | None) -> Queue:
        rule, priced = self._policy.rule, self._cap.cash is not None
        if not isinstance(rule, ScorecardRule):
            if self._card and self._cap and isinstance(rule, LotteryRule) and not rule.used():
                arm = rule.sides(own)[0].astype(np.int8)  # The cap takes the lottery's place.
            return self._in_order(arm, values)
        # A cap takes the place of the cut-off. But places alone buy no dearer arm than it would,
        # and an answer still treats no one whom it expects to lose.
        steps = rule.queue(own, priced=priced)
        is_worthy = steps.priority > (0 if self._policy.is_answer and self._cap else -np.inf)
        return steps.keeping(is_worthy & (steps.is_first | priced | (steps.priority > rule.cutoff)))

    def settle(self, labels: pd.Index | None) -> Decided:
        """Give out the places. A frame's `labels` tell copies of one row apart in any order."""
        is_first, leader = _first_of_each(_emptied(self._identities), self._policy.cluster)
        remarks = [*self._repeats(is_first)]
        if self._card is None or is_first.all():  # Older files let every row apply.
            is_first = np.ones(self._rows, dtype=bool)
        own_arm, groups = _emptied(self._own_arms) * is_first, _emptied(self._groups)
        queue, tickets = self._in_queue(is_first, labels if leader is None else None)
        sizes = np.broadcast_to(1.0, self._rows)
        if leader is not None:
            sizes = 1.0 * np.bincount(leader, minlength=self._rows)
            if queue.cost is not None:
                queue = replace(queue, cost=queue.cost * sizes[queue.person])
        gap = self._card.parity_gap if self._card and self._is_limited else None
        is_whole = len(groups) and (leader is None or np.array_equal(groups, groups[leader]))
        group = groups.astype(np.int64) if gap is not None and is_whole else None
        waiting = Waiting(queue, tickets, is_first, sizes, own_arm, group, gap or 0.0)
        del queue, tickets
        decided = self._give(waiting)
        decided = decided if leader is None else decided.take(leader)
        remarks += decided.remarks
        if gap is not None:
            shares = is_first if leader is None else 1 / sizes[leader]
            remarks += self._unevenness(decided.arm, groups, shares.astype(float), gap)
        return replace(decided, remarks=tuple(remarks))

    def _give(self, waiting: Waiting) -> Decided:
        """In the order of the queue, for as long as places and money last."""
        queue, tickets = waiting.queue, waiting.tickets
        if not self._cap:  # The rule has drawn its own lottery, whose winners come first.
            tickets >>= np.uint64(1)
            tickets[waiting.own_arm[queue.person[queue.is_first]] == 0] |= np.uint64(2**63)
        order = queue.order(tickets)
        if waiting.group is not None:
            order = queue.balanced(order, waiting.group, waiting.applies.astype(float), waiting.gap)
        taken, ranks = queue.taken(order, self._cap.slots, self._cap.cash), queue.ranks(order)
        arm = queue.after(taken) if self._cap else waiting.own_arm
        spent = None if queue.cost is None else float(queue.cost[taken].sum())
        del order, taken

        queue = queue.keeping(queue.is_first)
        fate, last = _fates(queue, arm)
        fate[~waiting.applies] = Fate.REPEATED
        return Decided(
            arm=arm,
            wanted=queue.after(queue.is_first),
            ranks=ranks,
            fate=fate,
            last=last,
            given=(given := int(np.count_nonzero(arm))),
            waiting=len(queue.person) - given,
            by_lot=int(np.count_nonzero((fate == Fate.WON_LOT) | (fate == Fate.LOST_LOT))),
            spent=spent,
            remarks=(*self._shortfalls(queue, arm),),
        )

    def _in_queue(self, may_apply: Flags, labels: pd.Index | None) -> tuple[Queue, Keys]:
        """The queue, and a ticket for each of its first steps."""
        queue, keys = self._queue(), _emptied(self._keys)
        if not may_apply.all():
            keys = keys[may_apply[queue.person[queue.is_first]]]
            queue = queue.keeping(may_apply[queue.person])
        waiting = queue.person if queue.is_first.all() else queue.person[queue.is_first]
        seed = self._order.seed if self._order else 0
        return queue, queue_tickets(seed, keys, None if labels is None else labels[waiting])

    def _queue(self) -> Queue:
        queue = Queue.joined(self._steps, self._starts, self._rows)
        self._steps.clear()
        release_unused(self._rows)
        if self._cap.cash is None:
            queue = replace(queue, cost=None)
        if not isinstance(self._order, PriorityRule) or not len(queue.person):
            return queue
        # By the gain at the share of all these people who will be treated.
        places = len(queue.person) if self._cap.slots is None else self._cap.slots
        share, knots = min(places, len(queue.person)) / self._rows, self._order.shares
        parts = [np.interp(share, knots, one) for one in np.eye(len(knots))]
        gains = [sum(p * own for p, own in zip(parts, one, strict=True)) for one in self._gains]
        self._gains.clear()
        return replace(queue, priority=np.concatenate(gains))

    def _repeats(self, is_first: Flags) -> Iterator[str]:
        if self._order and self._policy.cluster is None and not is_first.all():
            remedy = "Only the first row of each id can get a place"
            if self._card is None:
                remedy = "One person may get several places. Remove the repeats"
            yield (
                f"{counted(int((~is_first).sum()), 'row')} of {self._rows:,} had the "
                f"{quoted(self._order.id or '')} of an earlier row, first row "
                f"{is_first.argmin() + 1:,}. {remedy}."
            )

    def _shortfalls(self, queue: Queue, arm: ArmCodes) -> Iterator[str]:
        slots, eligible = self._cap.slots or 0, len(queue.person)
        whom = "clusters" if self._policy.cluster else "people"
        if self._order is None and self._cap:
            yield NO_PRIORITIES
        if eligible < slots:
            yield (
                f"{slots - eligible:,} of {slots:,} places stay empty, as the rule treats only "
                f"{eligible:,} of these {whom}."
            )
        is_ranking = self._policy.rule is self._card
        if is_ranking and (losing := np.count_nonzero(arm[queue.person[queue.priority <= 0]])):
            yield (
                f"{losing:,} of the places went to {whom} whom the card does not expect to gain. "
                "The answer would leave those places empty."
            )

    def _unevenness(
        self, arm: ArmCodes, groups: NDArray[np.int32], places: Floats, gap: float
    ) -> Iterator[str]:
        assert self._card is not None
        name, limit = quoted(self._card.groups or ""), f"parity_gap of {stated_percent(gap)}"
        if self._group is None:
            yield f"The data has no column {name}, so the places may break the study's {limit}."
        elif len(arm):
            sizes = np.bincount(groups, places)
            shares = np.bincount(groups, places * (arm > 0))[sizes > 0] / sizes[sizes > 0]
            if np.ptp(shares) > gap + 1e-9:
                yield (
                    f"The places could not keep the study's {limit}: they reach "
                    f"{percent(shares.min(), 1)} of one group in {name}, and "
                    f"{percent(shares.max(), 1)} of another."
                )


def _emptied(parts: list[NDArray[Any]]) -> NDArray[Any]:
    """In one array. Ten million rows leave no room for both."""
    whole = np.concatenate(parts)
    parts.clear()
    release_unused(len(whole))
    return whole


def _identities(column: pa.Array) -> Keys:
    """By the exact text, since 1.1 and 1.10 may be two people."""
    texts = pc.utf8_trim_whitespace(as_text(column).fill_null("")).to_numpy(zero_copy_only=False)
    return np.where(texts == "", NO_ID, pd.util.hash_array(texts, categorize=False))


def _first_of_each(identities: Keys, cluster: str | None) -> tuple[Flags, Indices | None]:
    """Whether each row is the first with its identity; and for clusters, which row is."""
    if cluster is not None:
        first, code = np.unique(identities, return_index=True, return_inverse=True)[1:]
        return first[code] == np.arange(len(code)), first[code]
    is_first, rows = np.ones(len(identities), dtype=bool), repeated(identities)
    is_first[rows] = ~pd.Index(identities[rows]).duplicated() | (identities[rows] == NO_ID)
    return is_first, None


def _fates(queue: Queue, arm: ArmCodes) -> tuple[NDArray[np.int8], float | None]:
    """For a queue of first steps; and the lowest priority that got a place."""
    fate = np.full(queue.people, Fate.NOT_ELIGIBLE, dtype=np.int8)
    fate[queue.person], is_placed = Fate.IN_TURN, arm[queue.person] > 0
    if not is_placed.any():
        return fate, None
    last = float(queue.priority.min(where=is_placed, initial=np.inf))
    fate[queue.person[~is_placed & (queue.priority > last)]] = Fate.HELD_BACK
    if not is_placed[tied := queue.priority == last].all():
        fate[queue.person[tied & is_placed]] = Fate.WON_LOT
        fate[queue.person[tied & ~is_placed]] = Fate.LOST_LOT
    return fate, last


def whole_number(slots: Any) -> int:
    try:
        if not isinstance(slots, bool) and (count := operator.index(slots)) >= 0:
            return count
    except TypeError:
        pass
    raise InputError(f"slots is a whole number of places, 0 or more, but got {slots!r}.")
