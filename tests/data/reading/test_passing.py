"""Nothing is garbled or lost between a file and its assignments."""

import csv
import io
import os
import zipfile
from datetime import timedelta

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

import alpha_ewm
from alpha_ewm import InputError
from alpha_ewm.data.formats import statistical, workbook
from alpha_ewm.policies.assigned_file import assign_file
from tests.data.reading.helpers import read, values, with_x
from tests.data.reading.test_assigning import EVERYONE, below, treat

WRITERS = {"dta": pyreadstat.write_dta, "sav": pyreadstat.write_sav, "xpt": pyreadstat.write_xport}
SPSS = (pd.Timestamp("2024-01-31") - pd.Timestamp("1970")).days * 86400 + 12219379200
DAY, MOMENT = "2024-01-31", "2024-01-31 10:30:00"


def passed(source):
    """The rows that `assign` writes, without its own column, and its warnings."""
    done = assign_file(EVERYONE, source, source.with_name("out.csv"), overwrite=True)
    with done.out.open(encoding="utf-8-sig", newline="") as file:
        delimiter = file.readline().removesuffix("treat\n")[-1]
        return [row[:-1] for row in csv.reader(file, delimiter=delimiter)], done.warnings


def formatted(tmp_path, form, display, counts):
    path = tmp_path / f"a.{form}"
    WRITERS[form](with_x(np.array(counts, float)), path, variable_format={"x": display})
    return path


@pytest.mark.parametrize(
    ("form", "displays", "count", "written"),
    [
        ("dta", "%td %d %-td %tdnn/dd/CCYY %dM_d,_CY", 23406, DAY),
        ("dta", "%tc %tcDDmonCCYY_HH:MM", 23406 * 86400e3 + 37800e3, MOMENT),
        ("dta", "%tC", 23406 * 86400e3 + 37827e3, MOMENT),
        ("dta", "%tw", 64 * 52 + 51, "2024-12-23"),
        ("dta", "%tm %tmMon_CCYY", -1, "1959-12-01"),
        ("dta", "%tq", 257, "2024-04-01"),
        ("dta", "%th", 129, "2024-07-01"),
        ("dta", "%ty %9.0g %tg", 2024, "2024"),
        ("sav", "DATE11 ADATE8 EDATE10 JDATE7 SDATE10 QYR8 MOYR8 WKYR10", SPSS, DAY),
        ("sav", "DATETIME20 YMDHMS20", SPSS + 37800, MOMENT),
        ("sav", "TIME8 DTIME12 MTIME8", 135000.5, "37:30:00.5"),
        ("sav", "TIME8", -90, "-00:01:30"),
        ("xpt", "DATE9. DDMMYYP10. E8601DA10. WORDDATE18. YYQ6. MONYY7. NLDATE20.", 23406, DAY),
        ("xpt", "DATETIME20. E8601DT19. DTDATE9. DATEAMPM19.", 23406 * 86400 + 37800, MOMENT),
        ("xpt", "TIME8. HHMM5. MMSS8. HOUR4.", 135000, "37:30:00"),
        ("xpt", "BEST12. DOLLAR8.", 23406, "23406"),
    ],
)
def test_a_count_is_written_as_what_its_format_means(tmp_path, form, displays, count, written):
    for display in displays.split():
        path = formatted(tmp_path, form, display, [count, np.nan])
        assert (display, [row[2] for row in passed(path)[0]]) == (display, [written, ""])


def test_dates_are_learned_as_dates_unless_numbers_are_asked_for(tmp_path):
    path = formatted(tmp_path, "dta", "%tdDD/NN/CCYY", [23406, 23500])
    assert values(read(path)) == [DAY, "2024-05-04"]
    assert values(read(path, numbers="x")) == [23406, 23500]
    # The first release learned on the counts.
    done = assign_file(below(23450), path, tmp_path / "out.csv")
    assert (done.treated, "holds dates" in done.warnings[0]) == (1, True)
    by_date = alpha_ewm.solve(read(path).frame[["x"]], [1, -1], "threshold")
    assert treat(by_date, path) == [1, 0]


def test_durations_mean_the_same_in_every_file(tmp_path):
    hours = [timedelta(hours=37.5), timedelta(hours=2), timedelta(minutes=-90)]
    frame = with_x(hours)
    policy = alpha_ewm.solve(frame[["x"]], [-1, 1, 1], "threshold")
    frame.to_parquet(tmp_path / "a.parquet")
    frame.to_csv(tmp_path / "pandas.csv")
    book = openpyxl.Workbook()
    for row in [list(frame), *([1, 1, each] for each in hours)]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    for name in ("a.parquet", "a.xlsx"):
        written = [row[2] for row in passed(tmp_path / name)[0]]
        assert written == ["37:30:00", "02:00:00", "-01:30:00"]
    (tmp_path / "ours.csv").write_text("\n".join(["x", *written]))
    formatted(tmp_path, "sav", "TIME8", [each.total_seconds() for each in hours])
    for name in ("a.parquet", "pandas.csv", "a.xlsx", "ours.csv", "a.sav"):
        assert treat(policy, tmp_path / name) == [0, 1, 1]


@pytest.mark.parametrize("delimiter", "\t,;|")
@pytest.mark.parametrize("note_first", [False, True])
def test_stray_quotes_swallow_no_rows(saved, small_chunks, delimiter, note_first):
    notes = ["a", '"needs transport', *["none"] * 9, '5ft 11"', '"Big" Jim', "b"]
    rows = [[str(at), note][:: -1 if note_first else 1] for at, note in enumerate(notes)]
    written, [said] = passed(saved("\n".join(map(delimiter.join, [["a", "b"], *rows]))))
    assert written == rows
    assert "opens on line 3 closes on line 13" in said


def test_nor_do_they_between_spaces_or_unsaid_in_one_column(saved):
    assert len(passed(saved('a b\n1 "x\n2 y\n3 z"\n4 w\n'))[0]) == 4
    done = assign_file(EVERYONE, source := saved('a\n"x\ny\nz"\n'), source.with_name("o.csv"))
    assert "opens on line 2 closes on line 4" in done.warnings[0]


def test_a_cell_with_line_breaks_stays_one_cell(saved):
    assert passed(saved('x,address\n1,"2 High St\nAyr"\n')) == ([["1", "2 High St\nAyr"]], ())
    written, [said] = passed(saved('x,address\n1,"2 High St\nAyr, Scotland"\n'))
    assert (written, "one cell" in said) == ([["1", "2 High St\nAyr, Scotland"]], True)


def test_every_row_is_written_or_counted(saved, small_chunks):
    written, [said] = passed(saved("x,n\n1,a\n,\n" + "2,b\n" * 20 + "\n3,c\n,\n\n\n"))
    assert (len(written), "(3 in all, first on line 3)" in said) == (22, True)
    assert passed(saved("x,n\n1,a\n\n\n"))[1] == ()


def test_a_rule_that_reads_no_column_loses_no_row_to_the_header(saved):
    assert passed(saved("y|x\n1,25|7\n")) == ([["1,25", "7"]], ())
    assert "start after line 2" in passed(saved("Applicants\ny,x\n1,7\n"))[1][0]


def book_with(tmp_path, **cells):
    book = openpyxl.Workbook()
    for row in (["y", "d", "x"], [1, 1, 10], [], [2, 0, 20]):
        book.active.append(row)
    for place, value in cells.items():
        book.active[place] = value
    book.save(tmp_path / "book.xlsx")
    return tmp_path / "book.xlsx"


@pytest.mark.parametrize("folder", ["", "data/book/"])
def test_a_workbook_is_read_wherever_its_parts_lie(tmp_path, folder):
    path, moved = book_with(tmp_path, C4="#DIV/0!"), io.BytesIO()
    with zipfile.ZipFile(path) as source, zipfile.ZipFile(moved, "w") as target:
        for part in source.namelist():
            content = source.read(part)
            if part.endswith((".rels", "Types].xml")):
                content = content.replace(b"xl/", folder.encode())
            target.writestr(part.replace("xl/", folder), content)
    path.write_bytes(moved.getvalue())
    table = read(path)
    assert (values(table), "#DIV/0!" in table.warnings[0]) == ([10, None], True)


@pytest.mark.parametrize("place", ["Z1048576", "XFD1048576"])
def test_a_stray_far_cell_costs_nothing_and_is_no_person(tmp_path, monkeypatch, place):
    sizes, grid = [], workbook._grid

    def measured(*arguments):
        sizes.append(sum(map(len, cells := grid(*arguments))))
        return cells

    monkeypatch.setattr(workbook, "_grid", measured)
    written, said = passed(book_with(tmp_path, **{place: "x"}))
    assert (written, max(sizes) < 2000) == ([["1", "1", "10"], ["2", "0", "20"]], True)
    assert "first on row 1048576" in said[0]
    assert "(1 in all, first on row 3)" in said[1]


def test_rows_far_apart_keep_their_numbers(tmp_path):
    path = book_with(tmp_path, A900000=3, B900000=1, C900000=30, A900001="soon")
    with pytest.raises(InputError, match="first on row 900001"):
        read(path)
    assert values(read(path, last_row=900000)) == [10, 20, 30]
    assert values(read(path, last_row=899999)) == [10, 20]


def test_a_partly_labelled_scale_is_read_from_an_export(saved):
    cells = ["Very bad", "2", "3", "4", "Very good"] * 5 + [".a"]
    table = read(saved(with_x(cells).to_csv()))
    assert values(table) == [*cells[:-1], None]
    assert "partly labelled" in table.warnings[0]
    with pytest.raises(InputError, match="has text in 2 of"):
        read(saved(with_x(["2", "3"] * 9 + ["see note", "ask"]).to_csv()))


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_is_refused_wherever_it_is_cut(tmp_path, saved, version):
    frame = with_x(np.arange(60.0), s="North")
    pyreadstat.write_xport(frame, tmp_path / "a.xpt", file_format_version=version)
    whole = (tmp_path / "a.xpt").read_bytes()
    assert len(read(saved(whole)).frame) == 60
    # Version 5 does not say how many rows it has, so there a cut between two rows cannot show.
    start = whole.index(b"HEADER RECORD*******OBS") + 80
    for end in range(start + 80, len(whole), 80):
        with pytest.raises(InputError, match="cut short"):
            read(saved(whole[:end]))
    if version == 8:
        pyreadstat.write_xport(frame[["y", "d", "x"]], tmp_path / "a.xpt")
        with pytest.raises(InputError, match="ends after row 50 of 60"):
            read(saved((tmp_path / "a.xpt").read_bytes()[:-240]))


def test_a_crash_of_the_parser_is_a_refusal_and_the_next_file_is_read(tmp_path, monkeypatch):
    path = formatted(tmp_path, "sav", "F8.2", [1, 2])
    assert values(read(path)) == [1, 2]
    parser = statistical._parsers[os.getpid()]
    monkeypatch.setattr(parser.stdin, "flush", lambda: parser.kill(), raising=False)
    with pytest.raises(InputError, match=r"SPSS file cannot be read \(its parser crashed\)"):
        read(path)
    assert values(read(path)) == [1, 2]
