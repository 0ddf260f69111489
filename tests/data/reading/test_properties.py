import csv
import gzip
import io
from datetime import date

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from alpha_ewm import InputError
from alpha_ewm.data.formats import delimited
from tests.data.reading.helpers import CLEAN, read, typed_columns, values, with_x

SITES = ["São Paulo", "Zürich", 'The "Old" Town', "Leeds, North", "a;b", "None"]
ROWS = st.lists(
    st.tuples(
        st.none() | st.integers(-(10**9), 10**9).map(lambda cents: cents / 100),
        st.booleans(),
        st.none() | st.sampled_from(SITES),
        st.none() | st.dates(date(1900, 1, 1), date(2100, 1, 1)),
    ),
    max_size=12,
    # This row shows the decimal mark and the order of day and month.
).map(lambda rows: [*rows, (0.25, True, "Zürich", date(2024, 1, 31))])


@st.composite
def spellings(draw):
    """A function that writes a row's cells in one of the ways that people do."""

    def one_of(*choices):
        return draw(st.sampled_from(choices))

    point, group = one_of((".", ""), (".", ","), (",", ""), (",", "."), (",", "\u00a0"), (".", "'"))
    money, minus = one_of("{}", "${}", "{} €"), one_of("-{}", "–{}", "({})")
    words, missing = one_of("01", ("no", "Yes"), ("FALSE", "true")), one_of("", "NA", "N/A", ".")
    day = one_of("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d%b%Y", "%B %d, %Y")
    pad, case = one_of("{}", " {} "), one_of(str, str.upper)

    def spell(amount, answer, site, when):
        if amount is not None:
            text = money.format(f"{abs(amount):,.2f}".translate({44: group, 46: point}))
            amount = minus.format(text) if amount < 0 else text
        cells = (amount, "1", words[answer], site and case(site), when and when.strftime(day))
        return [pad.format(missing if cell is None else cell) for cell in cells]

    return spell


@st.composite
def savings(draw):
    """A function that turns rows of cells into the bytes of a file."""

    def one_of(*choices):
        return draw(st.sampled_from(choices))

    dialect = {
        "delimiter": one_of(",", ";", "\t", "|"),
        "lineterminator": one_of("\n", "\r\n", "\r"),
        "quoting": one_of(csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
    }
    title, gap, extra = one_of([], [["Survey, wave 2"], []]), one_of([], [[]]), one_of([], ["", ""])
    encoding, pack = one_of("utf-8", "utf-8-sig", "utf-16", "cp1252"), one_of(bytes, gzip.compress)

    def save(rows):
        text = io.StringIO()
        body = [line for row in rows for line in (row + extra, *gap)]
        csv.writer(text, **dialect).writerows(title + body)
        return pack(text.getvalue().encode(encoding))

    return save


@settings(max_examples=150)
@given(ROWS, spellings(), savings())
def test_a_table_saved_in_any_form_is_read_back_equal(saved, small_chunks, rows, spell, save):
    content = save([["Y", "d ", "Wed", "site", "DAY"], *(spell(*row) for row in rows)])
    table = read(saved(content), covariates="wed,site,day")
    amounts, answers, sites, days = zip(*rows, strict=True)
    assert values(table, "y") == list(amounts)
    assert values(table, "wed") == list(answers)
    assert [site and site.upper() for site in values(table, "site")] == [
        site and site.upper() for site in sites
    ]
    assert values(table, "day") == [day and day.isoformat() for day in days]


@given(st.lists(st.floats(allow_nan=False), min_size=1), st.sampled_from(".,"))
def test_floats_come_back_exactly(saved, numbers, mark):
    lines = [f"0{mark}5;1;{repr(number).replace('.', mark)}\n" for number in numbers]
    assert values(read(saved("y;d;x\n" + "".join(lines)))) == numbers


def outcome_of(data, **options):
    try:
        table = read(data, **options)
    except InputError as error:
        return str(error)
    return table.digest, table.places.numbers.tolist()


PIECES = ['"', ",", ",", "\n", "\r", " ", "a", "1", "1,1,", "1,1,b\n", '1,1,"c"\n', "\x1a", "é"]


@settings(max_examples=200)
@given(st.lists(st.sampled_from(PIECES), max_size=14).map("".join))
def test_the_fast_parser_agrees_with_the_slow_one(saved, body):
    path = saved("y,d,x\n1,1,a\n" + body)
    fast = outcome_of(path, categories="x")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "_regular_block", lambda *_: None)
        assert fast == outcome_of(path, categories="x")


STARTS = [b"", b"y,d,x\n", b"y d x\n", b"\xff\xfe", b"\x1f\x8b", b"PK\3\4", b"PAR1\x15", b"$FL2"]
STARTS += [b"<stata_dta>", b"\xd0\xcf\x11\xe0", b"SQLite format 3\0", b"y,d,x\n1,1,"]


@settings(max_examples=120)
@given(st.sampled_from(STARTS), st.binary(max_size=60) | st.text(max_size=30).map(str.encode))
def test_any_bytes_give_a_table_or_a_refusal(saved, start, rest):
    assert outcome_of(saved(start + rest))


@settings(max_examples=100)
@given(st.integers(0, len(CLEAN)), st.binary(max_size=3))
def test_damage_never_adds_a_row_silently(saved, place, noise):
    content = CLEAN.encode()
    outcome = outcome_of(saved(content[:place] + noise + content[place:]))
    assert isinstance(outcome, str) or len(outcome[1]) == 3


FRAGMENTS = [*"0159.,-+e%$()/: '−", "000", "12", "31", "2024", "may", "inf", "kr", "T", "٣"]
CELLS = st.one_of(
    st.lists(st.sampled_from(FRAGMENTS), max_size=7).map("".join),
    *(
        st.none(),
        st.text(max_size=4),
        st.floats(),
        st.integers(),
        st.booleans(),
        st.decimals(allow_nan=False),
    ),
    *(st.datetimes(), st.dates(), st.times(), st.binary(max_size=3), st.lists(st.integers())),
)


@settings(max_examples=300)
@given(st.lists(CELLS, max_size=3), st.sampled_from([None, "number", "date", "category"]))
def test_any_cells_give_their_kind_or_a_refusal(cells, kind):
    try:
        typed = typed_columns(with_x(pd.Series(cells, dtype=object)), {"x": kind})
    except InputError:
        return
    assert len(typed) == len(cells)
    expected = {"number": "f", "date": "M", "category": "O", None: "fMO"}[kind]
    assert typed["x"].dtype.kind in expected
