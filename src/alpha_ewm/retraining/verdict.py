"""The evidence for one α, as it is stored with a decision."""

from alpha_ewm.common.entry import Entry


class Comparison(Entry):
    """In the user's units; a positive gain is good."""

    name: str
    rows: int
    gain: float
    se: float
    p_value: float | None
    """None where the two rules differ on too few rows of an arm for a test."""


class Verdict(Entry):
    winner: str | None = None
    new_rows: int
    shortage: str | None = None
    comparisons: tuple[Comparison, ...] = ()
    p_needed: float | None = None
