"""What a policy class provides: a rule, and a solver that finds one."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

from alpha_ewm.common.arrays import ArmCodes, Flags, Floats, assignment
from alpha_ewm.common.entry import if_any
from alpha_ewm.data.features import Feature

# Sums of costs differ in their last bits with the order of adding; that must not decide anything.
LIMIT_SLACK = 1e-10


@dataclass(frozen=True)
class Segment:
    """The people that one leaf of a rule holds."""

    condition: str
    treat: bool | int
    """As from `Rule.assign`."""
    rows: Flags


class Rule(BaseModel):
    """Who is treated, as a function of the feature matrix. Its fields are its saved form."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    kind: str
    arms: tuple[str, ...] = if_any(())
    """Their names, the control first, if there are more than two."""

    @abstractmethod
    def assign(self, values: Floats) -> NDArray[Any]:
        """Treat or not, or else the position in `arms`, for each row. Reads only what is `used`."""

    @abstractmethod
    def describe(self, specs: Sequence[Feature]) -> str:
        """The rule in the user's units."""

    @abstractmethod
    def used(self) -> set[int]:
        """The features that the rule reads."""

    def chance(self, values: Floats) -> Flags | Floats:
        """Each row's chance of each treatment, by which a rule is judged: treatments × rows."""
        given = self.assign(values)
        return assignment(given, len(self.arms)) if self.arms else given

    def complexity(self) -> int:
        """Breaks ties: the lower, the simpler. Zero for treating everyone or no one."""
        return len(self.used())

    def segments(self, values: Floats, specs: Sequence[Feature]) -> list[Segment]:
        """The leaves, for a rule that has them."""
        return []


@dataclass(frozen=True)
class Limits:
    """Linear limits on who is treated: `costs @ treat <= bounds`, one row for each limit.

    Costs are scaled so that their sums are of order one. A limit on people or on money is named
    "budget", and its costs are not negative; others take either sign. More than two arms have
    one limit, a budget, whose costs are treatments × people.
    """

    names: tuple[str, ...]
    costs: Floats
    bounds: Floats

    def hold(self, treat: Flags | Floats) -> bool:
        spent = self.costs.reshape(len(self.bounds), np.size(treat)) @ np.ravel(treat)
        return bool(np.all(spent <= self.bounds + LIMIT_SLACK))


@dataclass(frozen=True)
class Solution:
    """What a solver gives for one problem."""

    rule: Rule
    exact: bool
    """No rule of the class that keeps the limits has a higher total reward."""


class Solver(Protocol):
    """Prepared once for a feature matrix and its limits, then asked about many rewards."""

    def solve(
        self, rewards: Floats, *, starts: Sequence[Rule | None] | None = None, quick: bool = False
    ) -> list[Solution | None]:
        """For each row of `rewards` (problems × people), the rule with the highest total.

        With more than two arms, `rewards` is problems × treatments × people.

        None means that no rule was found that keeps the limits. `starts` offers one earlier rule
        for each problem, as a warm start. `quick` allows a lighter search, for bootstrap draws.
        The same call gives the same rules, and calls may come from several threads at once.
        """

    def seconds(self, *, quick: bool = False) -> float:
        """Roughly what one problem costs on one core. A function of sizes, never of the clock."""


@runtime_checkable
class PlugInSolver(Protocol):
    """A solver whose rules are predictions, and which is therefore asked to model each arm."""

    def solve_by_arm(
        self, rewards: Floats, arm: ArmCodes, weights: Floats, arm_weights: Floats
    ) -> tuple[list[Solution | None], Floats]:
        """As `solve`, but each person's reward is the one seen in their own `arm`.

        `arm_weights` make each arm's people stand for everyone. Beside the rules come the
        predicted rewards, arms × people × problems, by which they are compared.
        """
