import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from alpha_ewm.data.encoding import MAX_CATEGORIES, build_features, feature_values
from alpha_ewm.errors import InputError

FRAME = pd.DataFrame(
    {
        "age": [20.0, 30, 40, 90],
        "income": [0.0, np.nan, 3, 8],
        "site": pd.Categorical(["b", "A", "C", "b"], categories=["unused", "C", "b", "A"]),
        "joined": pd.to_datetime(
            ["1970-01-02 12:00", None, "1969-12-31 00:00", "1971-01-01 00:00"]
        ),
    }
)


@pytest.mark.parametrize("rows", [1, 2, 101, 1000])
def test_the_median_stands_in_and_the_rows_keep_their_order(rows):
    cells = np.append(np.random.default_rng(rows).normal(size=rows).round(2), np.nan)
    features = build_features(pd.DataFrame({"x": cells}), ["x"])
    assert features.specs[0].fill == np.nanmedian(cells)
    assert_array_equal(features.values[:, 0], cells)


def test_numbers_terms_categories_and_dates_become_one_matrix():
    features = build_features(FRAME, ["age^2*log1p(income)", "site", "joined"])
    assert_allclose(features.values[:, 0], FRAME.age**2 * np.log1p(FRAME.income))
    assert_array_equal(features.values[:, 1], [1, 0, 2, 1])
    assert_array_equal(features.values[:, 2], [1.5, np.nan, -1, 365])
    assert features.values.flags.f_contiguous
    term, site, joined = features.specs
    assert (site.levels, site.fill, site.has_missing) == (("A", "b", "C"), 1, False)
    assert (joined.kind, joined.low, joined.fill, joined.high) == ("date", -1, 1.5, 365)
    assert term.has_missing


def test_the_rows_learned_on_are_rebuilt_exactly_and_without_notices():
    features = build_features(FRAME, ["sqrt(income)*age", "site", "joined", "age"])
    values, notices = feature_values(FRAME, features.specs, {0, 1, 2, 3})
    assert_array_equal(values, features.values)
    assert not notices


def test_new_rows_unlike_the_old_are_filled_and_counted():
    specs = build_features(FRAME, ["age", "site", "income"]).specs
    new = pd.DataFrame(
        {"age": [np.nan, 95, 10, 25], "site": pd.Categorical(["a", "new", None, "C"])}
    )
    values, notices = feature_values(new, specs, {0, 1})
    assert_array_equal(values[:, :2], [[35, 0], [95, 1], [10, 1], [25, 2]])
    counts = {" ".join(text.split()[:3]): rows for text, rows in notices.items()}
    assert counts == {
        '"age" lies outside': 2,
        '"age" is missing,': 1,
        '"site" has a': 1,
        '"site" is missing,': 1,
    }


def test_an_unseen_category_is_missing_where_missing_was_seen():
    specs = build_features(pd.DataFrame({"s": pd.Categorical(["a", None])}), ["s"]).specs
    values, notices = feature_values(pd.DataFrame({"s": pd.Categorical(["z", None])}), specs, {0})
    assert np.isnan(values).all()
    assert list(notices.values()) == [1]


@pytest.mark.parametrize(
    ("term", "values", "words"),
    [
        ("log(x)", [1, np.nan, 0], "undefined or overflows in 1 of 3 rows, first on row 3"),
        ("sqrt(x)", [1, -1, -1], "in 2 of 3 rows, first on row 2"),
        ("x^9", [1, 1e50, 1], "overflows in 1 of 3 rows, first on row 2"),
        ("x", [-np.inf, 1, 1], '"x" is infinite .* first on row 1'),
    ],
)
def test_an_undefined_value_is_refused_with_its_place(term, values, words):
    frame = pd.DataFrame({"x": np.array(values, dtype=float)})
    with pytest.raises(InputError, match=words):
        build_features(frame, [term])
    specs = build_features(pd.DataFrame({"x": [1.0]}), [term]).specs
    with pytest.raises(InputError, match=words):
        feature_values(frame, specs, {0})


@pytest.mark.parametrize("term", ["site^2", "age*site", "log(joined)"])
def test_a_term_needs_numbers(term):
    with pytest.raises(InputError, match="needs numbers"):
        build_features(FRAME, [term])


def test_categories_are_limited():
    frame = pd.DataFrame({"note": pd.Categorical(map(str, range(MAX_CATEGORIES + 1)))})
    assert len(build_features(frame[1:], ["note"]).specs[0].levels) == MAX_CATEGORIES
    with pytest.raises(InputError, match="5,001 categories"):
        build_features(frame, ["note"])


def test_a_feature_remembers_the_codes_of_its_labels():
    codes = {"site": {"C": 1.0, "b": 2.0, "A": 7.0, "unused": 9.0}}
    assert build_features(FRAME, ["site"], codes=codes).specs[0].codes == (7, 2, 1)
