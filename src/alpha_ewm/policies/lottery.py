"""A lottery, the baseline under a budget. Each person holds a ticket between 0 and 1."""

from collections.abc import Iterable, Sequence
from hashlib import blake2b
from typing import Literal

import numpy as np
from pydantic import Field

from alpha_ewm.common.arrays import ArmCodes, Flags, Floats
from alpha_ewm.data.features import Feature
from alpha_ewm.policies.base import Rule


class LotteryRule(Rule):
    kind: Literal["lottery"] = "lottery"
    share: float = Field(gt=0, le=1)
    seed: int
    id: str | None = None
    """The column from which tickets are drawn. Without one, a row's position draws its ticket."""

    def tickets(self, keys: Iterable[object]) -> Floats:
        """The same key always draws the same one."""
        digests = (blake2b(f"{self.seed}:{key}".encode(), digest_size=8).digest() for key in keys)
        return (np.frombuffer(b"".join(digests), dtype="<u8") >> 11) / 2.0**53

    def chance(self, values: Floats) -> Floats:
        return np.full(len(values), self.share)

    def drawn(self, values: Floats, tickets: Floats) -> Flags | ArmCodes:
        return tickets < self.chance(values)

    def assign(self, values: Floats) -> Flags | ArmCodes:
        """By the rows' positions. `Policy.assign` draws by their ids."""
        return self.drawn(values, self.tickets(range(len(values))))

    def describe(self, specs: Sequence[Feature]) -> str:
        return f"treat {100 * self.share:g}% by lottery"

    def used(self) -> set[int]:
        return set()


RULE = LotteryRule
