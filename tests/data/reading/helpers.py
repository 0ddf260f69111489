from pathlib import Path

import pandas as pd

from alpha_ewm.data.columns import Selection, needs_of
from alpha_ewm.data.frames import read_frame
from alpha_ewm.data.table import read_table
from alpha_ewm.study import Study
from alpha_ewm.study.option_groups import ReadOptions
from alpha_ewm.study.settings import ReadSettings

CLEAN = "y,d,x\n1.5,1,10\n-2.25,0,20\n3,1,30\n"
FRAME = pd.DataFrame({"y": [1.5, -2.25, 3], "d": [1.0, 0, 1], "x": [10.0, 20, 30]})
R_FILES = Path(__file__).parents[2] / "fixtures" / "r"


def in_polars(table):
    import polars as pl  # Late, as few of the tests that use this file need it.

    return pl.DataFrame(table)


ARROW_FORMS = {
    "table": lambda table: table,
    "batch": lambda table: table.combine_chunks().to_batches()[0],
    "stream": lambda table: table.to_reader(max_chunksize=100),
    "polars": in_polars,
    "lazy": lambda table: in_polars(table).lazy(),
}


def read(data, **options):
    """The table of a study of `y`, `d` and `x`, from a frame, a path or a URL."""
    options = {"outcome": "y", "treatment": "d", "covariates": "x"} | options
    if isinstance(data, pd.DataFrame):
        return read_table(ReadSettings.of(Study.of(**options)), data)
    return read_table(ReadSettings.of(Study.of(data=str(data), **options)))


def with_x(cells, **others):
    return pd.DataFrame({"y": 1.0, "d": 1, "x": cells} | others)


def values(table, name="x"):
    """A column as a list, with None where it is missing and ISO text for dates."""
    column = table.frame[name]
    cells = column.dt.strftime("%Y-%m-%d") if column.dtype.kind == "M" else column
    return [None if pd.isna(cell) else cell for cell in cells]


def typed_columns(frame, kinds):
    """As a rule reads them."""
    selection = Selection(read_frame(frame), needs_of(kinds, ()), ReadOptions())
    return selection.type_whole(selection.read_whole()).set_axis(frame.index)
