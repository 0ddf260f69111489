from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from alpha_ewm import InputError
from tests.data.reading.helpers import read, typed_columns, values, with_x


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1,234.5", "1,234"], [1234.5, 1234]),
        (["1.234,5", "1.234"], [1234.5, 1234]),
        (["1\u202f234,567", "1'000"], [1234.567, 1000]),
        (["12,34,567", "1,000"], [1234567, 1000]),
        (["$1,200.50", "-$3", "$-4", "($5.50)"], [1200.5, -3, -4, -5.5]),
        (["12,50 €", "−3 €"], [12.5, -3]),
        (["12.3%", "0", "–7 %"], [0.123, 0, -0.07]),
        (["12.50-", "+3", "1E−2"], [-12.5, 3, 0.01]),
        (["0,123", "4,567"], [0.123, 4.567]),
        (["1.234", "2.500"], [1.234, 2.5]),
        ([" 1 ", "NA", "n/a", ".", "", "NaN"], [1, None, None, None, None, None]),
        (["Yes", " no", "TRUE", None], [1, 0, 1, None]),
        ([True, False], [1, 0]),
        ([1, "2.5", 1.125, None], [1, 2.5, 1.125, None]),
        ([Decimal("0.1"), Decimal("1.234")], [0.1, 1.234]),
        (pd.array([1, None], dtype="Int64"), [1, None]),
        (pd.to_timedelta(["36h", None]), [1.5, None]),
    ],
)
def test_numbers_are_read_as_people_write_them(cells, numbers):
    assert values(read(with_x(cells))) == numbers


@pytest.mark.parametrize(
    ("cells", "dates"),
    [
        (["2024-01-31", None], ["2024-01-31", None]),
        (["31/01/2024", "1/2/2024"], ["2024-01-31", "2024-02-01"]),
        (["1/31/2024 11:30 PM", "1/2/2024"], ["2024-01-31", "2024-01-02"]),
        (["01.02.2024", "2024/02/03"], ["2024-02-01", "2024-02-03"]),
        (["16may1989", "May 3, 1989", "4-Sept-1989"], ["1989-05-16", "1989-05-03", "1989-09-04"]),
        (["12/30/42", "06/27/65", "01/02/15"], ["1942-12-30", "1965-06-27", "1915-01-02"]),
        (["2024-01-01T00:30:00+01:00"], ["2023-12-31"]),
        (pd.to_datetime(["2024-01-01T00:30:00+01:00"]), ["2023-12-31"]),
    ],
)
def test_dates_are_read_as_people_write_them(cells, dates):
    assert values(read(with_x(cells))) == dates


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1", "2", "see note"], r'text in 1 of 3 rows, first on row 3 \("see note"\)'),
        ([*map(str, range(30)), *["refused"] * 50], "text in 50 of 80 rows"),
        (["1,234", "950"], 'such as "1,234" on row 1.*Set "decimal"'),
        (["1.200", "950"], 'Set "decimal"'),
        (["1.5", "2,5"], "both decimal points"),
        (["5%", "0.07"], "percent sign in some cells"),
        (["$5", "€6"], "mixes the currencies"),
        (["01/02/2024", "03/04/2024"], 'Set "date_format"'),
        (["31/01/2024", "01/31/2024"], "mixes dates"),
        (["2024-01-31", "2024-02-01", "2024-02-30"], r'row 3 \("2024-02-30"\)'),
        ([f"31.01.{year:02}" for year in range(0, 100, 5)], 'Set "first_year"'),
    ],
)
def test_doubtful_cells_are_refused(cells, message):
    with pytest.raises(InputError, match=message):
        read(with_x(cells))


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["1,234"], {"decimal": "."}, [1234]),
        (["1,234"], {"decimal": ","}, [1.234]),
        (["1.234"], {"decimal": ","}, [1234]),
        (["01/02/2024"], {"date_format": "%d/%m/%Y"}, ["2024-02-01"]),
        (["01/02/2024"], {"date_format": "%m/%d/%Y"}, ["2024-01-02"]),
        (["20240102"], {"date_format": "%Y%m%d"}, ["2024-01-02"]),
        (["31.01.19", "31.01.20"], {"first_year": 1920}, ["2019-01-31", "1920-01-31"]),
        (
            ["1,5", "-99,0", "Don’t  KNOW"],
            {"missing_values": [-99, "don't know"]},
            [1.5, None, None],
        ),
        ([1.0, -99.0], {"missing_values": "-99"}, [1, None]),
        (["1", "2", "3+"], {"categories": "x"}, ["1", "2", "3+"]),
        ([1.0, 123456789012.0, np.nan], {"categories": "x"}, ["1", "123456789012", None]),
        (pd.Categorical([1, 2]), {}, ["1", "2"]),
        (pd.Categorical([1, 2]), {"numbers": "x"}, [1, 2]),
    ],
)
def test_an_option_settles_the_reading(cells, options, expected):
    assert values(read(with_x(cells), **options)) == expected


def test_other_columns_settle_a_doubtful_one():
    frame = with_x(["1,234"], y=["2.5"], born=["01/02/1990"], seen=["01/31/2024"])
    table = read(frame, covariates="x,born,seen")
    assert (values(table), values(table, "born")) == ([1234], ["1990-01-02"])


def test_a_point_before_three_digits_is_doubtful_between_semicolons(saved):
    with pytest.raises(InputError, match='Set "decimal"'):
        read(saved("y;d;x\n1;1;1.234\n"))
    assert values(read(saved("y;d;x\n1,5;1;1.234\n"))) == [1234]


def test_spellings_of_a_category_merge_into_the_commonest():
    table = read(with_x(["north ", "North", "North", "None", "São  Paulo", "Sa\u0303o Paulo"]))
    assert values(table) == ["North", "North", "North", "None", "São Paulo", "São Paulo"]
    assert table.columns[2].note == "3 categories, 2 other spellings merged"


def test_a_lone_f_is_not_false():
    assert values(read(with_x(["F", "F"]))) == ["F", "F"]


def test_ids_keep_their_zeros_their_case_and_a_missing_code():
    ids = ["007", "7", "aB", "Ab", "999"]
    assert values(read(with_x([1] * 5, i=ids), id="i", missing_values="999"), "i") == ids


def test_a_grouping_column_is_a_category_unless_it_is_a_covariate():
    table = read(with_x([1, 2], school=[1, 2]), cluster="school", strata="x")
    assert (values(table), values(table, "school")) == ([1, 2], ["1", "2"])


def test_a_treatment_keeps_its_words_and_an_incumbent_becomes_numbers():
    table = read(with_x([1, 2], d=["Yes", "no"], rule=["y", "N"]), incumbents="rule")
    assert (values(table, "d"), values(table, "rule")) == (["Yes", "no"], [1, 0])
    assert table.codes == {"d": {"Yes": 1, "no": 0}}


def test_an_outcome_is_never_a_category():
    with pytest.raises(InputError, match='column "y" has text in 2 of 2 rows'):
        read(with_x([1, 2], y=["low", "high"]))


def test_the_digest_sees_the_last_bit_and_ignores_other_columns():
    digest = read(with_x([0.1])).digest
    assert digest == read(with_x([0.1], other=[5])).digest
    assert digest != read(with_x([np.nextafter(0.1, 1)])).digest


def test_typed_columns_keep_the_index_and_name_what_is_missing():
    frame = pd.DataFrame({" Age": ["1", "2"], "site": [1.0, 2.0]}, index=["a", "a"])
    typed = typed_columns(frame, {"age": "number", "site": "category"})
    assert typed.index.tolist() == ["a", "a"]
    assert typed.to_dict("list") == {"age": [1, 2], "site": ["1", "2"]}
    with pytest.raises(InputError, match='no column "income"'):
        typed_columns(frame, {"income": "number"})
