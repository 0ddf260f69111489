"""Applicants whose places go by a lottery at the margin, from which the next rule can learn."""

import secrets
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from hashlib import blake2b
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from alpha_ewm.allocation.margin import MarginLottery
from alpha_ewm.allocation.places import Keys, Queue, queue_tickets
from alpha_ewm.common.arrays import ArmCodes, Flags, Floats, Indices, assignment, each, summed
from alpha_ewm.common.numerals import counted, significant
from alpha_ewm.errors import InputError
from alpha_ewm.policies.applicants import NO_ID, Applicants, Cap, Decided, Draw, Fate, Waiting
from alpha_ewm.policies.bound_rule import BoundRule
from alpha_ewm.policies.lottery import LotteryRule
from alpha_ewm.policies.scorecard import ScorecardRule

# Below it, one person would stand for more than a thousand in every later estimate.
LEAST_FLOOR = 0.001
# Any program that reads JSON keeps such a seed exact.
_SEED_BITS = 53


@dataclass(frozen=True)
class Exploration:
    """The least chance of any arm, and the seed of one draw."""

    floor: float
    seed: int

    @classmethod
    def of(cls, floor: Any, seed: Any, policy: BoundRule) -> "Exploration | None":
        """Without a `seed`, a fresh one is taken."""
        if floor is None and seed is not None:
            raise InputError("seed fixes the lottery of explore. Give both, or leave out seed.")
        if floor is None:
            return None
        arms = len(policy.arms) or 2
        if not isinstance(floor, Real) or not LEAST_FLOOR <= float(floor) < 1 / arms:
            raise InputError(
                f"explore is the least chance of any arm: at least {LEAST_FLOOR}, and below "
                f"1/{arms}, but got {floor!r}. Try 0.02."
            )
        seed = secrets.randbits(_SEED_BITS) if seed is None else seed
        if isinstance(seed, bool) or not isinstance(seed, Integral) or int(seed) >> _SEED_BITS:
            raise InputError(
                f"seed is a whole number from 0 to {2**_SEED_BITS - 1}, but got {seed!r}."
            )
        return cls(float(floor), int(seed))


class LotteryApplicants(Applicants):
    """Everyone waits, and those whom the rule would not treat come last."""

    def __init__(
        self, policy: BoundRule, cap: Cap, names: Sequence[str], exploration: Exploration
    ) -> None:
        super().__init__(policy, cap, names)
        self._exploration, self._is_limited = exploration, True
        self._by_rule: list[Floats] = []
        self._worth: list[Floats] = []
        self._costs: list[Floats] = []

    def _steps_of(self, arm: ArmCodes, own: Floats, values: Floats | None) -> Queue:
        rule, card, priced = self._policy.rule, self._card, self._cap.cash is not None
        if card is not None and values is not None:
            self._worth.append(card.gains(values))
            self._costs += [card.cost_of(values)] if priced else []
        if isinstance(rule, ScorecardRule):
            steps = rule.queue(own, priced=priced)
            is_wanted = steps.after(steps.priority > 0) > 0
            self._by_rule.append(is_wanted.astype(float) if self._cap else summed(rule.chance(own)))
            if priced:
                return steps
            # Places alone buy no dearer arm than the cut-off would.
            arm = steps.after(steps.is_first | (steps.priority > rule.cutoff))
            return Queue.of(arm, steps.priority[steps.is_first])
        self._by_rule.append(1.0 * summed(rule.chance(own)))
        if isinstance(rule, LotteryRule):
            arm = np.where(arm > 0, arm, rule.sides(own)[0])
        best = self._worth[-1].argmax(axis=0) + 1 if self._worth else 1
        return self._in_order(np.where(arm > 0, arm, best).astype(np.int8), values)

    def settle(self, labels: pd.Index | None) -> Decided:
        blank = 0 if self._policy.cluster else sum(np.sum(one == NO_ID) for one in self._identities)
        decided = super().settle(labels)
        unjoined = f"{counted(int(blank), 'row')} had no id, so no outcome can be joined to them."
        return replace(decided, remarks=(*decided.remarks, *[unjoined] * bool(blank)))

    def _give(self, waiting: Waiting) -> Decided:
        """The lottery is held among the units that apply: people, or the first of each cluster."""
        if not len(units := np.flatnonzero(waiting.applies)):
            raise InputError("there are no applicants to hold a lottery among. Check the data.")
        by_rule, queue = np.concatenate(self._by_rule)[units], waiting.queue
        queue = replace(
            queue, people=len(units), person=units.searchsorted(queue.person).astype(np.int32)
        )
        if not isinstance(self._policy.rule, ScorecardRule):
            # Whom the rule treats comes before what its card says.
            level = np.unique(queue.priority, return_inverse=True)[1]
            tier = np.unique(by_rule[queue.person], return_inverse=True)[1]
            queue = replace(queue, priority=1.0 * (tier * len(units) + level))
        sizes = waiting.sizes[units]
        lottery = MarginLottery(
            queue,
            len(self._policy.arms) or 2,
            self._exploration.floor,
            np.hstack(self._costs)[:, units] * sizes if self._costs else None,
            None if waiting.group is None else waiting.group[units],
            waiting.gap,
            self._cap.cash,
        )
        if self._cap:  # It takes the place of the rule's own lottery.
            by_rule = np.ceil(by_rule)
        chances = self._chances(lottery, float(by_rule.sum()))
        tickets = self._fresh(waiting.tickets, queue)
        arm = lottery.draw(chances, tickets)

        order, places = queue.order(tickets), int(np.count_nonzero(arm))
        if waiting.group is not None:
            order = queue.balanced(order, waiting.group[units], np.ones(len(units)), waiting.gap)
        slots = places if self._cap.cash is None else self._cap.slots
        plain = assignment(queue.after(queue.taken(order, slots, self._cap.cash)), lottery.arms)
        shift = _shared_by_ties(each(plain), queue) - chances
        drawn = each(assignment(arm, lottery.arms))

        def by_row(values: Any, blank: int = 0) -> Any:
            whole = np.full((*values.shape[:-1], len(waiting.applies)), blank, values.dtype)
            whole[..., units] = values
            return whole

        return Decided(
            arm=by_row(arm),
            wanted=by_row(queue.after(queue.is_first)),
            ranks=by_row(queue.ranks(order)),
            fate=by_row(np.where(arm > 0, Fate.WON_PLACE, Fate.LOST_PLACE), Fate.REPEATED),
            last=None,
            given=places,
            waiting=0,
            by_lot=0,
            spent=None if lottery.costs is None else float(np.sum(lottery.costs * drawn)),
            remarks=(*self._beyond_the_rule(places, float(by_rule.sum())),),
            draw=Draw(
                batch=_batch_code(tickets, arm, self._exploration),
                chances=by_row(chances),
                moved=float(np.maximum(shift, 0).sum()),
                cost=self._expected(shift, units, sizes),
                plain_gain=self._expected(shift + chances, units, sizes),
            ),
        )

    def _chances(self, lottery: MarginLottery, by_rule: float) -> Floats:
        """Without `slots`, for as many places as the rule gives, as far as the floor allows."""
        (least, most), slots, people = lottery.bounds, self._cap.slots, lottery.queue.people
        whom = f"{people:,} {'clusters' if self._policy.cluster else 'applicants'}"
        start = f"a chance of {lottery.floor:g} or more of every arm for each of {whom}"
        if least > most:
            raise InputError(f"no number of places gives {start}. Lower explore.")
        if slots is not None and not least <= slots <= most:
            raise InputError(
                f"{start} needs {least:,} to {most:,} places, but slots is {slots:,}. Change "
                "slots, or lower explore."
            )
        places = int(np.clip(round(by_rule), least, most)) if slots is None else slots
        if (chances := lottery.chances(places)) is None:
            raise InputError(
                f"{start} can cost {significant(lottery.least_cash, 6)}, which is more than cash. "
                "Raise cash, or lower explore."
            )
        return chances

    def _fresh(self, tickets: Keys, queue: Queue) -> Keys:
        """From the seed and the whole queue, so that a seed used twice favours no one twice."""
        level = np.unique(queue.priority[queue.is_first], return_inverse=True)[1]
        whole = queue_tickets(0, tickets + level.astype(np.uint64)).sum()
        digest = blake2b(f"{self._exploration.seed}:{whole}".encode(), digest_size=8).digest()
        return queue_tickets(int.from_bytes(digest, "little"), tickets)

    def _expected(self, treat: Floats, units: Indices, sizes: Floats) -> float | None:
        """What `treat` adds to W_α by the card: mean(treat · gain in points) · point_value / α."""
        card = self._policy.card
        if card is None or card.alpha is None or not self._card or not self._card.point_value:
            return None
        gains = np.hstack(self._worth)[:, units] * self._card.point_value / card.alpha
        return float(np.sum(treat * gains * sizes) / sizes.sum())

    def _beyond_the_rule(self, places: int, by_rule: float) -> Iterator[str]:
        if self._cap.slots is not None and by_rule < places - 0.5:
            yield (
                f"The rule expects a gain for only {by_rule:,.0f} of the {places:,} places, and "
                "the lottery filled them all. Where the rest should stay empty, give fewer slots."
            )


def _shared_by_ties(treat: Flags, queue: Queue) -> Floats:
    """Each person's chance in the plain order, which draws lots among equals."""
    first = queue.keeping(queue.is_first)
    level = np.unique(first.priority, return_inverse=True)[1]
    kind = np.unique(level * (len(treat) + 1) + first.arm, return_inverse=True)[1]
    return np.array([(np.bincount(kind, one) / np.bincount(kind))[kind] for one in treat])


def _batch_code(tickets: Keys, arm: Flags | ArmCodes, exploration: Exploration) -> str:
    """Equal for two draws only if they are the same. No spreadsheet takes it for a number."""
    whole = queue_tickets(0, tickets + arm.astype(np.uint64)).sum()
    return "b-" + blake2b(f"{exploration.floor!r}:{whole}".encode(), digest_size=5).hexdigest()
