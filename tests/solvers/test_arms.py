"""Searches among several arms, against brute force and linear programming."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from alpha_ewm import InputError, solve
from alpha_ewm.policies.base import Limits
from alpha_ewm.solvers.factory import solver_of
from alpha_ewm.solvers.trees import roots
from alpha_ewm.study.option_groups import SolveOptions
from tests.solvers.trees.naive import as_features, every_question, mixed_features

seeds = st.integers(0, 2**32)


def search(policy_class, features, rewards, limits=None, **options):
    """`rewards` is arms × rows. Gives the solution, and its total."""
    settings = SolveOptions.of(arms=range(len(rewards)), **options)
    gains = rewards[1:] - rewards[0]
    [found] = solver_of(policy_class, features, settings, limits).solve(gains[None])
    return found, rewards[0].sum() + np.vdot(gains, found.rule.chance(features.values))


def best_tree(questions, rewards, rows, depth, min_leaf):
    totals = [rewards[:, rows].sum(axis=1).max()]
    for asked in questions if depth else ():
        if min((sides := (rows & asked, rows & ~asked))[0].sum(), sides[1].sum()) >= min_leaf:
            totals.append(sum(best_tree(questions, rewards, s, depth - 1, min_leaf) for s in sides))
    return max(totals)


@given(seeds, st.sampled_from([3, 4, 12]), st.sampled_from(["simple", "threshold", 1, 2, 2, 2]))
def test_a_tree_among_several_arms_matches_brute_force(seed, arms, kind):
    rng = np.random.default_rng(seed)
    rows, is_tree = int(rng.integers(1, 16)), isinstance(kind, int)
    features, min_leaf = mixed_features(rng, rows), int(rng.choice([1, 2, 4])) if is_tree else 1
    rewards = rng.normal(size=(arms, rows)).round(rng.choice([0, 5]))
    options = {"tree_depth": kind, "min_leaf": min_leaf} if is_tree else {}
    found, total = search("tree" if is_tree else kind, features, rewards, **options)
    depth = {"simple": 0, "threshold": 1}.get(kind, kind)
    best = best_tree(every_question(features), rewards, np.ones(rows, bool), depth, min_leaf)
    assert found.exact
    assert total == pytest.approx(best)


@settings(max_examples=25)
@given(seeds, st.sampled_from([2, 3, 4]), st.sampled_from([0, 1, 4]), st.sampled_from([1, 60]))
def test_bounds_never_rule_out_the_best_root(seed, arms, signal, min_leaf):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(500, 4)).round(rng.choice([2, 6]))
    rewards = rng.normal(size=(arms, 500)) + signal * np.sign(values.T[:arms] - 0.2)
    features, totals = as_features(values), []
    for fewest in (0, np.inf):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(roots, "FEWEST_FOR_BOUNDS", fewest)
            frame = pd.DataFrame(features.values).add_prefix("x")
            arm = solve(frame, pd.DataFrame(rewards.T), "tree", min_leaf=min_leaf).assign(frame)
        totals.append(rewards[arm, np.arange(500)].sum())
    assert totals[0] == pytest.approx(totals[1])


@pytest.mark.parametrize("policy_class", ["linear", "first_best"])
def test_planted_indices_are_recovered(policy_class):
    rng = np.random.default_rng(0)
    people = pd.DataFrame(rng.normal(size=(3000, 3)), columns=list("uvw"))
    true = pd.DataFrame({"none": 0, "cash": people.u, "class": people.v - people.u / 2, "bad": -9})
    policy = solve(people, true + rng.normal(size=true.shape), policy_class)
    assert policy.arms == tuple(true)
    got = true.to_numpy()[np.arange(3000), policy.assign(people)]
    assert got.mean() > 0.93 * true.max(axis=1).mean()


def best_mixture(rewards, costs, limit):
    """Over each row's chances of the treatments."""
    shared = np.tile(np.eye(rewards.shape[1]), len(rewards))
    bounds = np.r_[limit, np.ones(len(shared))]
    return -linprog(-rewards.ravel(), np.vstack([costs.ravel(), shared]), bounds).fun


def share_of_the_best(seed, limit, policy_class):
    """A tree can tell four kinds of people apart, and so could match a linear programme."""
    rng, kind = np.random.default_rng(seed), np.arange(40) % (4 if policy_class == "tree" else 1)
    features, kinds = as_features(np.column_stack([kind % 2, kind // 2])), kind.max() + 1
    gains, costs = rng.normal(0.5, 1, (3, kinds)), rng.integers(0, 5, (3, kinds)) / 40
    limits = Limits(("budget",), costs[None, :, kind], np.array([limit]))
    found, total = search(policy_class, features, np.vstack([0 * kind, gains[:, kind]]), limits)
    best = best_mixture(gains * 40 / kinds, costs * 40 / kinds, limit)
    assert limits.hold(found.rule.chance(features.values))
    return total / best if best > 1e-9 else 1


@pytest.mark.parametrize("limit", [0.05, 0.4, 1.5, 9])
def test_a_limit_on_spending_is_kept_and_well_used(limit):
    alike, trees = ([share_of_the_best(s, limit, c) for s in range(12)] for c in ("simple", "tree"))
    assert 0.99 < min(alike) <= max(alike + trees) < 1 + 1e-9
    assert np.mean(trees) > 0.95  # Not exact: the best tree need not be the best at any price.


def test_a_linear_rule_within_a_limit_nears_the_best_of_all_rules():
    values = np.random.default_rng(0).normal(size=(400, 2))
    gains, costs = 1 + values.T * [[1], [2]], np.outer([1, 3], np.full(400, 1 / 400))
    limits = Limits(("budget",), costs[None], np.array([0.6]))
    found, total = search("linear", as_features(values), np.vstack([0 * gains[0], gains]), limits)
    assert limits.hold(found.rule.chance(values))
    assert total > 0.98 * best_mixture(gains, costs, 0.6)


def test_two_columns_of_rewards_are_their_difference():
    people = pd.DataFrame({"age": [20, 30, 40, 50]})
    rewards = pd.DataFrame({"no": [1, 1, 1, 1], "yes": [3, 2, 0, -2]})
    assert solve(people, rewards, "threshold").text == "treat if age < 35"
    with pytest.raises(InputError, match='the class "network" cannot take more than two arms'):
        solve(people, rewards.assign(third=0), "network")
