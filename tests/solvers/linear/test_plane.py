from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest

from alpha_ewm.solvers.linear.linear_search import build_solver
from alpha_ewm.study.option_groups import RuleOptions
from tests.solvers.cases import (
    LIMIT_KINDS,
    assert_optimal,
    budget,
    cuts_of,
    earned,
    features_of,
    numbers,
    random_limits,
    random_rewards,
)

# Between any two lines through points of a 5 × 5 lattice lies one with such a normal.
NORMALS = np.array(list(product(range(-8, 9), repeat=2)))


def on_lattice(points):
    return cuts_of(NORMALS @ points.T)


def in_general_position(points):
    apart = np.array([one - other for one, other in combinations(points, 2)])
    swaps = np.sort(np.arctan2(apart[:, 0], -apart[:, 1]) % np.pi)
    angles = (swaps + np.append(swaps[1:], swaps[0] + np.pi)) / 2
    scores = np.column_stack([np.cos(angles), np.sin(angles)]) @ points.T
    return cuts_of(np.vstack([scores, -scores]))


@pytest.mark.parametrize("kind", LIMIT_KINDS)
@pytest.mark.parametrize(
    "units",
    [
        lambda k: k,
        lambda k: 0.1 * k + [0.7, 2000.3],
        lambda k: k * [1e-9, 3e11],
        lambda k: k @ [[0.1, 0.3, 1], [0.2, -0.7, 1]],
    ],
    ids=["whole", "tenths", "far apart", "three columns of rank two"],
)
def test_collinear_and_repeated_points_match_brute_force(kind, units):
    rng = np.random.default_rng(0)
    for _ in range(15):
        people = rng.integers(2, 30)
        points = rng.integers(rng.integers(1, 6, size=2), size=(people, 2))
        features, limits = numbers(units(points)), random_limits(rng, people, kind)
        solver = build_solver(features, RuleOptions(), limits)
        assert_optimal(solver, features, random_rewards(rng, people), limits, on_lattice(points))


@pytest.mark.parametrize("kind", LIMIT_KINDS)
def test_heavy_tails_and_curves_match_brute_force(kind):
    rng = np.random.default_rng(1)
    for _ in range(4):
        x = rng.normal(size=30)
        for points in (np.exp(3 * rng.normal(size=(30, 2))), np.column_stack([x, x**2])):
            features, limits = numbers(points), random_limits(rng, 30, kind)
            solver = build_solver(features, RuleOptions(), limits)
            every = in_general_position(points)
            assert_optimal(solver, features, random_rewards(rng, 30), limits, every)


@pytest.mark.parametrize("kind", LIMIT_KINDS)
@pytest.mark.parametrize("cap", [1, 2])
def test_one_or_two_of_many_features_match_brute_force(kind, cap):
    rng = np.random.default_rng(2)
    points = rng.integers(5, size=(20, 6))
    features, limits = numbers(points), random_limits(rng, 20, kind)
    pairs = combinations(range(6), 2) if cap == 2 else [(at, at) for at in range(6)]
    every = np.vstack([on_lattice(points[:, pair]) for pair in pairs])
    solver = build_solver(features, RuleOptions(max_features=cap), limits)
    assert_optimal(solver, features, random_rewards(rng, 20), limits, every)


def test_a_number_with_gaps_and_three_levels_are_each_a_plane():
    reward = np.array([[1.0, -1, -1, 1]])
    for column in ([1, 2, 3, np.nan], pd.Categorical(["a", "b", "b", "c"])):
        features = features_of(x=column)
        (solution,) = build_solver(features, RuleOptions(), None).solve(reward)
        assert solution.exact
        assert solution.rule.assign(features.values).tolist() == [True, False, False, True]


def test_a_billionth_of_a_second_reward_breaks_ties():
    rng = np.random.default_rng(3)
    points = rng.integers(5, size=(25, 2))
    features, every = numbers(points), on_lattice(points)
    first, second = rng.choice([-1, 0, 0, 0, 1], size=(20, 25)), rng.integers(-3, 4, size=(20, 25))
    solutions = build_solver(features, RuleOptions(), None).solve(first + 1e-9 * second)
    lexical = 1000 * first + second
    assert (earned(solutions, features, lexical) == (every @ lexical.T).max(axis=0)).all()


def test_a_feature_that_adds_nothing_is_left_out():
    points = np.random.default_rng(4).normal(size=(50, 2))
    rewards = np.array([np.sign(points[:, 1] - 0.3), points[:, 0] > 0])
    solutions = build_solver(numbers(points), RuleOptions(), None).solve(rewards)
    assert [solution.rule.used() for solution in solutions] == [{1}, set()]


@pytest.mark.parametrize(
    ("people", "search", "exact"),
    [(500, "auto", True), (500, "fast", False), (21_000, "auto", False), (21_000, "exact", True)],
)
def test_the_search_option_and_the_size_decide_what_is_proven(people, search, exact):
    points = np.random.default_rng(5).normal(size=(people, 2))
    solver = build_solver(numbers(points), RuleOptions(search=search), None)
    assert solver.solve(points.sum(axis=1)[None])[0].exact == exact


@pytest.mark.parametrize("share", [None, 0.3])
def test_the_quick_search_nears_the_optimum_on_bootstrap_draws(data_dir, share):
    frame = pd.read_csv(data_dir / "KT_JTPA.csv")
    features = features_of(edu=frame["edu"] * 1.0, prevearn=frame["prevearn"] * 1.0)
    reward = (frame["earnings"] - frame["earnings"].mean()) * np.where(frame["D"], 1.5, -3)
    rewards = reward.to_numpy() * np.random.default_rng(6).normal(1, 10, size=(40, len(frame)))
    limits = share and budget(len(frame), share)
    solver = build_solver(features, RuleOptions(), limits)
    quick = solver.solve(rewards, quick=True)
    constant = 0 if limits else np.maximum(rewards.sum(axis=1), 0)
    gains = [
        earned(found, features, rewards) - constant for found in (quick, solver.solve(rewards))
    ]
    assert not any(solution.exact for solution in quick)
    assert limits is None or all(limits.hold(s.rule.assign(features.values)) for s in quick)
    assert np.mean(gains[0] / gains[1]) >= 0.98
    assert np.max(gains[0] / gains[1]) <= 1 + 1e-9


@pytest.mark.parametrize("search", ["auto", "exact"])
def test_rewards_that_defeat_the_bounds_are_proven_only_on_request(search):
    x = np.arange(900.0)
    features, reward = numbers(np.column_stack([x, x**2])), (-1) ** x[None]
    (solution,) = build_solver(features, RuleOptions(search=search), None).solve(reward)
    assert solution.exact == (search == "exact")
    assert earned([solution], features, reward) >= 1


def test_points_closer_than_rounding_are_not_parted_by_a_slanted_rule():
    points = np.array([[0.3, 1], [0.1 + 0.2, 1], [0, 0], [1, 2], [1, 0], [0, 2], [0.3, 0.9]])
    rewards = np.random.default_rng(7).normal(size=(60, 7))
    features = numbers(points)
    for search in ("auto", "fast"):
        for solution in build_solver(features, RuleOptions(search=search), None).solve(rewards):
            treat = solution.rule.assign(points)
            assert treat[0] == treat[1] or solution.rule.used() == {0}
