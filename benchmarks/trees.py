"""Depth-2 trees from `alpha_ewm.solve`, beside pystreed's optimal tree and EconML's greedy one.

Needs `pip install pystreed econml`. Times are CPU seconds on one thread, after a warm-up.
"""

import argparse
import time
from collections.abc import Callable

import numpy as np
import pandas as pd
from econml.policy import PolicyTree
from pystreed import STreeDInstanceCostSensitiveClassifier
from threadpoolctl import threadpool_limits

import alpha_ewm
from alpha_ewm.common.arrays import Floats

THRESHOLDS = 100
# Fits a tree, and returns the function that assigns the same rows.
Learner = Callable[[pd.DataFrame, Floats], Callable[[], Floats]]


def fit_ours(frame: pd.DataFrame, reward: Floats) -> Callable[[], Floats]:
    policy = alpha_ewm.solve(frame, pd.DataFrame(reward), policy_class="tree")
    if not policy.exact:
        print("note: the search was not exact")
    return lambda: policy.assign(frame)


def fit_pystreed(frame: pd.DataFrame, reward: Floats) -> Callable[[], Floats]:
    regret = reward.max(axis=1, keepdims=True) - reward
    tree = STreeDInstanceCostSensitiveClassifier(max_depth=2, n_thresholds=THRESHOLDS)
    tree.fit(frame, regret)
    return lambda: tree.predict(frame)


def fit_econml(frame: pd.DataFrame, reward: Floats) -> Callable[[], Floats]:
    """On all rows and with no least leaf, so that only the greed of the search holds it back."""
    tree = PolicyTree(
        max_depth=2,
        honest=False,
        min_samples_leaf=1,
        min_samples_split=2,
        min_balancedness_tol=0.5,
        random_state=0,
    )
    tree.fit(frame.to_numpy(), reward)
    return lambda: tree.predict(frame.to_numpy())


def make_problem(rows: int, features: int, design: str) -> tuple[pd.DataFrame, Floats]:
    """An effect of the Athey–Wager designs, under noise like that of doubly robust scores.

    The rewards are rows × arms. "τ1, τ2" has both effects, and so three arms.
    """
    rng = np.random.default_rng(0)
    values = rng.normal(size=(rows, features))
    rewards = [np.zeros(rows)]
    for at, name in enumerate(design.split(", ")):
        pair = np.roll(values, -at, axis=1)[:, :2]
        effect = np.maximum(pair, 0).sum(axis=1) - 1 if name == "τ1" else np.sign(pair.prod(axis=1))
        rewards.append(effect / 2 * (name != "0") + 2 * rng.normal(size=rows))
    return pd.DataFrame(values).add_prefix("x"), np.column_stack(rewards)


def compare(rows: int, features: int, design: str, learners: dict[str, Learner], runs: int) -> None:
    """One line for each learner. The first is the one that the others' times are divided by."""
    frame, reward = make_problem(rows, features, design)
    medians = []
    for name, fit in learners.items():
        fit(*make_problem(200, 2, design))
        seconds = []
        for _ in range(runs):
            start = time.process_time()
            assign = fit(frame, reward)
            seconds.append(time.process_time() - start)
        medians.append(np.median(seconds))
        print(
            f"| {rows:,} × {features} | {design} | {name} | {medians[-1]:.3f} "
            f"| {medians[-1] / medians[0]:.2f} | {reward[np.arange(rows), assign()].sum():,.1f} |",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="a tenth of the rows, as a check")
    shrink = 10 if parser.parse_args().small else 1
    ours, greedy = {"alpha-ewm": fit_ours}, {"EconML PolicyTree": fit_econml}
    optimal = {f"pystreed, {THRESHOLDS} thresholds": fit_pystreed}
    print("| rows × features | effect | tool | seconds | times ours | total reward |")
    print("| --- | --- | --- | --- | --- | --- |")
    with threadpool_limits(1):
        for design in ("τ1", "τ2", "τ1, τ2", "0, 0"):
            compare(10_000 // shrink, 5, design, ours | optimal | greedy, runs=3)
        compare(100_000 // shrink, 30, "τ2", ours | greedy, runs=1)


if __name__ == "__main__":
    main()
