"""What results.json says about the data. It holds counts, and no personal row."""

from alpha_ewm.common.entry import Entry, if_any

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
    arms: tuple[str, ...] = if_any(())
    """If there are more than two. `treated_value` then lists all but the control."""
    rows_without_outcome: int = 0
    """Of the rows used, under attrition = "weight"."""
    no_overlap: str | None = None
    """After trimming, who was left out: "where age ≥ 55"."""

    def left_out_for(self, reason: str) -> LeftOut:
        none = LeftOut(reason=reason, rows=0)
        return next((entry for entry in self.left_out if entry.reason == reason), none)

    def sentences(self) -> dict[str, str]:
        """What became of the incomplete rows, by reason. Loss is counted within the arms."""
        in_arms = self.rows_read - sum(self.left_out_for(r).rows for r in (NO_TREATMENT, OTHER_ARM))
        said = {
            e.reason: e.sentence(self.rows_read if e.treated is None else in_arms)
            for e in self.left_out
        }
        if self.rows_without_outcome:
            said[NO_OUTCOME] = (
                f"{self.rows_without_outcome:,} of {self.rows_used:,} rows have no outcome, so "
                "like rows of their arm stand in. That is right if the loss depends only on the "
                "arm and the covariates."
            )
        return said
