import numpy as np
import pytest
from scipy.stats import norm

from alpha_ewm.evaluation import quantile_band
from alpha_ewm.evaluation.quantile_band import QuantileBands
from alpha_ewm.nuisances.knots import place_knots
from alpha_ewm.scores.grid import build_grid
from tests.trials import learn, trial

RANKS, SHIFT = np.arange(1, 10) / 10, 0.3


def grid_of(rows, seed, shape=lambda z: z, chance=0.5, cluster_size=1):
    rng, clusters = np.random.default_rng(seed), np.arange(rows) // cluster_size
    treated = (rng.random(rows) < chance)[clusters]
    outcome = shape(rng.normal(size=rows)[clusters] + SHIFT * treated)
    knots = place_knots(outcome, weights := np.ones(rows))
    model = np.tile(np.minimum(outcome[:, None] - knots, 0).mean(axis=0), (rows, 1))
    return build_grid(
        outcome=outcome,
        treated=treated,
        weights=weights,
        clusters=clusters if cluster_size > 1 else None,
        propensity=np.full(rows, chance),
        knots=knots,
        control_model=model,
        treated_model=model,
    )


def band_of(grid, level=0.95, final=None):
    everyone = np.ones(len(grid))
    band = QuantileBands(grid, RANKS, level, 0).of(everyone, everyone if final is None else final)
    return np.array([limits or (np.nan, np.nan) for limits in band])


def widths(band):
    return np.ptp(band, axis=1)


def test_it_covers_the_whole_curve_about_as_often_as_its_level_says():
    bands = np.array([band_of(grid_of(800, seed), level=0.8) for seed in range(200)])
    missed = (bands[..., 0] > SHIFT) | (bands[..., 1] < SHIFT)
    assert 0.75 < np.mean(~missed.any(axis=1)) < 0.92


def test_its_width_follows_the_textbook_error_of_a_quantile():
    se = np.sqrt(RANKS * (1 - RANKS) * 4 / 20_000) / norm.pdf(norm.ppf(RANKS))
    critical = widths(band_of(grid_of(20_000, 0))) / 2 / se
    assert norm.isf(0.025) < critical.min() < critical.max() < 1.15 * norm.isf(0.025 / len(RANKS))


def test_copies_in_a_cluster_do_not_narrow_it():
    alone, copied = (widths(band_of(grid_of(1000 * n, 0, cluster_size=n))).mean() for n in (1, 4))
    assert copied == pytest.approx(alone, rel=0.2)


def test_an_unstable_rule_widens_it():
    grid = grid_of(2000, 0)
    assert (widths(band_of(grid, final=np.arange(2000) % 2)) > widths(band_of(grid))).all()


@pytest.mark.parametrize(
    ("shape", "without"),
    [
        (lambda z: np.maximum(z, -0.7), [0.1, 0.2]),
        (lambda z: z + 4 * (z > -0.26), [0.3, 0.4]),
        (np.round, RANKS.tolist()),
    ],
    ids=["floor", "gap", "few values"],
)
def test_there_is_none_at_a_tie_or_a_gap(shape, without):
    assert RANKS[np.isnan(widths(band_of(grid_of(8000, 1, shape))))].tolist() == without


def test_on_many_rows_a_sample_of_them_gives_the_same_band_even_with_a_small_arm(monkeypatch):
    grid = grid_of(40_000, 0, chance=0.02)
    whole = widths(band_of(grid))
    monkeypatch.setattr(quantile_band, "MOST_ROWS", 4000)
    sampled = widths(band_of(grid))
    assert sampled.tolist() != whole.tolist()
    assert sampled == pytest.approx(whole, rel=0.1)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_table_and_the_figure_have_the_band_around_a_gain_that_is_good_if_positive(sign):
    frame = trial(effect=lambda x, z: 1)
    results = learn(frame.assign(y=sign * frame["y"]), lower_is_better=sign < 0, alphas=1)
    table = results.tables()["rank_gains"].dropna()
    assert len(table) > 30
    assert ((table["band_low"] < 1) & (table["band_high"] > 1)).all()
    assert np.allclose(table[["band_low", "band_high"]].mean(axis=1), table["held_out_gain"])
    [axes] = results.plots("quantile-gains-answers")["quantile-gains-answers"].axes
    drawn = np.vstack([path.vertices for path in axes.collections[0].get_paths()])
    assert drawn[:, 1].max() == table["band_high"].max()
