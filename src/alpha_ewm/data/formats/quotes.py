"""Quotes that are part of the text, as in a file that was written without quoting."""

import re

from alpha_ewm.data.cells.basics import number_in
from alpha_ewm.data.formats.header import is_blank


def opens_with_quotation(text: str, delimiter: str) -> bool:
    """Whether a cell goes on after its closing quote, as in: "Big" Jim."""
    mark = re.escape(delimiter)
    return re.search(rf'"(?<![^{mark}\r\n]")[^"{mark}\r\n]+" *[^\s"{mark}]', text) is not None


def as_unquoted(
    lines: list[str], delimiter: str, width: int, first: int, warnings: list[str]
) -> list[list[str]] | None:
    """The cells of each line, if the `lines` that were parsed as one row are in fact unquoted.

    Two stray quotes look like one cell with line breaks, except that each line is a whole row.
    """
    if '"' not in lines[0]:
        return None
    rows = [line.rstrip("\r\n").split(delimiter.strip(" ") or None) for line in lines]
    filled = [row for row in rows if not is_blank("".join(row))]
    whole = [row for row in filled if len(row) == width]
    if len(lines) == 1:
        unquoted = whole and opens_with_quotation(lines[0], delimiter)
        return rows if unquoted else None
    if len(whole) < 2:
        return None
    # Text seldom holds tabs, and a piece of text has no numbers just where the rows have them.
    numeric = any(all(_is_number(row[at]) for row in whole) for at in range(width))
    as_rows = width > 1 and len(whole) == len(filled) and (delimiter == "\t" or numeric)
    taken = "a stray one, and the lines as rows" if as_rows else "holding one cell"
    if not any(taken in text for text in warnings):
        warnings.append(
            f"The quote that opens on line {first} closes on line {first + len(lines) - 1}, and "
            f"the lines up to there look like rows. It was read as {taken}. Check all such quotes."
        )
    return rows if as_rows else None


def _is_number(cell: str) -> bool:
    return number_in(cell.replace(",", ".")) is not None
