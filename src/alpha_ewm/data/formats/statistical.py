"""Stata, SPSS and SAS files, with their value labels and missing-value codes."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyreadstat

from alpha_ewm.data.formats.spool import Spool
from alpha_ewm.data.frames import from_objects
from alpha_ewm.data.raw import Chunk, Coding, RawTable, rows_per_chunk
from alpha_ewm.errors import InputError

_PROGRAMS = {"dta": "Stata", "sav": "SPSS", "sas7bdat": "SAS", "xport": "SAS"}


def read_statistical(path: Path, form: str, encoding: str | None, scratch: Path) -> RawTable:
    # SPSS's missing codes are ordinary numbers, kept here so that `assign` can write them back.
    settings = {"encoding": encoding} | ({"user_missing": True} if form == "sav" else {})
    _, about = _load(path, form, metadataonly=True, **settings)
    names = about.column_names
    label_sets = about.value_labels | _catalogue(path, form)
    codings = {}
    for at, name in enumerate(names):
        labels = label_sets.get(about.variable_to_label.get(name), {})
        missing = [(span["lo"], span["hi"]) for span in about.missing_ranges.get(name, ())]
        if labels or missing:
            codings[at] = Coding(labels, missing)

    def read(positions: Sequence[int]) -> Iterator[Chunk]:
        chosen = [names[at] for at in positions] or names[:1]
        # Each call parses the file from its start, so the chunks are larger than elsewhere.
        size, spool = 2 * rows_per_chunk(len(chosen)), Spool(scratch)
        while spool.rows != about.number_rows:
            cells, _ = _load(
                path,
                form,
                usecols=list(set(chosen)),
                row_offset=spool.rows,
                row_limit=size,
                **settings,
            )
            count = len(cells[chosen[0]])
            if count:
                spool.add([_column(cells[name], about, name) for name in chosen])
            if count < size:
                break
        if spool.rows < (about.number_rows or 0):
            raise InputError(
                f"the file ends after row {spool.rows:,} of {about.number_rows:,}. Fetch it again."
            )
        return spool.read(range(len(positions)))

    if not names or None in names:
        raise InputError(
            f"the {_PROGRAMS[form]} file is damaged: it names no columns. Fetch it again."
        )
    if form == "xport" and path.stat().st_size % 80:
        raise InputError("the SAS transport file is cut short. Fetch it again.")
    return RawTable(names, read, about.number_rows, codings)


def _load(path: Path, form: str, **settings: Any) -> tuple[dict[str, Any], Any]:
    try:
        return getattr(pyreadstat, f"read_{form}")(str(path), output_format="dict", **settings)
    except (
        pyreadstat.ReadstatError,
        pyreadstat.PyreadstatError,
        ValueError,
        OverflowError,
    ) as error:
        raise InputError(
            f"the {_PROGRAMS.get(form, 'SAS')} file cannot be read ({error}). If it is damaged or "
            'cut short, fetch it again; if its text is at fault, set "encoding".'
        ) from None


def _catalogue(path: Path, form: str) -> dict[str, dict[float | str, str]]:
    """SAS keeps value labels in a file of their own."""
    if form == "sas7bdat":
        for catalogue in (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")):
            if catalogue.is_file():
                return _load(catalogue, "sas7bcat")[1].value_labels
    return {}


def _column(cells: Any, about: Any, name: str) -> pa.Array:
    array = from_objects(cells) if isinstance(cells, list) else pa.array(cells, from_pandas=True)
    if about.readstat_variable_types[name] == "float" and pa.types.is_floating(array.type):
        return array.cast(pa.float32())
    return array
