"""A table whose cells hold both what people read and the exact values, and its CSV and LaTeX.

In either file, users' text stays text.
"""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from alpha_ewm.data.text import safe_cell

if TYPE_CHECKING:
    import pandas as pd


Value = str | float | None

_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "$&%#_{}"}
    # After a row's \\, a bare [ or * would be read as an argument.
    | {character: f"{{{character}}}" for character in "[]*"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\textquotedbl{}",
        "`": r"\textasciigrave{}",
        "–": "--",
        "−": "$-$",
        "α": r"$\alpha$",
        "η": r"$\eta$",
        "≤": r"$\leq$",
        "≥": r"$\geq$",
        "≠": r"$\neq$",
    }
)
_LONG_TEXT = 24


@dataclass(frozen=True)
class Cell:
    text: str
    values: Mapping[str, Value] = field(default_factory=dict)
    """By the suffix that they add to the column's key: "" for the figure, "_se" for its error."""
    note: str = ""
    """A second, smaller line."""
    numeric: bool = True
    shade: float = 0.0
    """From 0 to 1, in a heat map."""
    second_hue: bool = False
    """The shade is on another scale than the map's main one."""


@dataclass(frozen=True)
class ReportTable:
    title: str
    columns: Mapping[str, str]
    """The heading of each column by its key. Keys of in-sample figures start with "in_sample"."""
    rows: Sequence[Sequence[Cell]]
    note: str = ""

    @classmethod
    def of(
        cls, title: str, rows: Iterable[Mapping[str, Cell]], note: str = "", /, **headings: str
    ) -> "ReportTable":
        """With the columns that are given a heading, from rows that may have more."""
        return cls(title, headings, [[row[key] for key in headings] for row in rows], note)

    @property
    def headings(self) -> list[str]:
        return list(self.columns.values())

    @property
    def numeric(self) -> list[bool]:
        return [all(row[i].numeric for row in self.rows) for i in range(len(self.columns))]

    def without(self, key: str) -> "ReportTable":
        at = list(self.columns).index(key)
        columns = {name: heading for name, heading in self.columns.items() if name != key}
        return replace(self, columns=columns, rows=[[*r[:at], *r[at + 1 :]] for r in self.rows])

    def text_rows(self) -> list[list[str]]:
        return [[f"{c.text} ({c.note})" if c.note else c.text for c in row] for row in self.rows]

    def exact(self) -> dict[str, list[Value]]:
        """The values, a column each; None where a row has no such figure."""
        return {
            key + suffix: [row[index].values.get(suffix) for row in self.rows]
            for index, key in enumerate(self.columns)
            for suffix in dict.fromkeys(s for row in self.rows for s in row[index].values)
        }

    def frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.exact())


def as_csv(table: ReportTable) -> bytes:
    """Every digit. The byte-order mark tells Excel that the text is UTF-8."""
    columns = table.exact()
    text = io.StringIO(newline="")
    writer = csv.writer(text)
    writer.writerow(columns)
    for row in zip(*columns.values(), strict=True):
        writer.writerow(safe_cell(value) if isinstance(value, str) else value for value in row)
    return text.getvalue().encode("utf-8-sig")


def escape_latex(text: str) -> str:
    one_line = re.sub(r"[\s\x00-\x1f\x7f]+", " ", text)
    # Doubled, these characters would be set as one dash or quotation mark.
    pieces = re.split(r"(?<=-)(?=-)|(?<=,)(?=,)|(?<=')(?=')", one_line)
    return "{}".join(piece.translate(_LATEX) for piece in pieces)


def as_latex(table: ReportTable) -> bytes:
    r"""A `longtable` to `\input`, rounded as on the page."""
    long = [
        any(len(row[i].text) > _LONG_TEXT for row in table.rows) for i in range(len(table.columns))
    ]
    width = max(0.9 - 0.13 * long.count(False), 0.2) / max(long.count(True), 1)
    sides = ["r" if numeric else "l" for numeric in table.numeric]
    spec = "".join(
        f"p{{{width:.2f}\\linewidth}}" if p else s for p, s in zip(long, sides, strict=True)
    )
    headings = [_stacked(_heading_lines(h), s) for h, s in zip(table.headings, sides, strict=True)]
    lines = [
        r"% Needs \usepackage[T1]{fontenc} and \usepackage{booktabs,longtable}.",
        "% The headings line up with their columns once LaTeX has run twice.",
        r"{\footnotesize\setlength{\tabcolsep}{4pt}",
        rf"\begin{{longtable}}{{{spec}}}",
        rf"\caption{{{escape_latex(f'{table.title}. {table.note}'.strip())}}} \\",
        *(
            rf"\toprule {' & '.join(headings)} \\ \midrule {end}"
            for end in (r"\endfirsthead", r"\endhead")
        ),
        *(" & ".join(map(_cell, row, sides)) + r" \\" for row in table.rows),
        r"\bottomrule",
        r"\end{longtable}}",
    ]
    return "\n".join([*lines, ""]).encode()


def _heading_lines(heading: str) -> list[str]:
    return [escape_latex(line) for line in re.findall(r"(\S.{0,11}|\S+)(?: |$)", heading)]


def _cell(cell: Cell, side: str) -> str:
    note = [rf"{{\scriptsize ({escape_latex(cell.note)})}}"] if cell.note else []
    return _stacked([escape_latex(cell.text), *note], side)


def _stacked(lines: list[str], side: str) -> str:
    if len(lines) == 1:
        return lines[0]
    return rf"\begin{{tabular}}[t]{{@{{}}{side}@{{}}}}" + r" \\ ".join(lines) + r"\end{tabular}"
