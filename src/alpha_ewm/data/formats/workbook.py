"""Excel and OpenDocument workbooks."""

import zipfile
import zlib
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

from alpha_ewm.data.formats.layout import ROWS_SEARCHED, find_header, is_blank, refuse_total
from alpha_ewm.data.formats.table_choice import best_table, named_table
from alpha_ewm.data.formats.xlsx import prepare_xlsx
from alpha_ewm.data.frames import from_objects
from alpha_ewm.data.raw import Chunk, Places, RawTable
from alpha_ewm.data.text import listed
from alpha_ewm.errors import InputError
from alpha_ewm.study.option_groups import ReadOptions


@dataclass(frozen=True)
class _Sheet:
    title: str
    header_row: int
    names: list[str]


def read_workbook(
    path: Path, options: ReadOptions, wanted: Collection[str], scratch: Path
) -> RawTable:
    try:
        path, numbering, warnings = prepare_xlsx(path, scratch)
        # From an open file, calamine goes by the content and not by the name's ending.
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            header, last = map(numbering.closed_up, (options.header_row, options.last_row))
            sheet = _choose_sheet(book, options.sheet, header, wanted)
            grid = _grid(book, sheet.title, last)
    except BaseException as error:
        damage = (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError)
        # A panic in calamine's Rust code arrives as a BaseException that cannot be imported.
        if not isinstance(error, damage) and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            "the workbook is damaged, cut short or locked with a password. "
            "Open it in a spreadsheet, and save it again without a password."
        ) from None

    named = max(at for at, name in enumerate(sheet.names) if not is_blank(name)) + 1
    filled = [at for at in range(sheet.header_row, len(grid)) if not all(map(is_blank, grid[at]))]
    kept = [at for at in filled if not all(map(is_blank, grid[at][:named]))]
    rows = [grid[at] for at in kept]
    places = Places("row", numbering.original(np.array(kept, dtype=np.int64) + 1))
    if strays := sorted({*filled} - {*kept}):
        warnings.append(
            f"Rows with nothing under any column name were left out ({len(strays):,} in all, "
            f"first on row {numbering.original(np.array(strays[0] + 1))})."
        )
    width = len(sheet.names)
    while strays and width > named and all(is_blank(row[width - 1]) for row in rows):
        width -= 1
    between = set(range(sheet.header_row, max(kept, default=0))) - {*filled}
    empty = set(numbering.original(np.array(list(between), dtype=np.int64) + 1).tolist())
    if rows and options.last_row is None:
        before = [cell for row in rows[-ROWS_SEARCHED:-1] for cell in row]
        refuse_total(rows[-1], before, places.of(-1))

    def read(positions: Sequence[int]) -> Iterator[Chunk]:
        yield Chunk([_column([row[at] for row in rows]) for at in positions], places)

    return RawTable(
        sheet.names[:width],
        read,
        len(rows),
        for_spreadsheet=True,
        warnings=warnings,
        empty_rows=empty,
    )


def _grid(book: CalamineWorkbook, title: str, rows: int | None) -> list[list[Any]]:
    return book.get_sheet_by_name(title).to_python(skip_empty_area=False, nrows=rows)


def _column(cells: list[Any]) -> pa.Array:
    return from_objects([None if cell == "" else cell for cell in cells])


def _choose_sheet(
    book: CalamineWorkbook, name: str | None, header_row: int | None, wanted: Collection[str]
) -> _Sheet:
    titles = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if name is not None:
        titles = [titles[named_table(name, titles, "the workbook has no sheet")]]
    sheets = []
    for title in titles:
        head = _grid(book, title, header_row or ROWS_SEARCHED)
        texts = [
            [str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell) for cell in row]
            for row in head
        ]
        header = header_row or find_header(texts, wanted) + 1
        if header <= len(texts) and not all(map(is_blank, texts[header - 1])):
            sheets.append(_Sheet(title, header, texts[header - 1]))
    if not sheets:
        raise InputError(
            f'there are no column names in {listed(titles)}. Check "sheet" and "header_row".'
        )
    columns = [sheet.names for sheet in sheets]
    return sheets[best_table([sheet.title for sheet in sheets], columns, wanted, "sheets")]
