from itertools import product

import numpy as np
import pandas as pd
import pytest

from alpha_ewm.policies.question import ThresholdRule
from alpha_ewm.solvers.threshold_search import best_subset, build_solver
from alpha_ewm.study.option_groups import RuleOptions
from tests.solvers.cases import (
    LIMIT_KINDS,
    assert_optimal,
    budget,
    cuts_of,
    features_of,
    random_limits,
    random_rewards,
)


def every_threshold(features):
    found = []
    for spec, column in zip(features.specs, features.values.T, strict=True):
        missing = np.isnan(column)
        known = np.nan_to_num(column)
        if spec.kind == "category":
            sides = np.array(list(product([False, True], repeat=len(spec.levels))))
            sides = sides[:, known.astype(int)]
        else:
            sides = cuts_of(np.array([known, -known]))
        found += [sides | missing, sides & ~missing]
    return np.vstack(found)


@pytest.mark.parametrize("kind", LIMIT_KINDS)
def test_the_search_matches_brute_force(kind):
    rng = np.random.default_rng(1)
    for _ in range(30):
        features = features_of(
            tied=rng.integers(4, size=16) * 0.1,
            gappy=rng.choice([np.nan, -1, 0, 2.5, 7], size=16),
            site=pd.Categorical(rng.choice([None, *"abcde"], size=16)),
        )
        limits = random_limits(rng, 16, kind)
        solver = build_solver(features, RuleOptions(), limits)
        assert_optimal(solver, features, random_rewards(rng, 16), limits, every_threshold(features))


@pytest.mark.parametrize(
    ("column", "reward", "text"),
    [
        ([1.0, 2, 30, 40], [-1, -1, 1, 1], "treat if x ≥ 20"),
        ([1.0, 2, 3, np.nan], [1, -1, -1, 1], "treat if x < 1.5 or is missing"),
        ([1.0, 2, 3, np.nan], [-1, -1, -1, 1], "treat if x is missing"),
        (pd.Categorical(list("abcd")), [-1, 1, -1, -1], 'treat if x is "b"'),
        (pd.date_range("2020-01-01", periods=4), [1, 1, -1, -1], "treat if x is before 2020-01-03"),
        ([1.0, 2, 3, 4], [0, 0, 1, 1], "treat everyone"),
        ([1.0, 2, 3, 4], [0, 0, 0, 0], "treat no one"),
    ],
)
def test_the_rule_reads_naturally_and_survives_saving(column, reward, text):
    features = features_of(x=column)
    (solution,) = build_solver(features, RuleOptions(), None).solve(np.array([reward]))
    rule = ThresholdRule.model_validate_json(solution.rule.model_dump_json())
    assert rule.describe(features.specs) == text
    assert rule.complexity() == len(rule.used()) == text.startswith("treat if")


def test_a_budget_over_many_levels_is_proven_unless_the_search_is_cut_short():
    rng = np.random.default_rng(2)
    sites = rng.integers(60, size=3000)
    features = features_of(site=pd.Categorical(sites.astype(str)))
    limits, reward = budget(3000, 0.3), rng.normal(0.2, size=3000)
    sums, sizes = np.bincount(sites, reward), np.bincount(sites)
    knapsack = np.zeros(901)
    for gain, size in zip(sums, sizes, strict=True):
        knapsack[size:] = np.maximum(knapsack[size:], knapsack[:-size] + gain)
    (solution,) = build_solver(features, RuleOptions(), limits).solve(reward[None])
    assert solution.exact
    assert reward[solution.rule.assign(features.values)].sum() == pytest.approx(knapsack[-1])
    *_, proven = best_subset(sums, sizes[None] / 3000, np.array([0.3]), 0.0, 61)
    assert not proven
