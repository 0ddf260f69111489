import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from alpha_ewm.data.encoding import build_features
from alpha_ewm.policies.base import Limits
from alpha_ewm.solvers.linear.linear_search import build_solver
from alpha_ewm.study.option_groups import RuleOptions
from tests.solvers.cases import budget, earned, features_of, numbers, parity


def solve(features, rewards, limits=None, **options):
    return build_solver(features, RuleOptions(**options), limits).solve(np.atleast_2d(rewards))


@pytest.mark.parametrize(("people", "width"), [(1000, 4), (2000, 30), (30_000, 5)])
def test_a_planted_rule_is_recovered(people, width):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(people, width))
    score = points @ rng.normal(size=width) - 0.5
    features = numbers(points * 10.0 ** rng.integers(-4, 5, size=width) + 100)
    (solution,) = solve(features, np.sign(score))
    assert not solution.exact
    assert np.mean(solution.rule.assign(features.values) == (score > 0)) > 0.99


def test_categories_gaps_and_heavy_tails_are_weighed_together():
    rng = np.random.default_rng(1)
    income, site = np.exp(2 * rng.normal(size=3000)), rng.integers(12, size=3000)
    age, unknown = rng.uniform(18, 70, size=3000), rng.random(3000) < 0.2
    score = np.where(unknown, 1, 1 - income) + rng.normal(size=12)[site] + (age - 40) / 20
    features = features_of(
        income=np.where(unknown, np.nan, income), site=pd.Categorical(site.astype(str)), age=age
    )
    (solution,) = solve(features, np.sign(score))
    assert np.mean(solution.rule.assign(features.values) == (score > 0)) > 0.99


@pytest.mark.parametrize("width", [3, 30])
def test_a_rare_flag_is_found_beside_a_common_signal(width):
    rng = np.random.default_rng(2)
    points = rng.normal(size=(3000, width))
    rare = np.arange(3000) < 6
    points[:, -1], points[rare, 0] = rare, -2.5
    reward = np.where(rare, 5, points[:, 0] + points[:, 1] + rng.normal(size=3000))
    features = numbers(points)
    (solution,) = solve(features, reward)
    treat = solution.rule.assign(features.values)
    assert treat[rare].all()
    assert reward[treat].sum() >= reward[rare | (points[:, 0] + points[:, 1] > 0)].sum()


@pytest.mark.parametrize("kind", ["none", "budget", "parity", "floor"])
@pytest.mark.parametrize(("quick", "share"), [(False, 1.0), (True, 0.98)])
def test_more_features_do_as_well_as_the_exact_rule_on_the_two_that_matter(kind, quick, share):
    rng = np.random.default_rng(3)
    points = rng.normal(size=(1000, 6))
    rewards = points[:, 0] + points[:, 1] / 2 + rng.normal(0, 2, size=(8, 1000))
    limits = {
        "none": None,
        "budget": budget(1000, 0.1),
        "parity": parity(points[:, 0] + rng.normal(size=1000) > 0.5, 0.005),
        "floor": Limits(("floor",), -points[None, :, 1] / 1000, np.array([-0.35])),
    }[kind]
    features, two = numbers(points), numbers(points[:, :2])
    solutions = build_solver(features, RuleOptions(), limits).solve(rewards, quick=quick)
    assert limits is None or all(limits.hold(s.rule.assign(points)) for s in solutions)
    exact = earned(solve(two, rewards, limits), two, rewards)
    assert earned(solutions, features, rewards).sum() >= share * exact.sum()


def test_limits_that_nothing_keeps_give_no_rule():
    points = np.random.default_rng(4).normal(size=(100, 4))
    assert solve(numbers(points), points[:, 0], budget(100, -0.1)) == [None]


def test_cubic_terms_beat_the_published_rules_and_the_plane(data_dir):
    frame = pd.read_csv(data_dir / "KT_JTPA.csv").astype(float)
    published = json.loads((data_dir / "jtpa_published.json").read_text())["by_alpha"]
    terms = ["edu", "prevearn", "edu^2", "edu^3"]
    cubic, plane = build_features(frame, terms), build_features(frame, terms[:2])
    cutoffs = np.quantile(frame["earnings"], [float(alpha) for alpha in published])
    capped = np.minimum(frame["earnings"].to_numpy(), cutoffs[:, None])
    rewards = (capped - capped.mean(axis=1, keepdims=True)) * np.where(frame["D"], 1.5, -3)
    ours = earned(solve(cubic, rewards), cubic, rewards)
    assert (ours >= earned(solve(plane, rewards), plane, rewards)).all()
    for table in published.values():
        if "cubic" in table:
            rule = table["cubic"]["rule"]
            theirs = cubic.values @ [rule[term] for term in terms] + rule["intercept"] > 0
            assert (ours >= rewards @ theirs).all()


@pytest.mark.parametrize("cap", [1, 2, 3])
def test_the_cap_on_features_holds_and_picks_those_that_matter(cap):
    rng = np.random.default_rng(5)
    points = rng.normal(size=(1500, 30))
    reward = points[:, [7, 19, 3]] @ [3, 2, 1] + rng.normal(size=1500)
    (solution,) = solve(numbers(points), reward, max_features=cap)
    assert solution.rule.used() == set([7, 19, 3][:cap])
    assert solution.exact == (cap == 1)


def test_a_proxy_does_not_hide_the_pair_that_it_stands_for():
    rng = np.random.default_rng(6)
    points = rng.normal(size=(1500, 12))
    points[:, 0] = points[:, 4] + points[:, 9] + rng.normal(size=1500)
    (solution,) = solve(numbers(points), points[:, 4] + points[:, 9], max_features=2)
    assert solution.rule.used() == {4, 9}


def test_a_start_is_never_lost_and_a_quick_search_nears_the_full_one():
    rng = np.random.default_rng(7)
    features, rewards = numbers(rng.normal(size=(1000, 4))), rng.normal(size=(40, 1000))
    solver = build_solver(features, RuleOptions(), None)
    full = solver.solve(rewards)
    warm = solver.solve(rewards, starts=[solution.rule for solution in full], quick=True)
    cold = solver.solve(rewards, quick=True)
    constant = np.maximum(rewards.sum(axis=1), 0)
    full, warm, cold = (earned(found, features, rewards) - constant for found in (full, warm, cold))
    assert (warm >= full).all()
    assert 0.94 < np.mean(cold / full) < 1


def test_the_seed_alone_decides_the_rules_even_among_threads():
    rng = np.random.default_rng(8)
    features, rewards = numbers(rng.normal(size=(500, 5))), rng.normal(size=(4, 500))
    solver = build_solver(features, RuleOptions(), None)
    with ThreadPoolExecutor(3) as pool:
        answers = list(pool.map(solver.solve, [rewards] * 3))
    assert answers == [solve(features, rewards)] * 3
    assert answers[0] != solve(features, rewards, seed=1)


def test_the_time_estimate_follows_the_size_and_the_effort():
    points = np.random.default_rng(9).normal(size=(5000, 4))
    small, large = (build_solver(numbers(points[:n]), RuleOptions(), None) for n in (500, 5000))
    assert small.seconds(quick=True) < small.seconds() < large.seconds() / 4


def test_features_that_earn_nothing_are_dropped():
    rng = np.random.default_rng(10)
    for _ in range(8):
        points = rng.normal(size=(500, 5))
        (solution,) = solve(numbers(points), np.sign(points[:, 0] + points[:, 3] - 0.3))
        assert solution.rule.used() == {0, 3}


def test_powers_of_a_year_survive_rounding():
    rng = np.random.default_rng(11)
    year, noise = rng.integers(1990, 2021, size=2000), rng.normal(size=2000)
    wanted = (year - 1995) * (year - 2005) * (year - 2015) + 300 * noise > 0
    features = numbers(np.column_stack([year, year**2, year**3, noise]))
    (solution,) = solve(features, wanted - 0.5)
    assert np.mean(solution.rule.assign(features.values) == wanted) > 0.995
