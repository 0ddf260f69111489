import csv
import shutil
import subprocess

import pandas as pd
import pytest

from alpha_ewm.report.tables.cross_tables import loss_maps
from alpha_ewm.report.view import View
from tests.report.samples import FORMULA, MATHS, SCRIPT


def test_the_welfare_table_keeps_held_out_and_in_sample_apart(results, saved):
    table = results.tables()["welfare"]
    rows = table.set_index(["rule", "alpha"])
    for rule in results.record.policies:
        row = rows.loc[rule.name, rule.alpha]
        assert row["held_out_welfare"] == rule.held_out.welfare
        assert row["in_sample_welfare"] == rule.in_sample.welfare
        assert row["held_out_gain_low"] == rule.held_out.gains[row["held_out_gain_over"]].ci[0]
    pd.testing.assert_frame_equal(pd.read_csv(saved / "tables/welfare.csv"), table)


def test_the_heat_map_has_the_judging_alpha_in_rows_and_errors_in_points(results):
    crosses = {(cross.alpha, cross.policy_alpha): cross for cross in results.record.cross_alpha}
    cross, cell = crosses[0.25, 1], loss_maps(View(results.record))["threshold"].rows[0][3]
    assert cell.text == f"{cross.loss_pct:.1f}%"
    assert cell.note == f"SE {100 * cross.loss_se / crosses[0.25, 0.25].welfare:.1f}"


def test_a_loss_from_a_negative_welfare_is_in_units(awkward):
    view = View(awkward.record)
    (cross,) = (c for c in view.record.cross_criteria if c.criterion < c.policy_criterion)
    assert cross.welfare < 0
    assert loss_maps(view)["tree"].rows[0][2].text == view.amount(cross.loss, 0.5)


def test_no_cell_of_a_saved_csv_is_a_formula(awkward_saved):
    cells = {
        cell
        for path in awkward_saved.glob("tables/*.csv")
        for row in csv.reader(path.read_text(encoding="utf-8-sig").splitlines())
        for cell in row
    }
    assert {f"'{FORMULA}", "'@SUM(A1)", SCRIPT, MATHS} <= cells
    assert not [cell for cell in cells if cell.startswith(("=", "@", "+"))]


def test_names_are_escaped_in_saved_latex(awkward_saved):
    latex = "".join(path.read_text(encoding="utf-8") for path in awkward_saved.glob("tables/*.tex"))
    assert r"\$x\_1\$" in latex
    assert r"\textless{}script\textgreater{}alert(1)" in latex
    assert MATHS not in latex


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="no pdflatex on PATH")
def test_every_table_and_figure_compiles_in_latex(awkward_saved, tmp_path):
    shutil.copytree(awkward_saved / "tables", tmp_path, dirs_exist_ok=True)
    inputs = "\n".join(rf"\input{{{path.name}}}" for path in sorted(tmp_path.glob("*.tex")))
    for figure in awkward_saved.glob("figures/*.pdf"):
        shutil.copy(figure, tmp_path)
        inputs += rf"\par\includegraphics[width=90mm]{{{figure.name}}}"
    (tmp_path / "all.tex").write_text(
        r"\documentclass{article}\usepackage[T1]{fontenc}\usepackage{booktabs,longtable,graphicx}"
        rf"\begin{{document}}{inputs}\end{{document}}"
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-draftmode", "all.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, check=False)
    assert done.returncode == 0, done.stdout.decode(errors="replace")[-800:]
