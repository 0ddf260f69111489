"""Polars and Arrow data in the form of pandas, which is all that the rest of the package takes."""

from collections.abc import Iterable
from typing import Any, Protocol, TypeAlias

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from alpha_ewm.errors import InputError


class ArrowStream(Protocol):
    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


class LazyTable(Protocol):
    def collect(self) -> Any: ...

    def collect_schema(self) -> Any: ...


AnyFrame: TypeAlias = pd.DataFrame | ArrowStream | LazyTable
FRAME_KINDS = "a pandas DataFrame, a Polars one or an Arrow table"


def as_pandas(data: Any, *, without_index: bool = False) -> Any:
    """A table as a frame, and a column as a series. Anything else is handed back as it is.

    The columns stay Arrow's, so that they are read exactly as those of a Parquet file are: pandas'
    own types would round an integer above 2**53 beside a null. A stream can be read only once, and
    a lazy frame is computed here, so each public call converts once, at its start.

    `without_index` leaves out the columns that hold the index of a frame that became a table.
    """
    if isinstance(data, pd.DataFrame | pd.Series | pd.Index):
        return data
    try:
        if any(one.__module__.startswith("polars.") for one in type(data).__mro__):
            return _from_polars(data.collect() if _has(data, "collect") else data)
        if _has(data, "__arrow_c_stream__"):
            whole = pa.chunked_array(data)
        elif _has(data, "__arrow_c_array__"):
            whole = pa.chunked_array([pa.array(data)])
        else:
            return data
        if not pa.types.is_struct(whole.type):
            return _series(whole)
        frame = _frame([one.name for one in whole.type], map(_series, whole.flatten()), len(whole))
    except pa.ArrowException as error:
        raise InputError(
            f"the {type(data).__name__} cannot be read through Arrow ({error}). Cast the column "
            "at fault to text, or leave it out."
        ) from None
    stored = getattr(getattr(data, "schema", None), "pandas_metadata", None) or {}
    index = [one for one in stored.get("index_columns", ()) if isinstance(one, str)]
    return frame.drop(columns=index, errors="ignore") if without_index else frame


def _has(data: Any, method: str) -> bool:
    """Asked of the class, since some tables answer to the name of any column."""
    return hasattr(type(data), method)


def _from_polars(data: Any) -> Any:
    def column(values: Any) -> pd.Series:
        # Arrow has no such types. Of an object it would be given the address in memory.
        if str(values.dtype) in ("Object", "Int128", "UInt128"):
            return pd.Series(values.to_list(), dtype=object)
        return _series(pa.chunked_array(values))

    if _has(data, "get_columns"):
        return _frame(data.columns, map(column, data.get_columns()), len(data))
    return column(data) if _has(data, "__arrow_c_stream__") else data


def _frame(names: list[str], columns: Iterable[pd.Series], rows: int) -> pd.DataFrame:
    """The names may repeat."""
    frame = pd.DataFrame(dict(enumerate(columns)), index=pd.RangeIndex(rows), copy=False)
    return frame.set_axis(names, axis="columns")


def _series(column: pa.ChunkedArray) -> pd.Series:
    if isinstance(column.type, pa.BaseExtensionType) and not isinstance(column.type, pa.UuidType):
        column = pa.chunked_array([one.storage for one in column.chunks], column.type.storage_type)
    if pa.types.is_run_end_encoded(column.type):
        column = pc.run_end_decode(column)
    if (plain := _plain_type(column.type)) != column.type:
        column = column.cast(plain)
    return pd.Series(pd.arrays.ArrowExtensionArray(column), copy=False)


def _plain_type(kind: pa.DataType) -> pa.DataType:
    """Many of Arrow's functions do not take views of text, or a dictionary's unsigned indices."""
    if pa.types.is_string_view(kind):
        return pa.large_string()
    if pa.types.is_binary_view(kind):
        return pa.large_binary()
    if pa.types.is_dictionary(kind):
        return pa.dictionary(pa.int32(), _plain_type(kind.value_type))
    if pa.types.is_struct(kind):
        return pa.struct([field.with_type(_plain_type(field.type)) for field in kind])
    if pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind):
        return pa.large_list(_plain_type(kind.value_type))
    return kind
