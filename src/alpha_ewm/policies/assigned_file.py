"""Apply a rule to a file of any length, and write its rows with the assignment beside them."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from alpha_ewm.common.arrays import ArmCodes, Flags, Indices
from alpha_ewm.common.progress import QUIET_SECONDS, track
from alpha_ewm.data.cells.basics import TEXT
from alpha_ewm.data.columns import Selection
from alpha_ewm.data.detection import open_source
from alpha_ewm.data.raw import Chunk, Coding, RawTable
from alpha_ewm.data.text import fold_text, free_name, quoted
from alpha_ewm.data.writers import open_writer, require_writable
from alpha_ewm.errors import InputError
from alpha_ewm.policies.applicants import for_ranking
from alpha_ewm.policies.lottery import LotteryRule
from alpha_ewm.policies.policy import (
    Policy,
    counted_notices,
    decide_rows,
    mark_no_overlap,
    open_applications,
    priority_values,
    select,
)
from alpha_ewm.study.option_groups import ReadOptions


@dataclass(frozen=True)
class AssignedFile:
    """What `assign_file` wrote."""

    out: Path
    rows: int
    treated: int
    warnings: tuple[str, ...]
    by_arm: tuple[int, ...] = ()
    """The rows that got each of the policy's `arms`."""
    waiting: int = 0
    by_lot: int = 0
    """The people who tied for the last places, and drew lots for them."""


def assign_file(
    policy: Policy,
    source: str | Path,
    out: str | Path,
    options: ReadOptions | None = None,
    overwrite: bool = False,
    column: str = "treat",
    slots: int | None = None,
) -> AssignedFile:
    """Write the rows of `source` to `out`, with a 0/1 `column` after their own.

    With several arms that column holds the arm's position, and `arm` its name. `slots` adds
    `rank`, and with several arms `waiting_for`. A rule that was learned after trimming also adds
    `no_overlap`, if the source can tell.

    The source is read twice, a chunk at a time: first to learn how it writes numbers and dates
    and to refuse bad cells, then to assign. Ranking takes further passes between the two.
    """
    source, out, options = str(source), Path(out).expanduser(), policy.reading(options)
    _require_other_file(source, out)
    require_writable(out, overwrite)
    rows, counts = 0, np.zeros(max(len(policy.arms), 2), dtype=np.int64)
    notices: Counter[str] = Counter()
    with open_source(source, options, set(policy.columns), any_length=True) as raw:
        _require_free_name(column, raw)
        selection, overlap = _surveyed(policy, raw, options), None
        if policy.no_overlap is not None and policy.no_overlap.columns:
            with suppress(InputError):  # The warning then says that the data cannot tell.
                overlap = _surveyed(policy.no_overlap, raw, options)
        queued = None if slots is None else _queue(policy, raw, selection, slots, options)
        wanted = {"arm": policy.arms, "rank": queued, "waiting_for": policy.arms and queued}
        added = [name for name, cause in (wanted | {"no_overlap": overlap}).items() if cause]
        names = [*raw.names, column, *(free_name(name, [*raw.names, column]) for name in added)]
        with open_writer(out, names, raw, overwrite) as writer:
            for chunk in _chunks(raw, selection, "Assigning"):
                frame = _typed(selection, chunk, rows)
                chosen, counted = decide_rows(policy, frame)
                marks, unsupported = mark_no_overlap(
                    policy, overlap and _typed(overlap, chunk, rows), len(frame)
                )
                ranks = (
                    queued.ranks[rows : rows + len(frame)] if queued else np.zeros(len(frame), int)
                )
                arm = chosen.astype(np.int8) * (ranks <= (slots or 0))
                own = {
                    "arm": _names(policy, arm, np.zeros(len(arm), dtype=bool)),
                    "rank": pa.array(ranks, mask=ranks == 0),
                    "waiting_for": _names(policy, chosen, arm == chosen),
                    "no_overlap": pa.array(
                        [None] * len(frame) if marks is None else marks, pa.bool_()
                    ).cast(pa.int8()),
                }
                writer.write([*_shown(raw, chunk), pa.array(arm), *(own[name] for name in added)])
                notices.update(counted + unsupported)
                rows += len(frame)
                counts += np.bincount(arm, minlength=len(counts))
    warnings = list(dict.fromkeys([*selection.warnings, *(queued.remarks if queued else ())]))
    warnings += counted_notices(notices | queued.notices if queued else notices, rows)
    if isinstance(policy.rule, LotteryRule) and policy.rule.id is None:
        warnings.append(
            'The study had no "id", so each row\'s position draws its lottery ticket. In another '
            "order, other people would win."
        )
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
    treated, by_arm = int(counts[1:].sum()), tuple(counts[: len(policy.arms)].tolist())
    waiting = int(queued.ranks.max(initial=0)) - treated if queued else 0
    return AssignedFile(
        out, rows, treated, tuple(warnings), by_arm, waiting, queued.by_lot if queued else 0
    )


@dataclass(frozen=True)
class _Queued:
    ranks: Indices
    by_lot: int
    remarks: list[str]
    notices: Counter[str]


def _queue(
    policy: Policy, raw: RawTable, selection: Selection, slots: int, options: ReadOptions
) -> _Queued:
    applicants, rows = open_applications(policy, slots, raw.names), 0
    notices: Counter[str] = Counter()
    with for_ranking():
        ranking = policy.priority and _surveyed(policy.priority, raw, options)
    for chunk in _chunks(raw, selection, "Ranking"):
        arm = decide_rows(policy, _typed(selection, chunk, rows))[0]
        values, counted = priority_values(policy, ranking and _typed(ranking, chunk, rows))
        applicants.add(arm, values, _shown(raw, chunk))
        notices.update(counted)
        rows += len(arm)
    remarks = [*(ranking.warnings if ranking else ()), *applicants.remarks()]
    tickets, queue = applicants.tickets(), applicants.queue()
    del applicants  # It holds as much again as the queue does.
    by_lot = int(np.count_nonzero(queue.allocation().share % 1))
    return _Queued(queue.ranks(tickets), by_lot, remarks, notices)


def _chunks(raw: RawTable, selection: Selection, label: str) -> Iterator[Chunk]:
    with track(label, raw.rows or selection.surveyed, after=QUIET_SECONDS) as advance:
        for chunk in raw.read(range(len(raw.names))):
            yield chunk
            advance(len(chunk.places))


def _shown(raw: RawTable, chunk: Chunk) -> list[pa.Array]:
    return [raw.codings.get(at, Coding()).shown(one) for at, one in enumerate(chunk.columns)]


def _names(policy: Policy, arm: Flags | ArmCodes, blank: Flags) -> pa.Array | None:
    return pa.array(policy.arms, TEXT).take(pa.array(arm, mask=blank)) if policy.arms else None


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
