import numpy as np
import pytest
from scipy.stats import binom

from alpha_ewm.checks.assignment import ERROR_Z
from alpha_ewm.checks.significance import assignment_noise, effective_count, independent_rows


def noise(treated, share, units):
    rows = len(units)
    return assignment_noise(1.0, treated, np.full(rows, share), units, np.ones(rows), ERROR_Z)


@pytest.mark.parametrize("share", [0.05, 0.1, 0.5, 2 / 3, 0.9])
@pytest.mark.parametrize(("clusters", "size"), [(200, 1), (20_000, 1), (40, 25), (100, 2)])
def test_a_true_propensity_is_refused_less_than_once_in_100_000(share, clusters, size):
    units = np.repeat(np.arange(clusters), size)
    counts = np.arange(clusters + 1)
    refused = np.abs(counts / clusters - share) > noise(units % 2 == 0, share, units)
    assert 0 < binom.pmf(counts, clusters, share)[refused].sum() < 1e-5


def test_sites_that_each_hold_a_lottery_are_tested_more_closely_than_whole_clusters():
    units = np.repeat(np.arange(30), 200)
    chance = np.random.default_rng(0).random(len(units))
    whole = noise(units % 2 == 0, 0.5, units)
    assert noise(chance < 0.5, 0.5, units) < whole / 8
    assert noise(chance < np.where(units % 2, 0.2, 0.8), 0.5, units) == whole


def test_copies_of_a_row_count_once():
    values = np.random.default_rng(0).normal(size=50)
    assert independent_rows(values, np.arange(50)) == 50
    assert independent_rows(values.repeat(4), np.arange(50).repeat(4)) == pytest.approx(50)
    assert effective_count(np.array([2.0, 2, 0])) == 2
