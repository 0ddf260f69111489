import numpy as np
import pytest

from alpha_ewm import InputError, solve
from tests.trials import trial

FEATURES = trial(500)[["x", "z"]]
WANTED = FEATURES["x"] > 0.3


@pytest.mark.parametrize("policy_class", ["threshold", "linear", "tree", "network", "first_best"])
def test_every_class_finds_a_planted_threshold_and_keeps_a_budget(policy_class):
    rewards = np.where(WANTED, 1 + FEATURES["x"], -1.0)
    assert (solve(FEATURES, rewards, policy_class).assign(FEATURES) == WANTED).mean() > 0.96
    assert 0.05 < solve(FEATURES, rewards, policy_class, budget=0.1).assign(FEATURES).mean() <= 0.1


def test_terms_bend_a_linear_rule():
    inside = FEATURES["x"].abs() < 0.805
    policy = solve(FEATURES, np.where(inside, 1, -1), policy_features="x^2")
    assert policy.exact
    assert policy.assign(FEATURES).tolist() == inside.tolist()


@pytest.mark.parametrize(
    ("rewards", "message"),
    [
        (np.ones(3), "500 rows"),
        (np.full(500, np.nan), "missing"),
        (["a"] * 500, "numbers"),
        (np.arange(500).astype("datetime64[D]"), "numbers"),
        (np.full(500, 1j), "numbers"),
        (np.ma.masked_less(np.arange(500), 3), "missing or infinite in 3 rows"),
        (np.full(500, 1e307), "Rescale"),
        (np.full(500, 1e-300), "Rescale"),
    ],
)
def test_bad_rewards_are_refused(rewards, message):
    with pytest.raises(InputError, match=message):
        solve(FEATURES, rewards)
