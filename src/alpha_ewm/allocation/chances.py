"""Each person's chance of each arm, and the draw.

A rule is judged on its chances, and a programme carries out one draw of them. A policy file must
draw as it did in its release, so the hash behind a ticket may never change.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from decimal import ROUND_FLOOR, Context
from hashlib import blake2b

import numpy as np

from alpha_ewm.common.arrays import ArmCodes, Flags, Floats, assignment


@dataclass(frozen=True)
class Allocation:
    """Each person gets their arm in `won` with the chance `share`, and else that in `lost`."""

    won: Flags | ArmCodes
    lost: Flags | ArmCodes
    share: Floats | float

    def chances(self, arms: int) -> Floats:
        """Treatments × people: lost + share · (won − lost), with each arm as a 0/1 row."""
        lost = 1.0 * assignment(self.lost, arms)
        return lost + self.share * (assignment(self.won, arms) - lost)

    def draw(self, tickets: Floats) -> Flags | ArmCodes:
        """Each person's arm. They win, independently, if their ticket is below `share`."""
        return np.where(tickets < self.share, self.won, self.lost)


def affordable_share(room: Floats, cost: Floats, digits: int) -> float:
    """The largest chance for a group that keeps every limit: min(1, room / cost) over the limits.

    `room` is what each limit has left, and `cost` what the whole group would take of it. The chance
    is rounded down, so that it can be printed in full.
    """
    most = np.min(room[cost > 1e-12] / cost[cost > 1e-12], initial=1.0)
    return float(Context(prec=digits, rounding=ROUND_FLOOR).create_decimal(float(most)))


def lottery_tickets(seed: int, keys: Iterable[object]) -> Floats:
    """For a lottery rule: a uniform number in [0, 1) for each key, from its BLAKE2 digest."""
    digests = (blake2b(f"{seed}:{key}".encode(), digest_size=8).digest() for key in keys)
    return (np.frombuffer(b"".join(digests), dtype="<u8") >> 11) / 2.0**53
