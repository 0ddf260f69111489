"""The allocation of limited places or money, with tickets that follow a person in any file.

A policy file must rank as it did in its release, so the hash behind a ticket may never change.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from alpha_ewm.allocation.chances import Allocation
from alpha_ewm.common.arrays import ArmCodes, Flags, Floats, Indices, positions
from alpha_ewm.data.cells.basics import as_text

Keys = NDArray[np.uint64]
_NUMBER = r"^-?\d{1,15}(\.\d+)?([eE][+-]?\d{1,2})?$"
# The priority of a gain that costs nothing. A policy file cannot hold infinity.
FREE = 1e300
# A sum of costs may pass a limit by this share of it, which is the error of adding up.
SUM_ERROR = 1e-12


@dataclass(frozen=True)
class Queue:
    """Steps that wait for places or money, and are taken in falling order of priority.

    A person's first step gives them an arm, and so a place. Each later one moves them to a dearer
    arm. It is listed after the one before, and has no higher priority.
    """

    people: int
    person: NDArray[np.int32]
    arm: ArmCodes
    priority: Floats
    is_first: Flags
    cost: Floats | None = None
    """What the step adds."""

    @classmethod
    def of(cls, arm: Flags | ArmCodes, priority: Floats, cost: Floats | None = None) -> "Queue":
        """One step for each person who has an `arm`."""
        rows = np.flatnonzero(arm).astype(np.int32)
        own = None if cost is None else cost[rows]
        first = np.ones(len(rows), dtype=bool)
        return cls(len(arm), rows, arm[rows].astype(np.int8), priority[rows], first, own)

    @classmethod
    def by_gain(
        cls, gains: Floats, costs: Floats | None, per_cost: bool, arm: ArmCodes | None = None
    ) -> "Queue":
        """From treatments × people. Each waits for their `arm`, or else for their best.

        `per_cost`, a positive gain is divided by its cost. A person with a choice of arms then
        climbs the upper convex hull of their (cost, gain) points, and a step's priority is its
        slope (Sverdrup, Wu, Athey & Wager 2025, "Qini curves for multi-armed treatment rules").
        """
        people, may_climb = np.arange(gains.shape[1]), per_cost and arm is None and len(gains) > 1
        priorities = gains if costs is None or not per_cost else _slopes(gains, costs)
        if arm is None:
            arm = _steepest(priorities, gains, costs)
        at = np.maximum(arm - 1, 0), people
        rounds = [cls.of(arm, priorities[at], None if costs is None else costs[at])]
        while may_climb and costs is not None and len((last := rounds[-1]).person):
            own, now = (slice(None), last.person), (last.arm - 1, last.person)
            more, dearer = gains[own] - gains[now], costs[own] - costs[now]
            slopes = np.minimum(_slopes(more, dearer), last.priority)
            best = _steepest(slopes, more, dearer)
            at = best - 1, np.arange(len(best))
            later = np.zeros(len(best), dtype=bool)
            step = cls(last.people, last.person, best, slopes[at], later, dearer[at])
            rounds.append(step.keeping(step.priority > 0))
        return cls.joined(rounds, [0] * len(rounds), len(people))

    @classmethod
    def joined(cls, parts: Sequence["Queue"], starts: Sequence[int], people: int) -> "Queue":
        """The steps of all `parts`, whose people are numbered from their `starts`."""
        costs = [one.cost for one in parts if one.cost is not None]
        return cls(
            people,
            np.concatenate([one.person + at for one, at in zip(parts, starts, strict=True)]),
            np.concatenate([one.arm for one in parts]),
            np.concatenate([one.priority for one in parts]),
            np.concatenate([one.is_first for one in parts]),
            np.concatenate(costs) if costs else None,
        )

    def keeping(self, steps: Flags | Indices) -> "Queue":
        if steps.dtype == bool and steps.all():
            return self
        cost = None if self.cost is None else self.cost[steps]
        kept = self.person[steps], self.arm[steps], self.priority[steps], self.is_first[steps]
        return Queue(self.people, *kept, cost)

    def after(self, steps: Flags | Indices) -> ArmCodes:
        """Each person's arm once these steps have been taken, in this order."""
        arm, taken = np.zeros(self.people, dtype=np.int8), positions(steps)
        arm[self.person.take(taken)] = self.arm.take(taken)
        return arm

    def allocation(self, cutoff: float, share: float) -> Allocation:
        """Steps above the `cutoff` are sure. Those just at it are taken with the chance `share`."""
        lost = self.after(self.priority > cutoff)
        return Allocation(self.after(self.priority >= cutoff) if share else lost, lost, share)

    def margins(
        self, places: Floats, weights: Floats, limits: Iterable[tuple[float | None, float | None]]
    ) -> Iterator[tuple[float, float]]:
        """The cutoff and share that just meet each pair of a budget and a mean cost.

        A budget is a share of all `places`, and the cost a mean with these `weights`.
        """
        levels, level = np.unique(-self.priority, return_inverse=True)
        sizes = [(places / places.sum())[self.person] * self.is_first]
        if self.cost is not None:
            sizes.append((weights / weights.sum())[self.person] * self.cost)
        totals = [np.r_[0.0, np.bincount(level, one, len(levels)).cumsum()] for one in sizes]
        for pair in limits:
            reach = min(
                (_reach(total, limit) for total, limit in zip(totals, pair, strict=False) if limit),
                default=(len(levels), 0.0),
            )
            yield (-float(levels[reach[0]]), reach[1]) if reach[0] < len(levels) else (-np.inf, 0.0)

    def order(self, tickets: Keys) -> Indices:
        """The steps in their turn. There is a ticket for each first step, and low ones win ties."""
        if not self.is_first.all():
            by_person = np.zeros(self.people, dtype=np.uint64)
            by_person[self.person[self.is_first]] = tickets
            tickets = by_person[self.person]
        return np.lexsort((tickets, -self.priority))

    def balanced(self, order: Indices, group: Indices, places: Floats, gap: float) -> Indices:
        """`order`, such that wherever it is cut, the groups' shares with a place differ by ≤ `gap`.

        Whoever would bring their group to the share r waits until each other group has reached
        r − gap. Those who would wait for ever come last. A group so small that one member is more
        than `gap` of it may lag by that member.
        """
        first = np.flatnonzero(self.is_first[order])
        person, share = self.person[order[first]], np.zeros(len(first))
        totals, turn = np.bincount(group, places), first.copy()
        members = [np.flatnonzero(group[person] == code) for code in range(len(totals))]
        for own, total in zip(members, totals, strict=True):
            share[own] = places[person[own]].cumsum() / total
        for code in np.flatnonzero(totals):
            own, one = members[code], places[group == code].max() / totals[code]
            needed = share - gap - one * (one > gap) - SUM_ERROR
            awaited = np.append(first[own], len(order))[share[own].searchsorted(needed)]
            turn = np.maximum(turn, awaited * (needed > 0))
        turns, shares = np.zeros(self.people, dtype=np.int64), np.zeros(self.people)
        turns[person], shares[person] = turn, share
        person = self.person[order]
        return order[np.lexsort((shares[person], np.maximum(turns[person], range(len(order)))))]

    def ranks(self, order: Indices) -> NDArray[np.int32]:
        """Each person's, from 1, or 0 if they do not wait."""
        ranks, waiting = np.zeros(self.people, np.int32), self.person[order][self.is_first[order]]
        ranks[waiting] = np.arange(1, len(waiting) + 1, dtype=np.int32)
        return ranks

    def taken(self, order: Indices, slots: int | None, cash: float | None) -> Indices:
        """The steps that get their turn. Money ends at the first that it cannot pay for in full."""
        if slots is not None:
            is_plain = self.is_first.all()
            order = (
                order[:slots] if is_plain else order[self.ranks(order)[self.person[order]] <= slots]
            )
        if cash is not None and self.cost is not None:
            totals = self.cost[order]
            order = order[: totals.cumsum(out=totals).searchsorted(cash * (1 + SUM_ERROR), "right")]
        return order


def _slopes(gains: Floats, costs: Floats) -> Floats:
    """A loss is left as it is, as a high cost must not make it look small."""
    with np.errstate(all="ignore"):
        return np.where(
            gains > 0, np.where(costs > 0, np.minimum(gains / costs, FREE), FREE), gains
        )


def _steepest(slopes: Floats, gains: Floats, costs: Floats | None) -> ArmCodes:
    """Of equally steep arms, the one that gains most, and then the cheapest."""
    merit = np.where(slopes == slopes.max(axis=0), gains, -np.inf)
    if costs is not None:
        merit = np.where(merit == merit.max(axis=0), -costs, -np.inf)
    return np.asarray(merit.argmax(axis=0) + 1, dtype=np.int8)


def _reach(totals: Floats, limit: float) -> tuple[int, float]:
    """How many levels fit whole, and what share of the next."""
    whole = int(totals.searchsorted(limit * (1 + SUM_ERROR), "right")) - 1
    if whole == len(totals) - 1:
        return whole, 0.0
    return whole, max(float((limit - totals[whole]) / (totals[whole + 1] - totals[whole])), 0.0)


def row_keys(columns: Iterable[tuple[str, pa.Array]], rows: Indices) -> Keys:
    """A key for each of `rows` from its cells in the named columns, whatever their order."""
    keys = np.zeros(len(rows), dtype=np.uint64)
    for name, column in columns:
        keys += _mixed(_hashed(column.take(rows)) ^ _hashed(pa.array([name])))
    return keys


def queue_tickets(seed: int, keys: Keys, labels: pd.Index | None = None) -> Keys:
    """For ties in a queue. Equal keys draw in the order of their `labels`, or else as they come."""
    tickets = _mixed(keys + np.uint64(seed))
    if len(rows := repeated(keys)):
        if labels is None:
            rows = rows[np.argsort(keys[rows], kind="stable")]
        else:
            rows = rows[np.lexsort((_hashed(pa.array(labels[rows].map(str))), keys[rows]))]
        copy, ordered = np.arange(len(rows)), keys[rows]
        copy -= ordered.searchsorted(ordered)
        del ordered
        np.add.at(tickets, rows, copy.view(np.uint64))
    return _mixed(tickets)


def repeated(keys: Keys) -> Indices:
    """The positions of the keys that occur more than once."""
    ordered = np.sort(keys)
    twice = ordered[1:][ordered[1:] == ordered[:-1]]
    del ordered
    return np.flatnonzero(pd.Index(keys, copy=False).isin(twice)) if len(twice) else np.arange(0)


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
    """SplitMix64, after which every bit depends on every bit. It overwrites `keys`."""
    keys += np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        keys ^= keys >> np.uint64(shift)
        keys *= np.uint64(factor)
    return keys
