"""Aggregates that only the report needs. None describes fewer than `SMALLEST_CELL` people."""

from typing import Literal

from pydantic import Field

from alpha_ewm.common.entry import Entry, Interval, if_any
from alpha_ewm.data.features import Kind

SMALLEST_CELL = 5


class Distribution(Entry):
    """The outcomes under a rule at each of `Details.shares`; held out, for a learned rule."""

    name: str
    cutoffs: tuple[float, ...]
    """The outcome that bounds the worst-off share, for every share but the last, which is 1."""
    welfare: tuple[float, ...]


class Axis(Entry):
    """A feature in bins: the ranges between `edges`, open at both ends, and then `levels`."""

    feature: str
    kind: Kind
    edges: tuple[float, ...] = ()
    levels: tuple[str, ...] = ()

    @property
    def ranges(self) -> int:
        return len(self.edges) + 1 if self.edges else 0

    @property
    def size(self) -> int:
        return self.ranges + len(self.levels)


class Region(Entry):
    """Whom a rule treats, in cells over one or two features. The tuples run over the cells."""

    name: str
    x: Axis
    y: Axis | None
    x_bins: tuple[int, ...]
    y_bins: tuple[int, ...]
    rows: tuple[int, ...]
    share_treated: tuple[float, ...]
    arm: tuple[int, ...] = if_any(())
    arm_share: tuple[float, ...] = if_any(())
    """Of several arms, the position of the one that most get, and the share who do."""
    rows_withheld: int
    """In cells too small to show."""
    complete: bool
    """The rule reads no other column than those on the axes."""


class Branch(Entry):
    """A node of a tree: the condition that leads to it, and its children or its decision."""

    condition: str
    share: float
    treat: bool | None = None
    arm: str | None = if_any(None)
    """As in `AnswerLeaf`."""
    children: tuple["Branch", ...] = ()


class Agreement(Entry):
    """The share of people whom each pair of rules of one class assigns alike."""

    policy_class: str
    names: tuple[str, ...]
    shares: tuple[tuple[float, ...], ...]


class Trait(Entry):
    """A covariate's mean, or the share of people in one of its categories, over everyone."""

    name: str
    kind: Literal["number", "date", "share"]
    mean: float
    sd: float


class WorstOff(Entry):
    """The worst-off share α once a rule is in force; held out, for a learned rule."""

    name: str
    alpha: float
    share_treated: float
    share_reached: float | None
    """The share treated of those who would be the worst-off if no one were treated."""
    means: tuple[float | None, ...]
    """One for each of `Details.traits`; None where too few people have a value."""


class AnswerDetails(Entry):
    """What is drawn of one answer."""

    region: Region
    tree: Branch | None
    distribution: Distribution
    band: tuple[Interval | None, ...] = if_any(())
    """Around its gain over treating no one at each of the cutoffs, for all of them at once."""


class Details(Entry):
    """`answers` is by name. The other fields are on the baselines and the paper's rules."""

    answers: dict[str, AnswerDetails] = Field(default_factory=dict)
    shares: tuple[float, ...] = ()
    distributions: tuple[Distribution, ...] = ()
    regions: tuple[Region, ...] = ()
    trees: dict[str, Branch] = Field(default_factory=dict)
    agreement: tuple[Agreement, ...] = ()
    traits: tuple[Trait, ...] = ()
    worst_off: tuple[WorstOff, ...] = ()
