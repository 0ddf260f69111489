"""What calamine does not do for an .xlsx file: tell of errors in cells, and skip empty space.

It allocates the whole rectangle up to the last cell, so one stray cell can cost gigabytes.
"""

import re
import shutil
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np

from alpha_ewm.common.arrays import Indices
from alpha_ewm.data import limits
from alpha_ewm.errors import InputError

_TAG = rb"<(?:\w+:)?"
_FILLED = re.compile(_TAG + rb"""c\s(?:[^>]*?\s)?r=["']([A-Z]{1,3})(\d{1,9})["'][^>]*(?<!/)>""")
_PLACED = re.compile(rb"(" + _TAG + rb"""(?:c|row)\s(?:[^>]*?\s)?r=["'])([A-Z]{0,3})(\d{1,9})""")
_UNCALCULATED = re.compile(rb"f>(?:<(?:\w+:)?v ?/>|<(?:\w+:)?v></(?:\w+:)?v>)?</(?:\w+:)?c>")
# Narrower gaps are layout, and stay.
_WIDEST_GAP = {"rows": 100, "columns": 10}
_QUICK_CELLS = 1_000_000


@dataclass(frozen=True)
class Numbering:
    """Rows or columns whose wide gaps were closed up: those in use, `before` and `after`."""

    before: Indices = field(default_factory=lambda: np.zeros(1, dtype=np.int64))
    after: Indices = field(default_factory=lambda: np.zeros(1, dtype=np.int64))

    @classmethod
    def of(cls, used: set[int], widest_gap: int) -> "Numbering":
        before = np.array(sorted(used | {0}))
        return cls(before, np.cumsum(np.minimum(np.diff(before, prepend=0), widest_gap)))

    def closed_up(self, number: int | None) -> int | None:
        if number is None:
            return None
        at = int(np.searchsorted(self.before, number, side="right"))
        moved = int(self.after[at - 1] + number - self.before[at - 1])
        return min(moved, int(self.after[at]) - 1) if at < len(self.after) else moved

    def original(self, numbers: Indices) -> Indices:
        at = np.searchsorted(self.after, numbers, side="right") - 1
        return self.before[at] + numbers - self.after[at]


def prepare_xlsx(path: Path, scratch: Path) -> tuple[Path, Numbering, list[str]]:
    """The workbook to read, how its rows are numbered, and warnings. Other formats pass."""
    if not zipfile.is_zipfile(path):
        return path, Numbering(), []
    with zipfile.ZipFile(path) as archive:
        sheets = {
            part: _Extent(archive, part) for part in archive.namelist() if _is_sheet(archive, part)
        }
        rows = columns = Numbering()
        if any(one.cells(rows, columns) > _QUICK_CELLS + 4 * one.filled for one in sheets.values()):
            # One numbering for all sheets, since it is not yet known which is to be read.
            rows, columns = (
                Numbering.of(set().union(*(getattr(one, side) for one in sheets.values())), gap)
                for side, gap in _WIDEST_GAP.items()
            )
            path = _closed_up(archive, list(sheets), rows, columns, scratch / "workbook")
    for one in sheets.values():
        if one.cells(rows, columns) > limits.MAX_SHEET_CELLS:
            raise InputError(
                f"a sheet spans {max(one.rows):,} rows and {max(one.columns):,} columns, and the "
                f"limit is {limits.MAX_SHEET_CELLS:,} cells. Save the data as CSV."
            )
    faults = sum(one.faults for one in sheets.values())
    warning = (
        f"Cells of the workbook that hold an error such as #DIV/0!, or a formula that was never "
        f"calculated, are read as missing ({faults:,} in all sheets)."
    )
    return path, rows, [warning] * bool(faults)


class _Extent:
    def __init__(self, archive: zipfile.ZipFile, part: str) -> None:
        self.rows, self.columns, self.filled, self.faults = {0}, {0}, 0, 0
        for text in _blocks(archive, part):
            cells = _FILLED.findall(text)
            self.filled += len(cells)
            self.faults += text.count(b' t="e"') + len(_UNCALCULATED.findall(text))
            self.columns.update(map(_column_number, {letters for letters, _ in cells}))
            self.rows.update(map(int, {digits for _, digits in cells}))

    def cells(self, rows: Numbering, columns: Numbering) -> int:
        return (rows.closed_up(max(self.rows)) or 0) * (columns.closed_up(max(self.columns)) or 0)


def _is_sheet(archive: zipfile.ZipFile, part: str) -> bool:
    with archive.open(part) as file:
        return re.search(_TAG + rb"worksheet[\s>]", file.read(1000)) is not None


def _blocks(archive: zipfile.ZipFile, part: str) -> Iterator[bytes]:
    """Cut after a row where possible, so that no cell is parted."""
    left_over = b""
    with archive.open(part) as file:
        while block := file.read(2**22):
            text, end, left_over = (left_over + block).rpartition(b"row>")
            yield text + end
            if len(left_over) > 2**24:
                yield left_over
                left_over = b""
    yield left_over


def _closed_up(
    archive: zipfile.ZipFile, sheets: list[str], rows: Numbering, columns: Numbering, target: Path
) -> Path:
    row_of, column_of = cache(rows.closed_up), cache(columns.closed_up)

    def moved(place: re.Match[bytes]) -> bytes:
        letters = _column_letters(column_of(_column_number(place[2])) or 0)
        return b"%s%s%d" % (place[1], letters, row_of(int(place[3])) or 0)

    with zipfile.ZipFile(target, "w") as copy:
        for part in archive.namelist():
            with copy.open(part, "w", force_zip64=True) as out:
                if part not in sheets:
                    with archive.open(part) as file:
                        shutil.copyfileobj(file, out)
                    continue
                for text in _blocks(archive, part):
                    out.write(_PLACED.sub(moved, re.sub(_TAG + rb"dimension [^>]*/>", b"", text)))
    return target


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**at for at, letter in enumerate(reversed(letters)))


def _column_letters(number: int) -> bytes:
    if not number:
        return b""
    return _column_letters((number - 1) // 26) + bytes([65 + (number - 1) % 26])
