"""Apply a rule to a file of any length, and write its rows with the assignment beside them."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pyarrow as pa

from alpha_ewm.data.columns import Selection
from alpha_ewm.data.opening import open_source
from alpha_ewm.data.raw import Chunk, Coding, RawTable
from alpha_ewm.data.text import fold_text, free_name, quoted
from alpha_ewm.data.writing import open_writer, require_writable
from alpha_ewm.errors import InputError
from alpha_ewm.policies.policy import Policy, counted_notices, decide_rows, mark_no_overlap, select
from alpha_ewm.study.reading import ReadOptions


@dataclass(frozen=True)
class AssignedFile:
    out: Path
    rows: int
    treated: int
    warnings: tuple[str, ...]


def assign_file(
    policy: Policy,
    source: str | Path,
    out: str | Path,
    options: ReadOptions | None = None,
    overwrite: bool = False,
    column: str = "treat",
) -> AssignedFile:
    """Write the rows of `source` to `out`, with a 0/1 `column` after their own.

    A rule that was learned after trimming also adds `no_overlap`, if the source can tell.

    The source is read twice, a chunk at a time: first to learn how it writes numbers and dates
    and to refuse bad cells, then to assign.
    """
    source, out, options = str(source), Path(out).expanduser(), policy.reading(options)
    _require_other_file(source, out)
    require_writable(out, overwrite)
    rows = treated = 0
    notices: Counter[str] = Counter()
    with open_source(source, options, set(policy.columns), any_length=True) as raw:
        _require_free_name(column, raw)
        selection = _surveyed(policy, raw, options)
        overlap, added = None, [column]
        if policy.no_overlap is not None and policy.no_overlap.columns:
            with suppress(InputError):  # The warning then says that the data cannot tell.
                overlap = _surveyed(policy.no_overlap, raw, options)
                added.append(free_name("no_overlap", [*raw.names, column]))
        with open_writer(out, [*raw.names, *added], raw, overwrite) as writer:
            for chunk in raw.read(range(len(raw.names))):
                frame = _typed(selection, chunk, rows)
                treat, counted = decide_rows(policy, frame)
                marks, unsupported = mark_no_overlap(
                    policy, overlap and _typed(overlap, chunk, rows), len(frame)
                )
                flags = [treat, [None] * len(frame) if marks is None else marks][: len(added)]
                codings = (raw.codings.get(at, Coding()) for at in range(len(raw.names)))
                cells = map(Coding.shown, codings, chunk.columns)
                writer.write(
                    [*cells, *(pa.array(one, pa.bool_()).cast(pa.int8()) for one in flags)]
                )
                notices.update(counted + unsupported)
                rows += len(frame)
                treated += int(treat.sum())

    warnings = [*selection.warnings, *counted_notices(notices, rows)]
    if raw.empty_rows:
        warnings.append(
            f"Rows with nothing in any cell were left out ({len(raw.empty_rows):,} in all, first "
            f"on {'row' if raw.rows is not None else 'line'} {min(raw.empty_rows)})."
        )
    if writer.guarded:
        warnings.append(
            "Cells that a spreadsheet would run as formulas were given a leading apostrophe "
            f"({writer.guarded:,} in all). Write Parquet to keep them as they are."
        )
    return AssignedFile(out, rows, treated, tuple(warnings))


def _surveyed(policy: Policy, raw: RawTable, options: ReadOptions) -> Selection:
    selection = select(policy, raw, options)
    selection.survey_source()
    return selection


def _typed(selection: Selection, chunk: Chunk, first_row: int) -> pd.DataFrame:
    needed = Chunk([chunk.columns[at] for at in selection.positions], chunk.places)
    frame = selection.type_chunk(needed)
    frame.index = pd.RangeIndex(first_row, first_row + len(frame))
    return frame


def _require_other_file(source: str, out: Path) -> None:
    try:
        same = out.samefile(Path(source).expanduser())
    except (OSError, ValueError):
        return
    if same:
        raise InputError(f'"{out}" is the data itself. Name another file for the assignments.')


def _require_free_name(column: str, raw: RawTable) -> None:
    if not column.strip():
        raise InputError("the column for the assignments has no name. Give one with --column.")
    if fold_text(column) in map(fold_text, raw.names):
        raise InputError(
            f"the data already has a column {quoted(column)}. "
            "Give the new one another name with --column."
        )
