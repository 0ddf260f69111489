"""What results.json says about the data. It holds counts, and no personal row."""

from alpha_ewm.common.entry import Entry

NO_TREATMENT = "no treatment value"
OTHER_ARM = "another treatment value"
NO_OUTCOME = "no outcome"
ZERO_WEIGHT = "zero weight"
NO_OVERLAP = "no overlap"


class ColumnReading(Entry):
    name: str
    kind: str
    missing: int
    note: str = ""
    """How it was read: "decimal commas, € signs", "16 categories"."""


class LeftOut(Entry):
    reason: str
    rows: int
    treated: int | None = None
    control: int | None = None

    def sentence(self, total: int) -> str:
        arms = (
            "" if self.treated is None else f" ({self.treated:,} treated, {self.control:,} control)"
        )
        return f"Left out for {self.reason}: {self.rows:,} of {total:,} rows{arms}."


class DataSummary(Entry):
    source: str
    """Free of passwords and tokens."""
    digest: str
    rows_read: int
    rows_used: int
    left_out: tuple[LeftOut, ...] = ()
    columns: tuple[ColumnReading, ...] = ()
    treated_value: str = "1"
    control_value: str = "0"

    def left_out_for(self, reason: str) -> LeftOut:
        none = LeftOut(reason=reason, rows=0)
        return next((entry for entry in self.left_out if entry.reason == reason), none)
