import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from alpha_ewm import solve
from alpha_ewm.data.encoding import build_features
from alpha_ewm.policies.linear import LinearRule, Term
from alpha_ewm.solvers.factory import solver_of
from alpha_ewm.solvers.linear import level_scores
from alpha_ewm.solvers.linear.level_scores import _LevelQueues
from alpha_ewm.study.option_groups import SolveOptions

LEVELS = 80


def towns(rows=1600, seed=0):
    rng = np.random.default_rng(seed)
    codes = rng.integers(LEVELS, size=rows)
    people = pd.DataFrame({"x": rng.normal(size=rows).round(2), "town": [f"t{n}" for n in codes]})
    people["town"] = people["town"].mask(codes == 0)
    return people, people["x"] + rng.normal(size=LEVELS)[codes], rng.normal(size=rows)


@given(st.integers(0, 10**6))
def test_each_level_gets_the_best_of_all_weights(seed):
    rng = np.random.default_rng(seed)
    needed, codes, reward = rng.integers([[4], [5], [9]], size=(3, 30)) - [[2.0], [0], [4]]
    queues = _LevelQueues(needed, codes := codes.astype(np.int64))
    counts = queues.best(reward)
    for code, weight in queues.weights(counts, before=counts - 1).items():
        own = codes == code
        best = max(reward[own & (needed < one)].sum() for one in np.arange(-3, 4))
        assert reward[own & (needed < weight)].sum() == best
        assert (queues.treat(counts)[own] == (needed[own] < weight)).all()


def test_on_the_category_alone_it_is_the_best_rule():
    people, signal, noise = towns()
    reward = signal + noise
    treat = solve(people[["town"]], reward).assign(people)
    assert reward @ treat == pytest.approx(
        reward.groupby(people["town"].fillna("")).sum().clip(0).sum()
    )


@pytest.mark.parametrize("options", [{}, {"budget": 0.2}, {"max_features": 1}], ids=str)
def test_it_earns_as_much_as_a_column_for_each_level_within_the_same_limits(options, monkeypatch):
    people, signal, noise = towns()
    policy = solve(people, reward := signal + noise, **options)
    monkeypatch.setattr(level_scores, "MOST_LEVEL_COLUMNS", LEVELS)
    treat, naive = policy.assign(people), solve(people, reward, **options).assign(people)
    assert reward @ treat > 0.99 * (reward @ naive)
    assert treat.mean() <= options.get("budget", 1)
    assert len(policy.columns) == options.get("max_features", 2)


def test_among_several_arms_it_finds_each_levels_arm():
    people, signal, noise = towns()
    rewards = pd.DataFrame({"none": 0.0, "cash": signal - 0.3, "class": -signal - 0.3})
    arm = solve(people, rewards.assign(cash=rewards["cash"] + noise / 10)).assign(people)
    assert rewards.to_numpy()[np.arange(len(arm)), arm].sum() > 0.98 * rewards.max(axis=1).sum()


def test_the_work_that_it_expects_does_not_grow_with_the_levels():
    def seconds(levels):
        people = pd.DataFrame(
            {"x": np.arange(5000.0), "town": pd.Categorical((np.arange(5000) % levels).astype(str))}
        )
        return solver_of(
            "linear", build_features(people, ["x", "town"]), SolveOptions(), None
        ).seconds()

    assert seconds(2500) < 2 * seconds(100)


@given(st.integers(0, 10**6))
def test_a_look_up_of_levels_adds_up_as_the_terms_do(seed):
    rng = np.random.default_rng(seed)
    values = rng.choice([np.nan, 0, 1, 2, 3, 7], size=(40, 2))
    places = rng.permutation([(0, 0), (0, 2), (1, 1), (0, 3), (1, 0)]).tolist()
    terms = [Term(feature=at, level=level, coefficient=rng.normal()) for at, level in places]
    naive = sum(term.coefficient * term.read(values) for term in terms)
    assert LinearRule(terms=tuple(terms), cutoff=0).gain(values).tolist() == naive.tolist()
