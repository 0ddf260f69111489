"""The layout of a text table, from its first lines: delimiter, header and number of cells."""

import csv
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass

from alpha_ewm.data import limits
from alpha_ewm.data.formats.header import count_found, find_header, is_blank
from alpha_ewm.errors import InputError
from alpha_ewm.study.reading import ReadOptions

# On a tie the first wins. A comma also marks decimals, so it comes after tab and semicolon.
_DELIMITERS = ("\t", ";", ",", "|", " ")


@dataclass(frozen=True)
class Layout:
    delimiter: str
    names: list[str]
    """One for each cell of a row of data; empty where the header gives none."""
    lines_before: int
    """Lines up to the end of the header."""


@dataclass(frozen=True)
class _Record:
    first_line: int
    last_line: int
    cells: list[str]


def split_cells(
    lines: Iterable[str], delimiter: str, *, padded: bool, strict: bool = False
) -> Iterator[list[str]]:
    """`padded` says that spaces may stand between a delimiter and an opening quote."""
    csv.field_size_limit(max(csv.field_size_limit(), limits.MAX_LINE_LENGTH))
    if delimiter == " ":
        lines, padded = (line.replace("\t", " ").strip() + "\n" for line in lines), True
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=padded, strict=strict)


def is_padded(text: str, delimiter: str) -> bool:
    if ' "' not in text:
        return False
    return re.search(rf'(?:^|[\r\n{re.escape(delimiter)}]) +"', text) is not None


def find_layout(head: list[str], options: ReadOptions, wanted: Collection[str]) -> Layout:
    delimiters: Iterable[str] = _DELIMITERS
    skipped = 0
    if head and (declared := re.fullmatch(r'"?sep=([!#-/:-@|~\t])"?\s*', head[0], re.IGNORECASE)):
        delimiters, skipped = declared[1], 1
    if options.header_row:
        skipped = options.header_row - 1
    if all(is_blank(line) for line in head[skipped:]):
        where = (
            f' from line {options.header_row} on. Check "header_row"' if options.header_row else ""
        )
        raise InputError(f"the file is empty{where}. It needs a line of names, then the rows.")

    candidates = {}
    for delimiter in options.delimiter or delimiters:
        if records := _records(head, skipped, delimiter):
            cells = [record.cells for record in records]
            header = 0 if options.header_row else find_header(cells, wanted)
            candidates[delimiter] = records[header:]
    # Splitting at white space would hide a ragged row of a file that is parted by tabs.
    if {"\t", " "} <= candidates.keys() and candidates["\t"][0] == candidates[" "][0]:
        del candidates[" "]
    if not candidates:
        raise InputError("the file has only empty cells. It needs a line of names, then the rows.")
    delimiter = max(candidates, key=lambda each: _fit(each, candidates[each], wanted))
    records = candidates[delimiter]
    return Layout(delimiter, _names(records, head), records[0].last_line)


def _records(head: list[str], skipped: int, delimiter: str) -> list[_Record]:
    lines = head[skipped:]
    reader = split_cells(lines, delimiter, padded=is_padded("".join(lines), delimiter))
    records, done = [], skipped
    for cells in reader:
        last = skipped + reader.line_num  # type: ignore[attr-defined]
        if not all(is_blank(cell) for cell in cells):
            records.append(_Record(done + 1, last, cells))
        done = last
    return records


def _fit(delimiter: str, records: list[_Record], wanted: Collection[str]) -> tuple[float, ...]:
    names = records[0].cells
    alike = sum(len(record.cells) == len(names) for record in records) / len(records)
    # Names and titles hold spaces too, so a space must split the rows as it splits the header.
    splits = len(names) > 1 and (delimiter != " " or alike > 0.8)
    return (
        count_found(names, wanted),
        splits,
        alike,
        delimiter != " " or splits,
        -records[0].first_line,
    )


def _names(records: list[_Record], head: list[str]) -> list[str]:
    """The header, fitted to rows that all have more, or fewer, trailing delimiters than it has."""
    names, rows = records[0].cells, records[1:]
    limits.require_columns(len(names))
    widths = {len(row.cells) for row in rows}
    if len(widths) != 1:
        return names
    width = widths.pop()
    if width <= len(names):
        return names[:width] if all(is_blank(name) for name in names[width:]) else names
    if width == len(names) + 1 and _has_row_names(rows, head):
        return ["", *names]
    if all(is_blank(cell) for row in rows for cell in row.cells[len(names) :]):
        return names + [""] * (width - len(names))
    return names


def _has_row_names(rows: list[_Record], head: list[str]) -> bool:
    """R's write.table starts each row with its quoted number, and leaves that column unnamed."""
    numbered = all(re.match(r'"\d+"', head[row.first_line - 1]) for row in rows)
    return numbered and any(not is_blank(row.cells[-1]) for row in rows)
