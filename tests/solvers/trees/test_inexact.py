"""The searches that prove nothing must say so, keep every limit, and still be good."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from alpha_ewm.policies.base import Limits
from alpha_ewm.solvers.trees import tree_search
from alpha_ewm.solvers.trees.tree_search import build_solver
from alpha_ewm.study.option_groups import RuleOptions
from tests.solvers.trees.naive import (
    as_features,
    brute_force,
    budget_of,
    mixed_features,
    parity_of,
    solve_tree,
)


def total(solution, features, reward):
    return reward @ solution.rule.assign(features.values)


def random_limits(kind, rng, driver):
    """Limits that bear on `driver`, as the rewards do."""
    rows = len(driver)
    noisy = driver + rng.normal(size=rows)
    if kind == "parity":
        return parity_of(noisy > np.median(noisy), 0.04)
    if kind == "floor":
        gain = (rng.normal(size=rows) - driver / 2) / rows
        return Limits(("floor",), -gain[None], np.array([-0.4 * np.maximum(gain, 0).sum()]))
    if kind == "budget":
        return budget_of(0.2, np.ones(rows))
    below = noisy < np.quantile(noisy, np.linspace(0.05, 0.95, 16))[:, None]
    return Limits(("no harm",) * 16, below * rng.choice([-2, 2], rows) / rows, np.full(16, 0.005))


KINDS = ["parity", "floor", "no harm"]


@pytest.mark.parametrize("kind", KINDS)
def test_trees_under_limits_come_close_to_brute_force(kind):
    shares = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        features = as_features(rng.normal(size=(36, 2)))
        reward = features.values[:, 0] + rng.normal(size=36)
        limits = random_limits(kind, rng, features.values[:, 0])
        best, found = (
            brute_force(features, reward, 2, 1, limits),
            solve_tree(features, reward, limits),
        )
        assert (found is None) == (best is None)
        if best is not None:
            shares.append((best[0] - total(found, features, reward)) / np.abs(reward).sum())
            assert not found.exact or shares[-1] < 1e-12
    assert len(shares) > 6
    assert np.mean(shares) < 0.01


@given(
    st.integers(0, 2**32),
    st.sampled_from([*KINDS, "budget"]),
    st.integers(1, 4),
    st.sampled_from(["auto", "fast"]),
    st.sampled_from([1, 5]),
)
def test_every_tree_keeps_its_limits_depth_and_leaf_size(seed, kind, depth, search, min_leaf):
    rng = np.random.default_rng(seed)
    features, reward = mixed_features(rng, 40), rng.normal(0.3, 1, 40)
    limits = random_limits(kind, rng, reward)
    found = solve_tree(features, reward, limits, tree_depth=depth, search=search, min_leaf=min_leaf)
    if found is None:
        assert not limits.hold(np.zeros(40))
        return
    assert limits.hold(found.rule.assign(features.values))
    assert max(len(path) for path, _ in found.rule.root.leaves()) <= depth
    leaves = found.rule.segments(features.values, features.specs)
    assert min(leaf.rows.sum() for leaf in leaves) >= min_leaf
    if found.exact and depth <= 2:
        best, _ = brute_force(features, reward, depth, min_leaf, limits)
        assert total(found, features, reward) == pytest.approx(best)


def test_limits_that_no_tree_keeps_give_none():
    features = as_features(np.arange(10)[:, None])
    limits = Limits(("floor",), np.full((1, 10), -0.1), np.array([-2.0]))
    assert solve_tree(features, np.ones(10), limits) is None


def test_a_free_optimum_that_keeps_the_limits_is_exact():
    rng = np.random.default_rng(0)
    features, reward = as_features(rng.normal(size=(100, 2))), rng.normal(size=100)
    found = solve_tree(features, reward, parity_of(np.arange(100) % 2 == 0, 0.9))
    assert found.exact
    assert found == solve_tree(features, reward)


@pytest.mark.parametrize("share", [None, 0.3])
def test_deeper_trees_collect_more_and_are_not_called_exact(share):
    rng = np.random.default_rng(1)
    features, reward = as_features(rng.normal(size=(300, 3))), rng.normal(0.2, 1, 300)
    limits = share and budget_of(share, np.ones(300))
    found = [solve_tree(features, reward, limits, tree_depth=depth) for depth in (1, 2, 3, 4)]
    assert np.all(np.diff([total(solution, features, reward) for solution in found]) > 0)
    assert [solution.exact for solution in found] == [True, True, False, False]


@pytest.mark.parametrize("depth", [3, 4])
def test_a_deep_tree_that_collects_everything_is_exact(depth):
    values = np.random.default_rng(2).integers(4, size=(500, 4))
    features, planted = as_features(values), np.all(values[:, :3] > 0, axis=1)
    found = solve_tree(features, 2.0 * planted - 1, tree_depth=depth)
    assert (found.exact, found.rule.complexity()) == (True, 3)
    assert np.array_equal(found.rule.assign(features.values), planted)


def test_the_binned_search_refines_its_cutoffs_on_the_rows():
    rng = np.random.default_rng(3)
    features = as_features(rng.normal(size=(20_000, 3)))
    planted = (features.values[:, 0] > 0.31) ^ (features.values[:, 1] > -0.47)
    reward = np.where(planted, 1.0, -1.0) + rng.normal(size=20_000)
    fast, exact = (solve_tree(features, reward, search=search) for search in ("fast", "exact"))
    assert (fast.exact, exact.exact) == (False, True)
    assert total(fast, features, reward) == pytest.approx(total(exact, features, reward))


def test_auto_turns_to_bins_for_a_costly_call_and_for_its_follow_ups(monkeypatch):
    rng = np.random.default_rng(4)
    features, rewards = as_features(rng.normal(size=(500, 2))), rng.normal(size=(17, 500))
    one_problem = build_solver(features, RuleOptions(), None).seconds()
    monkeypatch.setattr(tree_search, "EXACT_SECONDS", 5 * one_problem)
    auto = build_solver(features, RuleOptions(), None)
    (single,) = auto.solve(rewards[:1])
    assert single.exact
    assert not any(found.exact for found in auto.solve(rewards))
    (follow_up,) = auto.solve(rewards[:1], starts=[single.rule])
    assert (follow_up.exact, follow_up.rule) == (False, single.rule)
    insistent = build_solver(features, RuleOptions(search="exact"), None)
    assert all(found.exact for found in insistent.solve(rewards))


def test_a_category_of_many_levels_is_split_well_but_exactly_only_by_one_question():
    rng = np.random.default_rng(5)
    values = np.column_stack([rng.integers(30, size=3000), rng.integers(4, size=3000)])
    features = as_features(values, ["category", "number"])
    planted = (values[:, 0] % 3 == 0) ^ (values[:, 1] > 1)
    reward = 2.0 * planted - 1 + rng.normal(size=3000)
    deep, shallow = (solve_tree(features, reward, tree_depth=depth) for depth in (2, 1))
    assert (deep.exact, shallow.exact) == (False, True)
    assert np.array_equal(deep.rule.assign(features.values), planted)
    reward = np.where(values[:, 0] % 3 == 0, 1, -1) + rng.normal(size=3000)
    assert total(solve_tree(features, reward, tree_depth=1), features, reward) == pytest.approx(
        np.maximum(np.bincount(values[:, 0], reward), 0).sum()
    )
