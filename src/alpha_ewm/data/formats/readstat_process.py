"""The process that parses Stata, SPSS and SAS files: a corrupt one can crash the C library.

It answers each line of JSON with another, followed by the columns as an Arrow stream. It ends
when its standard input closes, and so with its parent.
"""

import json
import os
import sys
from typing import Any

import numpy as np
import pyarrow as pa
import pyreadstat

from alpha_ewm.data.cells.tags import tagged

_FLOATS = {"float": np.float32, "double": np.float64}


def _answer(path: str, form: str, settings: dict[str, Any]) -> tuple[dict[str, Any], bytes]:
    cells, about = getattr(pyreadstat, f"read_{form}")(path, output_format="dict", **settings)
    sink = pa.BufferOutputStream()
    if "usecols" in settings:
        types = about.readstat_variable_types
        batch = pa.record_batch({name: _column(cells[name], types[name]) for name in cells})
        with pa.ipc.new_stream(sink, batch.schema) as stream:
            stream.write(batch)
        return {}, sink.getvalue().to_pybytes()
    return {
        "names": about.column_names,
        "rows": about.number_rows,
        "types": about.readstat_variable_types,
        "displays": about.original_variable_types,
        "row_length": sum(about.variable_storage_width.values()),
        "label_set": about.variable_to_label,
        "label_sets": {name: list(labels.items()) for name, labels in about.value_labels.items()},
        "missing": about.missing_ranges,
    }, b""


def _column(cells: Any, kind: str) -> pa.Array:
    if kind == "string":
        return pa.array(cells, pa.large_string())
    tags = {at: cell for at, cell in enumerate(cells) if isinstance(cell, str)}
    if not tags and kind not in _FLOATS:
        return pa.array(cells, pa.int64())
    plain = [None if at in tags else cell for at, cell in enumerate(cells)] if tags else cells
    return tagged(np.array(plain, dtype=_FLOATS.get(kind, np.float64)), tags)


def serve() -> None:
    # The library prints some of its complaints, which must not pass for an answer.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    for line in sys.stdin.buffer:
        try:
            head, body = _answer(*json.loads(line))
        except Exception as error:  # Damage shows as any kind of error.
            head, body = {"error": str(error) or type(error).__name__}, b""
        answers.write(json.dumps(head | {"length": len(body)}).encode() + b"\n" + body)
        answers.flush()


if __name__ == "__main__":
    serve()
