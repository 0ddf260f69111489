import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from alpha_ewm.solvers.trees import tree_search
from alpha_ewm.solvers.trees.tree_search import build_solver
from alpha_ewm.study.option_groups import RuleOptions
from tests.solvers.trees.naive import (
    as_features,
    brute_force,
    budget_of,
    mixed_features,
    solve_tree,
)

seeds = st.integers(0, 2**32)


def random_problem(seed):
    rng = np.random.default_rng(seed)
    rows = int(rng.integers(1, 36))
    tied = rng.random() < 0.5
    reward = rng.integers(-2, 4, rows) / 10 if tied else rng.normal(0.2, 1, rows)
    return rng, mixed_features(rng, rows), reward, int(rng.choice([1, 1, 2, 3, 6]))


def assert_best(features, reward, depth, min_leaf, limits=None):
    solution = solve_tree(features, reward, limits, tree_depth=depth, min_leaf=min_leaf)
    best, questions = brute_force(features, reward, depth, min_leaf, limits)
    treat = solution.rule.assign(features.values)
    assert solution.exact
    assert reward @ treat == pytest.approx(best, abs=1e-11)
    assert solution.rule.complexity() == questions
    assert limits is None or limits.hold(treat)
    leaves = solution.rule.segments(features.values, features.specs)
    assert min(leaf.rows.sum() for leaf in leaves) >= min(min_leaf, len(reward))


@settings(max_examples=150)
@given(seeds, st.sampled_from([1, 2, 2]))
def test_the_tree_is_the_simplest_of_the_best(seed, depth):
    _, features, reward, min_leaf = random_problem(seed)
    assert_best(features, reward, depth, min_leaf)


@settings(max_examples=150)
@given(seeds, st.sampled_from([1, 2, 2]), st.sampled_from([0.1, 0.25, 0.5]), st.booleans())
def test_the_tree_within_a_budget_is_the_simplest_of_the_best(seed, depth, share, weighted):
    rng, features, reward, min_leaf = random_problem(seed)
    weights = rng.uniform(0.2, 3, len(reward)) if weighted else np.ones(len(reward))
    assert_best(features, reward, depth, min_leaf, budget_of(share, weights))


@pytest.mark.parametrize("min_leaf", [1, 4, 15])
@pytest.mark.parametrize("share", [None, 0.2])
def test_continuous_features_with_a_deep_segment_tree(min_leaf, share):
    rng = np.random.default_rng(min_leaf)
    features, reward = as_features(rng.normal(size=(70, 2))), rng.normal(0.3, 1, 70)
    assert_best(features, reward, 2, min_leaf, share and budget_of(share, np.ones(70)))


def test_every_subset_of_eight_levels_is_tried():
    rng = np.random.default_rng(0)
    values = np.column_stack([np.arange(80) % 8, rng.integers(2, size=80)])
    assert_best(as_features(values, ["category", "number"]), rng.normal(size=80), 2, 6)


def test_a_planted_tree_is_recovered():
    rng = np.random.default_rng(1)
    values = rng.integers(10, size=(2000, 4))
    planted = np.where(values[:, 2] < 4, values[:, 0] >= 7, values[:, 3] < 2)
    features = as_features(values)
    rule = solve_tree(features, 2.0 * planted - 1 + rng.normal(size=2000)).rule
    assert rule.describe(features.specs) == (
        "treat if (x2 < 3.5 and x0 ≥ 6.5) or (x2 ≥ 3.5 and x3 < 1.5)"
    )


@pytest.mark.parametrize("search", ["exact", "fast"])
def test_a_rare_flag_is_found(search):
    rng = np.random.default_rng(2)
    values = np.column_stack([rng.normal(size=(5000, 2)), np.arange(5000) < 3])
    features = as_features(values)
    rule = solve_tree(features, np.where(values[:, 2], 1.0, -1.0), search=search).rule
    assert rule.describe(features.specs) == "treat if x2 ≥ 0.5"


@given(seeds, st.sampled_from([None, 0.3]))
def test_a_weight_of_two_equals_a_repeated_row(seed, share):
    rng = np.random.default_rng(seed)
    features, reward = mixed_features(rng, 30), rng.normal(size=30)
    weights = rng.integers(1, 3, 30)
    repeated = np.repeat(np.arange(30), weights)
    limits = [share and budget_of(share, w) for w in (weights, np.ones(len(repeated)))]
    weighted = solve_tree(features, reward * weights, limits[0]).rule
    copied = solve_tree(features.take(repeated), reward[repeated], limits[1]).rule
    assert np.array_equal(weighted.assign(features.values), copied.assign(features.values))


@pytest.mark.parametrize("scale", [1e-300, 1e-9, 1e12, 1e307])
def test_the_scale_of_the_rewards_does_not_matter(scale):
    rng = np.random.default_rng(3)
    features, reward = as_features(rng.normal(size=(200, 3))), rng.normal(size=200)
    assert solve_tree(features, reward * scale) == solve_tree(features, reward)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_billionth_of_a_second_reward_breaks_a_tie(sign):
    features = as_features(np.arange(4)[:, None])
    reward = np.array([1, 0, -1, -1]) + 1e-9 * np.array([0, sign, 0, 0])
    assert solve_tree(features, reward).rule.assign(features.values)[1] == (sign > 0)


def test_bootstrap_draws_get_the_exact_search():
    rng = np.random.default_rng(4)
    features, rewards = as_features(rng.normal(size=(100, 3))), rng.normal(size=(20, 100))
    trees = build_solver(features, RuleOptions(), None)
    assert trees.solve(rewards, quick=True) == trees.solve(rewards)


def test_an_unfinished_proof_is_not_called_exact(monkeypatch):
    rng = np.random.default_rng(5)
    features, reward = as_features(rng.normal(size=(300, 3))), rng.normal(1, 1, 300)
    limits = budget_of(0.15, np.ones(300))
    monkeypatch.setattr(tree_search, "RANGES_AN_ORDERING", 0)
    monkeypatch.setattr(tree_search, "SMALL_WORK", 0)
    cut_short = solve_tree(features, reward, limits)
    assert not cut_short.exact
    assert limits.hold(cut_short.rule.assign(features.values))
    assert solve_tree(features, reward, limits, search="exact").exact
