"""The table: the columns that a study needs, each as numbers, dates or categories."""

from dataclasses import dataclass, field

import pandas as pd

from alpha_ewm.data.memory import ColumnMemory
from alpha_ewm.data.raw import Places
from alpha_ewm.data.summary import ColumnReading


@dataclass(frozen=True)
class Table:
    frame: pd.DataFrame = field(repr=False)
    """Named as the study spells them; float64, datetime64, or category with text levels."""
    source: str
    """Free of passwords and tokens."""
    digest: str
    """Of the typed content, so the same data saved another way has the same digest."""
    columns: tuple[ColumnReading, ...]
    places: Places = field(repr=False)
    warnings: tuple[str, ...] = ()
    codes: dict[str, dict[str, float]] = field(default_factory=dict)
    """For each column with value labels, the code of each label."""
    unused_options: tuple[str, ...] = ()
    """The options of reading that these columns give nothing to act on."""
    memory: dict[str, ColumnMemory] = field(default_factory=dict)

    def place(self, position: int) -> str:
        """Where the user finds this row of the frame: "line 418" or "row 417"."""
        return self.places.of(position)
