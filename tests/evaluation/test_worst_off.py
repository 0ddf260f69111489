import numpy as np
import pytest

from alpha_ewm.evaluation.worst_off import profile_worst_off
from tests.report.samples import features, sample


def profile(people, treat, alpha, propensity=0.5):
    chances = np.broadcast_to(propensity, len(people))
    traits, found = profile_worst_off(
        people,
        1 / np.where(people.treated, chances, 1 - chances),
        {"rule": treat},
        {"rule": [alpha]},
    )
    return dict(zip((trait.name for trait in traits), found[0].means, strict=True)), found[0]


def test_the_profile_matches_the_truth_when_treatment_is_confounded():
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(2, 100_000))
    propensity = np.where(x > -0.5, 0.25, 0.8)
    treated, treat = rng.random(len(x)) < propensity, x < -1
    people = sample(x + noise + treated, treated, features(x=x))
    means, found = profile(people, treat, 0.25, propensity)
    worst, worst_untreated = (y <= np.quantile(y, 0.25) for y in (x + noise + treat, x + noise))
    assert means["x"] == pytest.approx(x[worst].mean(), abs=0.03)
    assert found.share_treated == pytest.approx(treat[worst].mean(), abs=0.02)
    assert found.share_reached == pytest.approx(treat[worst_untreated].mean(), abs=0.02)


def test_people_tied_at_the_cutoff_share_the_room_equally():
    outcome = [-1] * 10 + [0] * 40 + [5] * 50
    x = np.array([100] * 10 + [0] * 20 + [10] * 20 + [7] * 50)
    means, _ = profile(sample(outcome, [0] * 100, features(x=x)), np.zeros(100), 0.2)
    assert means["x"] == pytest.approx((10 * 100 + 10 * 5) / 20)


def test_a_weight_of_two_equals_a_repeated_row():
    rng = np.random.default_rng(1)
    x = np.where(rng.random(400) < 0.1, np.nan, rng.normal(size=400))
    table = features(("a", "b", "c"), x=x, site=rng.integers(0, 3, 400))
    outcome, treated, times = (
        rng.integers(0, 9, 400),
        rng.random(400) < 0.5,
        rng.integers(1, 4, 400),
    )
    treat, rows = rng.random(400), np.repeat(np.arange(400), times)
    weighted = profile(sample(outcome, treated, table, times), treat, 0.3)
    repeated = profile(sample(outcome[rows], treated[rows], table.take(rows)), treat[rows], 0.3)
    assert list(weighted[0]) == ["x", "site: a", "site: b", "site: c"]
    assert weighted[0] == pytest.approx(repeated[0])
    assert weighted[1].share_treated == pytest.approx(repeated[1].share_treated)


def test_a_tail_of_a_few_people_is_not_described():
    people = sample(np.arange(200), np.arange(200) % 2, features(x=np.arange(200)))
    rules, alphas = {"all": np.ones(200)}, {"all": [0.03, 0.5]}
    _, found = profile_worst_off(people, np.full(200, 2.0), rules, alphas)
    assert [one.alpha for one in found] == [0.5]
