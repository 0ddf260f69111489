import numpy as np
import pytest
from pydantic import ValidationError

from alpha_ewm.policies.base import Limits
from alpha_ewm.policies.network import NetworkRule
from alpha_ewm.solvers.cutoff import best_cutoff
from alpha_ewm.solvers.network_search import build_solver
from alpha_ewm.study.option_groups import RuleOptions
from tests.solvers.trees.naive import as_features, budget_of, mixed_features, parity_of


def solve(features, reward, limits=None, start=None, **options):
    solver = build_solver(features, RuleOptions(**options), limits)
    return solver.solve(reward[None], starts=[start])[0]


def crossed(rng, rows):
    """The τ2 design, with about the noise of its doubly robust scores."""
    features = as_features(rng.normal(size=(rows, 4)))
    effect = np.sign(features.values[:, 0] * features.values[:, 1]) / 2
    return features, effect, effect + 2.1 * rng.normal(size=rows)


@pytest.mark.parametrize("seed", range(3))
def test_a_network_learns_the_crossed_design_but_one_unit_cannot(seed):
    rng = np.random.default_rng(seed)
    features, _, reward = crossed(rng, 5000)
    new, effect, _ = crossed(rng, 20_000)
    wide, narrow = (solve(features, reward, network_width=width) for width in (8, 1))
    available = np.maximum(effect, 0).sum()
    assert effect @ wide.rule.assign(new.values) > 0.7 * available
    assert effect @ narrow.rule.assign(new.values) < 0.3 * available
    assert not wide.exact


def test_categories_missing_values_and_odd_units_are_learned_from():
    rng = np.random.default_rng(0)
    level, number = rng.integers(4, size=2000), rng.normal(size=2000)
    number[rng.random(2000) < 0.2] = np.nan
    planted = (level == 2) ^ (np.isnan(number) | (number > 1))
    features = as_features(np.column_stack([level, 1e12 + 1e6 * number]), ["category", "number"])
    rule = solve(features, 1e-20 * (2.0 * planted - 1)).rule
    assert np.mean(rule.assign(features.values) == planted) > 0.97
    assert rule.describe(features.specs).startswith("treat if a network of ")


def test_assignment_is_the_same_in_chunks_and_after_saving():
    rng = np.random.default_rng(1)
    features, _, reward = crossed(rng, 300)
    rule = solve(features, reward).rule
    loaded = NetworkRule.model_validate_json(rule.model_dump_json())
    chunks = [loaded.score(chunk) for chunk in np.array_split(features.values, 97)]
    assert np.array_equal(np.concatenate(chunks), rule.score(features.values))
    assert loaded == rule


def test_the_seed_fixes_the_network_and_a_start_is_never_lost():
    features, _, reward = crossed(np.random.default_rng(2), 1000)
    first = solve(features, reward)
    assert first == solve(features, reward)
    assert first != solve(features, reward, seed=1)
    assert solve(features, reward, start=first.rule, network_width=1) == first


@pytest.mark.parametrize(("reward", "text"), [(1, "everyone"), (-1, "no one"), (0, "no one")])
@pytest.mark.parametrize("varies", [True, False])
def test_a_constant_rule_has_no_units(reward, text, varies):
    features = as_features(np.arange(9)[:, None] * varies)
    rule = solve(features, np.full(9, float(reward))).rule
    assert (rule.describe(features.specs), rule.complexity()) == (f"treat {text}", 0)


def test_pricing_parity_beats_moving_the_cutoff():
    rng = np.random.default_rng(3)
    features = as_features(rng.normal(size=(2000, 2)))
    reward = features.values.sum(axis=1) + rng.normal(size=2000)
    limits = parity_of(features.values[:, 0] > 0, 0.03)
    score = solve(features, reward).rule.score(features.values)
    moved = score > best_cutoff(score, reward, limits)
    treat = solve(features, reward, limits).rule.assign(features.values)
    assert limits.hold(treat)
    assert reward @ treat > max(2 * reward @ moved, 0.9 * reward @ (features.values[:, 1] > 0))


@pytest.mark.parametrize("seed", range(4))
def test_a_budget_is_kept(seed):
    rng = np.random.default_rng(seed)
    features, limits = mixed_features(rng, 80), budget_of(0.3, rng.uniform(1, 2, 80))
    assert limits.hold(solve(features, rng.normal(1, 1, 80), limits).rule.assign(features.values))


def test_limits_that_no_network_keeps_give_none():
    limits = Limits(("floor",), np.full((1, 10), -0.1), np.array([-2.0]))
    assert solve(as_features(np.arange(10)[:, None]), np.ones(10), limits) is None


@pytest.mark.parametrize(("scale", "weights"), [(1, [1, 2]), (0, [1]), (1, [np.inf])])
def test_a_malformed_network_is_refused(scale, weights):
    inputs = [{"feature": 0, "centre": 0, "scale": scale}]
    with pytest.raises(ValidationError):
        NetworkRule(inputs=inputs, units=[{"weights": weights, "bias": 0, "output": 1}], cutoff=0)
