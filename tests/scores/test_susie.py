import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

from alpha_ewm.scores.basis import Basis, Columns, Summands
from alpha_ewm.scores.susie import Smoother, _Tests, fit_together


def smooth(x, target, regressor=None, blocks=None, levels=()):
    regressor = np.ones(len(x)) if regressor is None else regressor
    smoother = Smoother(Basis(x, list(levels)), regressor, np.ones(len(x)), blocks)
    return smoother.fit(target[:, None])[:, 0]


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.integers(1, 5))
def test_each_family_sums_as_its_patterns_would_if_written_out(seed, count):
    rng = np.random.default_rng(seed)
    x, values = rng.normal(size=(60, count)).round(1), rng.normal(size=(60, 3))
    for family in Basis(x, [np.arange(60) % 4]).families(values):
        plain, squared = family.sums(Summands(values))
        written = family.combined(np.eye(len(plain)))
        np.testing.assert_allclose(plain, written.T @ values, atol=1e-9)
        np.testing.assert_allclose(squared, written.T**2 @ values[:, :2], atol=1e-9)


@pytest.mark.parametrize("grouped", [False, True])
def test_a_terms_posterior_is_that_of_bayes_rule(grouped):
    rng = np.random.default_rng(0)
    t, axes, ratios = rng.normal(size=(2, 2)) * 2, np.eye(2), np.array([[4.0, 0.0], [1.0, 9.0]])
    ways, shares = np.array([0.3, 0.7]), np.array([0.25, 0.75]) if grouped else np.ones(2)
    prior = np.array([1.0]) if grouped else np.array([0.4, 0.6])
    groups = (np.zeros(2, dtype=int), shares) if grouped else None
    family = Columns(None, None, None, prior, groups)
    evidence, mean = _Tests(family, np.zeros(2), t, np.ones(2)).posterior(
        axes, ratios, np.log(ways), -np.inf
    )

    total, expected = 0.0, np.zeros((2, 2))
    for members, chance in zip([[0, 1]] if grouped else [[0], [1]], prior, strict=True):
        for ratio, way in zip(ratios, ways, strict=True):
            variances = np.outer(shares[members], ratio).ravel()
            seen = t[members].ravel()
            odds = np.prod(norm.pdf(seen, scale=np.sqrt(1 + variances)) / norm.pdf(seen))
            total += chance * way * odds
            expected[members] += (
                chance * way * odds * (seen * variances / (1 + variances)).reshape(-1, 2)
            )
    assert evidence == pytest.approx(np.log(total))
    np.testing.assert_allclose(mean, expected / total)


@pytest.mark.parametrize(
    "shape",
    [
        lambda x: x[:, 0] - x[:, 3],
        lambda x: 1.0 * (x[:, 1] > 0.7),
        lambda x: np.sin(2 * x[:, 2]),
        lambda x: x[:, 4] * x[:, 7],
        lambda x: np.sign((x[:, 5] - 0.3) * x[:, 6]),
        lambda x: 1.0 * ((x[:, 0] < 0) & (x[:, 9] > -0.5)),
    ],
)
def test_a_planted_effect_is_found_among_idle_covariates(shape):
    rng = np.random.default_rng(1)
    x, regressor = rng.normal(size=(2000, 10)), rng.integers(2, size=2000) - 0.5
    effect = shape(x) / shape(x).std() * 0.7
    found = smooth(x, regressor * effect + rng.normal(size=2000), regressor)
    assert np.mean((found - effect) ** 2) < 0.2 * effect.var()


def test_levels_of_a_category_are_shrunk_together():
    rng = np.random.default_rng(0)
    level, effects = rng.integers(100, size=2000), rng.normal(size=100) * 0.3
    target = effects[level] + rng.normal(size=2000)
    plain = (np.bincount(level, target) / np.bincount(level))[level]
    found = smooth(np.empty((2000, 0)), target, levels=[level])
    assert np.mean((found - effects[level]) ** 2) < 0.8 * np.mean((plain - effects[level]) ** 2)


def test_noise_is_not_fitted_even_where_clusters_share_it():
    rng = np.random.default_rng(0)
    cluster, sizes = np.repeat(np.arange(40), 30), {"apart": [], "together": []}
    for _ in range(8):
        x, target = rng.normal(size=(40, 4))[cluster], rng.normal(size=40)[cluster]
        target += rng.normal(size=1200)
        sizes["apart"].append(smooth(x, target).std())
        sizes["together"].append(smooth(x, target, blocks=cluster).std())
    assert np.mean(sizes["together"]) < 0.2 < 0.6 < np.mean(sizes["apart"])


@pytest.mark.parametrize("kind", [0, 1])
def test_a_term_goes_to_the_kind_that_it_is_of(kind):
    rng = np.random.default_rng(2)
    x, ones = rng.normal(size=(2000, 4)), np.ones(2000)
    regressors, step = (1.0 * rng.integers(2, size=2000), ones), np.sign(x[:, 0]) / 2
    kinds = [(Smoother(Basis(x, []), one, ones, None), 0.5) for one in regressors]
    fits = fit_together(kinds, (regressors[kind] * step + rng.normal(size=2000))[:, None])[..., 0]
    assert np.std(fits[kind] - step) < 0.15
    assert np.std(fits[1 - kind]) < 0.05
