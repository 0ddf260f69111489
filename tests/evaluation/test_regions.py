import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from alpha_ewm.data.features import Factor, Features
from alpha_ewm.evaluation.details import SMALLEST_CELL
from alpha_ewm.evaluation.regions import Regions, bin_feature
from tests.report.samples import features


def binned(values, name="x", levels=()):
    table = features(levels, **{name: np.asarray(values, dtype=float)})
    return bin_feature(table.specs[0], table.values[:, 0])


def test_cells_hold_the_weighted_share_treated_and_small_ones_are_withheld():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(2, 600))
    weights, treat = rng.uniform(0.2, 3, 600), x + y > 0
    region = Regions(features(x=x, y=y), weights).of("rule", {0, 1}, treat)
    x_bins, y_bins = np.digitize(x, region.x.edges), np.digitize(y, region.y.edges)
    cells = zip(region.x_bins, region.y_bins, region.rows, region.share_treated, strict=True)
    for i, j, rows, share in cells:
        inside = (x_bins == i) & (y_bins == j)
        assert rows == inside.sum() >= SMALLEST_CELL
        assert share == pytest.approx(np.average(treat[inside], weights=weights[inside]), abs=1e-3)
    assert 0 < region.rows_withheld == 600 - sum(region.rows)


def test_the_axes_are_the_features_that_decide_most():
    columns = dict(zip("abcde", np.random.default_rng(0).normal(size=(5, 2000)), strict=True))
    treat = 0.1 * columns["a"] + columns["c"] - columns["e"] > 0
    region = Regions(features(**columns), np.ones(2000)).of("rule", {0, 2, 4}, treat)
    assert (region.x.feature, region.y.feature, region.complete) == ("c", "e", False)


def test_a_power_is_drawn_over_its_own_column():
    x, y = np.random.default_rng(0).normal(size=(2, 500))
    table = features(x=x, square=x**2, y=y)
    square = table.specs[1].model_copy(update={"factors": (Factor(column="x", power=2),)})
    table = Features((table.specs[0], square, table.specs[2]), table.values)
    region = Regions(table, np.ones(500)).of("rule", {1, 2}, x**2 > y)
    assert (region.x.feature, region.y.feature, region.complete) == ("x", "y", True)


def test_rare_categories_are_not_named_and_missing_values_have_their_own_bin():
    axis, bins = binned([0] * 12 + [1] * 9 + [2] * 10 + [np.nan] * 6, "site", ("a", "rare", "c"))
    assert axis.levels == ("a", "c", "(other)", "(missing)")
    assert np.bincount(bins).tolist() == [12, 10, 9, 6]


def test_an_outlier_neither_stretches_the_axis_nor_shows_in_it():
    axis, _ = binned([*range(1000), 123_456_789])
    assert axis.edges == tuple(range(100, 1000, 100))


@given(st.lists(st.floats(-(2.0**40), 2.0**40, width=32) | st.just(np.nan), max_size=60))
def test_every_value_lands_on_the_axis(values):
    axis, bins = binned([1.0, *values])
    assert 0 <= bins.min() <= bins.max() < axis.size <= 30
