"""Answers among three to five arms, on designs whose truth is known; and the cost of a third arm.

    python benchmarks/arms.py [--rows 12000] [--replications 20] [--bootstrap 0]
    python benchmarks/arms.py --hillstrom

A gain is a rule's true welfare less that of the best baseline that keeps the limit. A share is its
mean over the same for the best rule of the class. No design here took part in any tuning.
"""

import argparse
import os
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.stats import norm

import alpha_ewm
from alpha_ewm.common.arrays import with_control
from alpha_ewm.common.progress import track
from alpha_ewm.data.encoding import build_features, feature_values
from alpha_ewm.policies.base import Limits
from alpha_ewm.simulation.output import markdown_table
from alpha_ewm.solvers.factory import solver_of
from alpha_ewm.study.option_groups import SolveOptions

ALPHAS, CLASSES, PEOPLE = (0.25, 1.0), ("tree", "linear"), 60_000
COVARIATES = list("uvwxz")


@dataclass(frozen=True)
class Design:
    """Normal outcomes. Each arm's effect, and its spread, is a function of the people's frame."""

    effects: Callable
    spreads: Callable = lambda p: 1.0
    chances: Callable | None = None
    options: dict = field(default_factory=dict)

    def people(self, rows, seed):
        rng = np.random.default_rng([seed, 17])
        frame = pd.DataFrame(rng.normal(size=(rows, 3)), columns=list("uvw"))
        return frame.assign(x=rng.uniform(size=rows), z=rng.integers(2, size=rows))

    def laws(self, p):
        """Means and deviations, each arms × people."""
        means = np.array(np.broadcast_arrays(0 * p.u, *self.effects(p))) + np.array(0.7 * p.w + p.x)
        spreads = self.spreads(p)
        spreads = np.array(np.broadcast_arrays(*spreads)) if isinstance(spreads, list) else spreads
        return means, spreads * np.ones_like(means)

    def draw(self, rows, seed):
        rng, frame = np.random.default_rng(seed), self.people(rows, seed + 1)
        means, spreads = self.laws(frame)
        chances = np.array(self.chances(frame)) if self.chances else np.ones_like(means)
        arm = (rng.random(rows) > np.cumsum(chances / chances.sum(axis=0), axis=0)[:-1]).sum(axis=0)
        y = (means + spreads * rng.normal(size=rows))[arm, np.arange(rows)]
        stated = "estimate" if self.chances else [1 / len(means)] * len(means)
        study = {"arms": list(range(len(means))), "propensity": stated} | self.options
        return frame.assign(y=y, d=arm), study


DESIGNS = {
    "3, slopes": Design(lambda p: [0.4 * p.u, 0.1 + 0.4 * p.v]),
    "3, one risky": Design(
        lambda p: [0.5 * (p.x - 0.4), 0.5 + 0.2 * p.u],
        lambda p: [1 + 0 * p.u, 1, 1 + 1.2 * (p.v > 0)],
    ),
    "3, estimated chances": Design(
        lambda p: [0.6 * (p.u > 0.3) - 0.2, 0.6 * p.z - 0.3 * p.w - 0.2],
        chances=lambda p: [1 + 0 * p.u, np.exp(0.4 * p.w), np.exp(p.x - 0.3 * p.u - 0.5)],
    ),
    "3, a limit on spending": Design(
        lambda p: [0.2 + 0.3 * p.u, 0.5 + 0.5 * p.v], options={"costs": [1, 3], "spend": 0.8}
    ),
    "4, quadrants": Design(
        lambda p: [
            0.8 * ((p.u > 0) == a) * ((p.v > 0) == b) - 0.3 for a, b in ((0, 1), (1, 0), (1, 1))
        ]
    ),
    "5, doses": Design(lambda p: [0.25 * k * (0.6 + p.u) - 0.05 * k * k for k in (1, 2, 3, 4)]),
    "5, two that matter": Design(lambda p: [-0.1, 0.7 * p.z - 0.3, 0, 0.5 * np.tanh(-2 * p.w)]),
}


class Truth:
    def __init__(self, design):
        self.design, self.people = design, design.people(PEOPLE, 0)
        self.means, self.spreads = design.laws(self.people)

    def shortfalls(self, cutoff):
        z = (cutoff - self.means) / self.spreads
        return -self.spreads * (z * norm.cdf(z) + norm.pdf(z))

    def cutoff(self, chances, alpha):
        def excess(cutoff):
            return np.vdot(chances, norm.cdf(cutoff, self.means, self.spreads)) / PEOPLE - alpha

        return 40.0 if alpha == 1 else brentq(excess, -10, 10, xtol=1e-3)

    def welfare(self, rule, features, alpha):
        chances = with_control(rule.chance(feature_values(self.people, features, rule.used())[0]))
        cutoff = self.cutoff(chances, alpha)
        return cutoff + np.vdot(chances, self.shortfalls(cutoff)) / PEOPLE / alpha

    def best(self, policy_class, alpha):
        """By the class's own search on the true rewards, in turn with the cutoff."""
        features, limits, given = build_features(self.people, COVARIATES), None, self.design.options
        if "spend" in given:
            costs = np.outer(given["costs"], np.full(PEOPLE, 1 / PEOPLE))
            limits = Limits(("budget",), costs[None], np.array([given["spend"]]))
        options = SolveOptions.of(arms=range(len(self.means)), search="fast")
        solver, found = solver_of(policy_class, features, options, limits), []
        chances = np.ones_like(self.means) / len(self.means)
        for _ in range(3):
            shortfalls = self.shortfalls(self.cutoff(chances, alpha))
            rule = solver.solve((shortfalls[1:] - shortfalls[0])[None])[0].rule
            chances = with_control(rule.chance(features.values))
            found.append(self.welfare(rule, features.specs, alpha))
        return max(found)


@cache
def truth_of(name):
    return Truth(DESIGNS[name])


@cache
def optimum(name, policy_class, alpha):
    return truth_of(name).best(policy_class, alpha)


def replicate(name, policy_class, rows, seed, bootstrap):
    (frame, study), truth = DESIGNS[name].draw(rows, seed), truth_of(name)
    results = alpha_ewm.learn(
        frame,
        **study | {"outcome": "y", "treatment": "d", "covariates": COVARIATES, "alphas": ALPHAS},
        **{"policy_classes": policy_class, "search": "fast", "bootstrap": bootstrap},
        **{"seed": seed, "threads": 1},
    )
    lines, record = [], results.record
    for answer, paper in zip(record.answers, record.policies, strict=True):
        alpha, figures = answer.alpha, answer.held_out
        rules = {"answer": results.answer(alpha), "paper": results.policy(alpha)}
        rules |= {one.name: results.policies[one.name] for one in record.baselines if one.feasible}
        true = {key: truth.welfare(one.rule, one.features, alpha) for key, one in rules.items()}
        floor, best = max(list(true.values())[2:]), optimum(name, policy_class, alpha)
        gains = [
            covers(figures.gains[key].ci, true["answer"] - true[key]) for key in list(true)[2:]
        ]
        lines.append(
            {"design": name, "class": policy_class, "alpha": alpha, "attainable": best - floor}
            | {key: true[key] - floor for key in ("answer", "paper")}
            | {"covers welfare": covers(figures.ci, true["answer"]), "covers gains": np.mean(gains)}
            | {"bracket covers": covers(paper.in_sample.bracket, best)}
            | ({"uniform covers": covers(paper.in_sample.uniform, best)} if bootstrap else {})
        )
    return lines


def covers(interval, value):
    return float(interval[0] - 1e-9 <= value <= interval[1] + 1e-9)


def shares(lines, keys):
    means = (
        lines.groupby(keys, sort=False)
        .mean(numeric_only=True)
        .drop(columns="alpha", errors="ignore")
    )
    means[["answer", "paper"]] = means[["answer", "paper"]].div(means.pop("attainable"), axis=0)
    return markdown_table(means.round(3).reset_index().astype(str))


def hillstrom():
    """The same 64,000 rows as three arms, and with the two e-mails as one treatment."""
    frame = pd.read_csv(
        Path(os.environ.get("ALPHA_EWM_TEST_DATA", "../shared/data"), "hillstrom.csv")
    )
    frame["mailed"] = frame["segment"] != "No E-Mail"
    shared = {"covariates": "recency,history,mens,womens,zip_code,newbie,channel"}
    two = {"treatment": "mailed", "propensity": 2 / 3}
    three = {"treatment": "segment", "arms": "No E-Mail,Mens E-Mail,Womens E-Mail"}
    three["propensity"] = [1 / 3] * 3
    print("| outcome | class | two arms, seconds | three arms | ratio |\n" + "| --- " * 5 + "|")
    for outcome, policy_class in product(("visit", "spend"), CLASSES):
        options, seconds = shared | {"outcome": outcome, "policy_classes": policy_class}, []
        for design in (two, three):
            alpha_ewm.learn(frame[:9000], **options | design, bootstrap=2)  # Loads the kernels.
            start = time.perf_counter()
            alpha_ewm.learn(frame, **options | design)
            seconds.append(time.perf_counter() - start)
        cells = f"{seconds[0]:.1f} | {seconds[1]:.1f} | {seconds[1] / seconds[0]:.2f}"
        print(f"| {outcome} | {policy_class} | {cells} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=12_000)
    parser.add_argument("--replications", type=int, default=20)
    parser.add_argument("--bootstrap", type=int, default=0)
    parser.add_argument("--hillstrom", action="store_true")
    given = parser.parse_args()
    if given.hillstrom:
        return hillstrom()
    jobs = [
        # Each class has its own samples, so that the coverage rests on as many as can be.
        (name, policy_class, given.rows, 1000 * at + seed, given.bootstrap)
        for at, (name, policy_class) in enumerate(product(DESIGNS, CLASSES))
        for seed in range(given.replications)
    ]
    lines = []
    with ProcessPoolExecutor() as pool, track("Replicating", len(jobs)) as advance:
        for found in pool.map(replicate, *zip(*jobs, strict=True)):
            lines += found
            advance()
    frame = pd.DataFrame(lines)
    print(*(shares(frame, keys) for keys in (["design", "class"], ["class", "alpha"])), sep="\n\n")
    return None


if __name__ == "__main__":
    main()
