"""Files that R itself wrote, with tests/fixtures/r/make.R."""

import gzip
import hashlib
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import alpha_ewm
from alpha_ewm import InputError
from alpha_ewm.data.detection import open_source
from alpha_ewm.policies.assigned_file import assign_file
from alpha_ewm.study.option_groups import ReadOptions
from tests.data.reading.helpers import FRAME, R_FILES, read, values

KINDS, WORKSPACE = R_FILES / "kinds.rds", R_FILES / "workspace.RData"
READ_AS = {
    "double": [0.1, None, None],
    "integer": [7, None, -2147483647],
    "logical": [1, None, 0],
    "text": ["Zoë 北", None, None],
    "latin": ["Málaga", "Łódź", None],
    "größe": [1, 2, 3],
    "factor": ["20", None, "10"],
    "ordered": ["low", "höher", None],
    "na_level": ["a", None, "b"],
    "date": ["2020-02-29", None, "1959-12-31"],
    "idate": ["2020-02-29", None, "1959-12-31"],
    "berlin": ["2020-06-30", None, "2019-12-31"],
    "utc": ["2020-07-01", None, "1960-01-01"],
    "local": ["1970-01-01", None, "1970-01-02"],
    "hours": [1.5, None, -0.25],
    "weeks": [7, None, 14],
    "itime": [0.5, None, 0.25],
    "tagged": [5, None, None],
    "declared": ["One", None, None],
    "coded": ["North", None, "South"],
    "scaled": [-1, 0, 1],
    "falling": [3, 2, 1],
    "vast": [3e9, 3e9 + 1, 3e9 + 2],
    "sorted": [1.5, 2.5, 3.5],
    "from_integers": [7, None, 123456],
    "from_doubles": [1e5, None, 0.3],
}
UNUSABLE = {
    "list": "is a list. In R, turn it into",
    "matrix": "is a matrix",
    "nested": "is a list",
    "complex": "holds complex numbers",
    "posixlt": "as.POSIXct",
    "endless": "infinite",
    "period": "S4 class Period",
    "raw": "raw bytes",
}


@pytest.fixture(scope="module")
def rule():
    return alpha_ewm.solve(FRAME[["x"]], [1, 1, -1], "threshold")


@pytest.mark.parametrize("name", ["kinds.rds", "kinds-bzip2.rds", "kinds-2.rda", "kinds-ascii.rds"])
def test_every_kind_of_column_is_read_as_r_shows_it(name):
    table = read(R_FILES / name, covariates=list(READ_AS))
    assert {column: values(table, column) for column in READ_AS} == READ_AS
    assert table.frame["berlin"][2] == pd.Timestamp("2019-12-31 23:30:00.25")


def test_a_long_id_keeps_every_digit():
    assert values(read(KINDS, id="long"), "long") == ["9007199254740993", None, "-1"]


def test_the_label_of_a_tagged_missing_value_is_remembered_as_in_stata():
    assert read(KINDS, covariates="tagged").memory["tagged"].labels == ((".a", "Refused"),)


@pytest.mark.parametrize("column", UNUSABLE)
def test_an_odd_column_is_refused_only_if_it_is_used(column):
    with pytest.raises(InputError, match=f'column "{column}" .*{UNUSABLE[column]}'):
        read(KINDS, covariates=column)


def test_text_without_a_mark_is_not_guessed_at():
    path = R_FILES / "unmarked.rds"
    assert read(path).frame.equals(FRAME)
    with pytest.raises(InputError, match=r'"name" holds text .* Set "encoding"'):
        read(path, covariates="name")
    assert values(read(path, covariates="name", encoding="cp1250"), "name") == ["Šim"] * 3


def test_several_tables_are_named_and_sheet_chooses_one():
    with pytest.raises(InputError, match=r'"trial", "Trial", "waves\$first", "empty"\. Name one'):
        read(WORKSPACE)
    firsts = [values(read(WORKSPACE, sheet=one))[0] for one in ("trial", "Trial", "waves$first", 2)]
    assert firsts == [10, 11, 12, 11]
    with pytest.raises(InputError, match=r'no table "model"\..* one of "trial"'):
        read(WORKSPACE, sheet="model")
    with pytest.raises(InputError, match="no rows"):
        read(WORKSPACE, sheet="empty")


def test_the_table_with_the_columns_is_read_and_its_row_names_can_be_the_id():
    assert values(read(WORKSPACE, covariates="z", id="rowname"), "rowname") == ["ann", "bo", "cy"]


def test_a_model_is_no_table_though_it_holds_one():
    with pytest.raises(InputError, match=r'no data frame, only an object of class "lm".*saveRDS'):
        read(R_FILES / "model.rds")


def test_a_file_is_found_in_an_archive_behind_a_url(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "data.zip", "w") as archive:
        archive.write(KINDS, "data")
    checksum = hashlib.sha256(path.read_bytes()).hexdigest()
    assert read(f"file://{path.as_posix()}", checksum=checksum).digest == read(FRAME).digest


def test_damage_gives_a_refusal_and_never_a_shorter_table(saved):
    whole, rng = gzip.decompress(KINDS.read_bytes()), np.random.default_rng(0)
    for end in (*range(5, len(whole), 397), len(whole) - 1):
        with pytest.raises(InputError, match="R file is damaged or cut short"):
            read(saved(whole[:end]))
    for place in rng.integers(5, len(whole), 40):
        path = saved(whole[:place] + b"\x7f" + whole[place + 1 :])
        try:
            with open_source(str(path), ReadOptions(), ()) as raw:
                rows = raw.rows
        except InputError:
            continue
        assert rows == 3


def test_assign_writes_what_r_shows_and_names_what_it_leaves_blank(rule, tmp_path):
    done = assign_file(rule, KINDS, tmp_path / "out.csv")
    written = pd.read_csv(done.out, dtype=str, keep_default_na=False)
    expected = {
        "treat": ["1", "1", "0"],
        "long": ["9007199254740993", "", "-1"],
        "factor": ["20", "", "10"],
        "declared": ["1", "9", "95"],
        "tagged": ["5", ".a", ""],
        "date": ["2020-02-29", "", "1959-12-31"],
        "utc": ["2020-07-01 00:30:00", "", "1960-01-01"],
        "hours": ["36:00:00", "", "-06:00:00"],
        "from_doubles": ["1e+05", "", "0.3"],
        "list": ["", "", ""],
    }
    assert written[list(expected)].to_dict("list") == expected
    assert [text.split('"')[1] for text in done.warnings] == list(UNUSABLE)
    again, first = (read(one, covariates="berlin,local") for one in (done.out, KINDS))
    assert again.digest == first.digest


def test_parquet_keeps_factors_zones_and_long_ids(rule, tmp_path):
    out = assign_file(rule, KINDS, tmp_path / "out.parquet").out
    assert read(out, covariates=list(READ_AS)[:17], id="long").frame.equals(
        read(KINDS, covariates=list(READ_AS)[:17], id="long").frame
    )
    types = pq.read_schema(out)
    assert types.field("ordered").type.ordered
    assert types.field("berlin").type == pa.timestamp("us", "Europe/Berlin")
