import csv
import io

import pytest

from alpha_ewm.report.tables import cells
from alpha_ewm.report.tables.report_table import Cell, ReportTable, as_csv, as_latex, escape_latex


def test_csv_keeps_every_digit_and_runs_no_formula():
    rows = [
        [cells.text("=1+1"), Cell("−0.3", {"": -1 / 3, "_se": 0.1})],
        [cells.text('a,"b"\nα'), cells.BLANK],
    ]
    written = as_csv(ReportTable("", {"name": "Name", "gain": "Gain"}, rows)).decode("utf-8-sig")
    assert list(csv.reader(io.StringIO(written))) == [
        ["name", "gain", "gain_se"],
        ["'=1+1", repr(-1 / 3), "0.1"],
        ['a,"b"\nα', "", ""],
    ]


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("$x_1$", r"\$x\_1\$"),
        ("<b>", r"\textless{}b\textgreater{}"),
        (r"\input{x} 5% & #1", r"\textbackslash{}input\{x\} 5\% \& \#1"),
        ("[a]--b\n\nedu^2", r"{[}a{]}-{}-b edu\textasciicircum{}2"),
        ("α ≤ −1", r"$\alpha$ $\leq$ $-$1"),
    ],
)
def test_text_stays_text_in_latex(text, latex):
    assert escape_latex(text) == latex


def test_every_part_of_a_latex_table_is_escaped():
    row = [Cell("c_3", note="d_4")]
    written = as_latex(ReportTable("a_1", {"key": "b_2"}, [row], "e_5")).decode()
    assert written.count("_") == written.count(r"\_") == 6
