"""A table whose cells hold both what people read and the exact values behind it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

Value = str | float | None


@dataclass(frozen=True)
class Cell:
    text: str
    values: Mapping[str, Value] = field(default_factory=dict)
    """By the suffix that they add to the column's key: "" for the figure, "_se" for its error."""
    note: str = ""
    """A second, smaller line."""
    numeric: bool = True
    shade: float = 0.0
    """From 0 to 1, in a heat map."""
    second_hue: bool = False
    """The shade is on another scale than the map's main one."""


@dataclass(frozen=True)
class Table:
    title: str
    columns: Mapping[str, str]
    """The heading of each column by its key. Keys of in-sample figures start with "in_sample"."""
    rows: Sequence[Sequence[Cell]]
    note: str = ""

    @property
    def headings(self) -> list[str]:
        return list(self.columns.values())

    @property
    def numeric(self) -> list[bool]:
        return [all(row[i].numeric for row in self.rows) for i in range(len(self.columns))]

    def without(self, key: str) -> "Table":
        at = list(self.columns).index(key)
        columns = {name: heading for name, heading in self.columns.items() if name != key}
        return replace(self, columns=columns, rows=[[*r[:at], *r[at + 1 :]] for r in self.rows])

    def text_rows(self) -> list[list[str]]:
        return [[f"{c.text} ({c.note})" if c.note else c.text for c in row] for row in self.rows]

    def exact(self) -> dict[str, list[Value]]:
        """The values, a column each; None where a row has no such figure."""
        return {
            key + suffix: [row[index].values.get(suffix) for row in self.rows]
            for index, key in enumerate(self.columns)
            for suffix in dict.fromkeys(s for row in self.rows for s in row[index].values)
        }

    def frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.exact())
