"""Excel and OpenDocument workbooks."""

import re
import zipfile
import zlib
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

from alpha_ewm.data import limits
from alpha_ewm.data.formats.header import (
    ROWS_SEARCHED,
    count_found,
    find_header,
    is_blank,
    refuse_total,
)
from alpha_ewm.data.frames import from_objects
from alpha_ewm.data.raw import Chunk, Places, RawTable
from alpha_ewm.data.text import fold_text, listed, quoted
from alpha_ewm.errors import InputError, did_you_mean
from alpha_ewm.study.reading import ReadOptions


@dataclass(frozen=True)
class _Sheet:
    title: str
    header_row: int
    names: list[str]


def read_workbook(path: Path, options: ReadOptions, wanted: Collection[str]) -> RawTable:
    try:
        warnings = _inspect_xlsx(path)
        # From an open file, calamine goes by the content and not by the name's ending.
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            sheet = _choose_sheet(book, options, wanted)
            grid = _grid(book, sheet.title, options.last_row)
    except BaseException as error:
        damage = (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError)
        # A panic in calamine's Rust code arrives as a BaseException that cannot be imported.
        if not isinstance(error, damage) and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            "the workbook is damaged, cut short or locked with a password. "
            "Open it in a spreadsheet, and save it again without a password."
        ) from None

    kept = [at for at in range(sheet.header_row, len(grid)) if not all(map(is_blank, grid[at]))]
    rows = [grid[at] for at in kept]
    places = Places("row", np.array(kept, dtype=np.int64) + 1)
    if rows and options.last_row is None:
        before = [cell for row in rows[-ROWS_SEARCHED:-1] for cell in row]
        refuse_total(rows[-1], before, places.of(-1))

    def read(positions: Sequence[int]) -> Iterator[Chunk]:
        yield Chunk([_column([row[at] for row in rows]) for at in positions], places)

    return RawTable(sheet.names, read, len(rows), for_spreadsheet=True, warnings=warnings)


def _grid(book: CalamineWorkbook, title: str, rows: int | None) -> list[list[Any]]:
    return book.get_sheet_by_name(title).to_python(skip_empty_area=False, nrows=rows)


def _column(cells: list[Any]) -> pa.Array:
    return from_objects([None if cell == "" else cell for cell in cells])


def _choose_sheet(book: CalamineWorkbook, options: ReadOptions, wanted: Collection[str]) -> _Sheet:
    titles = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if options.sheet is not None:
        titles = [_named_sheet(options.sheet, titles)]
    sheets = []
    for title in titles:
        head = _grid(book, title, options.header_row or ROWS_SEARCHED)
        texts = [
            [str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell) for cell in row]
            for row in head
        ]
        header = options.header_row or find_header(texts, wanted) + 1
        if header <= len(texts) and not all(map(is_blank, texts[header - 1])):
            sheets.append(_Sheet(title, header, texts[header - 1]))
    if not sheets:
        raise InputError(
            f'there are no column names in {listed(titles)}. Check "sheet" and "header_row".'
        )
    found = [count_found(sheet.names, wanted) for sheet in sheets]
    best = [sheet for sheet, count in zip(sheets, found, strict=True) if count == max(found)]
    if len(best) > 1:
        raise InputError(
            f"the data could be in any of the sheets {listed([sheet.title for sheet in best])}. "
            'Name one with "sheet".'
        )
    return best[0]


def _named_sheet(name: str, titles: list[str]) -> str:
    for title in titles:
        if fold_text(title) == fold_text(name):
            return title
    if name.isdecimal() and 1 <= int(name) <= len(titles):
        return titles[int(name) - 1]
    raise InputError(
        f"the workbook has no sheet {quoted(name)}.{did_you_mean(name, titles)} "
        f'Set "sheet" to one of {listed(titles)}.'
    )


def _inspect_xlsx(path: Path) -> tuple[str, ...]:
    """What calamine does not tell: it reads #DIV/0! as blank, and allocates any size of grid."""
    if not zipfile.is_zipfile(path):
        return ()
    faults = 0
    with zipfile.ZipFile(path) as archive:
        for part in archive.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", part):
                with archive.open(part) as file:
                    faults += _inspect_sheet(iter(lambda: file.read(2**22), b""))
    if not faults:
        return ()
    return (
        f"Cells of the workbook that hold an error such as #DIV/0!, or a formula that was never "
        f"calculated, are read as missing ({faults:,} in all sheets).",
    )


def _inspect_sheet(blocks: Iterator[bytes]) -> int:
    faults, height, width, left_over = 0, 0, 0, b""
    for block in blocks:
        text, end, left_over = (left_over[-(2**16) :] + block).rpartition(b"</c>")
        text += end
        faults += text.count(b' t="e"') + len(re.findall(rb"</f>(?:<v ?/>|<v></v>)?</c>", text))
        cells = re.findall(rb'<c r="([A-Z]+)(\d+)"[^>/]*>', text)
        for letters in {letters for letters, _ in cells}:
            column = sum((letter - 64) * 26**at for at, letter in enumerate(reversed(letters)))
            width = max(width, column)
        height = max(height, int(cells[-1][1][:12]) if cells else 0)
        if height * width > limits.MAX_SHEET_CELLS:
            raise InputError(
                f"a sheet spans {height:,} rows and {width:,} columns, and the limit is "
                f"{limits.MAX_SHEET_CELLS:,} cells. Delete stray cells, or save the data as CSV."
            )
    return faults
