"""Bias, coverage and width under the designs that real studies have, against a known truth.

    python benchmarks/designs.py --out docs/tables/designs.csv

Every design is crossed with weights, missing outcomes and α. Each cell judges the gain of treating
all, and the held-out gain of a learned rule, both over treating no one.
"""

import argparse
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, dataclass
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri
from scipy.stats import qmc

import alpha_ewm
from alpha_ewm.common.progress import track
from alpha_ewm.simulation.output import markdown_table
from alpha_ewm.simulation.population import ModelPopulation, Normal
from alpha_ewm.simulation.trial import learn_estimator

DESIGNS = ("simple", "blocks", "pairs", "clusters", "paired clusters", "observational")
LOSSES = ("none", "random", "selective, dropped", "selective, weighted")
COVARIATES = ["x", "z", "idle"]
ALPHAS = (0.25, 1.0)
ROWS, CLUSTERS, SITES = 1200, 80, 20
# Half of the sample is rural. With weights, each of those stands for three people.
RURAL_WEIGHT = 3
SHARED_SD, OWN_SD = 1.0, (1.0, 1.3)


@dataclass(frozen=True)
class Case:
    design: str
    weighted: bool
    loss: str

    @property
    def is_slow(self) -> bool:
        return self.design == "observational" or self.loss == "selective, weighted"


CASES = [Case(*case) for case in product(DESIGNS, (False, True), LOSSES)]


def means(people: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Without treatment and with it. `rural` is no covariate, so only the weights allow for it."""
    x, z, rural = (people[name].to_numpy() for name in ("x", "z", "rural"))
    control = x + 0.5 * x * z + 0.5 * rural
    return control, control + 0.5 + 0.7 * z - 0.6 * rural


@cache
def population(weighted: bool) -> ModelPopulation:
    points = qmc.Sobol(4, bits=52, rng=0).random_base2(14)
    rural = points[:, 3] < (RURAL_WEIGHT / (1 + RURAL_WEIGHT) if weighted else 0.5)
    people = pd.DataFrame(ndtri(points[:, :3]), columns=COVARIATES).assign(rural=rural * 1)
    spreads = (np.full(len(people), np.hypot(SHARED_SD, own)) for own in OWN_SD)
    return ModelPopulation(people, *map(Normal, means(people), spreads))


def assign(design: str, people: pd.DataFrame, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """The arm, the `shared` groups whose outcomes move together, and the design's columns."""
    rows = np.arange(ROWS)

    def groups(count: int) -> np.ndarray:
        sizes = rng.uniform(1, 3, count)
        return np.sort(rng.choice(count, ROWS, p=sizes / sizes.sum()))

    def one_of_each_pair(pairs: int) -> np.ndarray:
        return rng.permuted(np.tile([0, 1], (pairs, 1)), axis=1).ravel()

    match design:
        case "simple":
            return {"d": rng.integers(2, size=ROWS), "shared": rows}
        case "blocks":
            site = groups(SITES)
            rank = pd.Series(rng.random(ROWS)).groupby(site).rank(pct=True).to_numpy()
            return {"d": rank <= rng.uniform(0.3, 0.7, SITES)[site], "shared": site, "strata": site}
        case "pairs":
            return {"d": one_of_each_pair(ROWS // 2), "shared": rows // 2, "strata": rows // 2}
        case "clusters":
            school = groups(CLUSTERS)
            return {
                "d": rng.integers(2, size=CLUSTERS)[school],
                "shared": school,
                "cluster": school,
            }
        case "paired clusters":
            school = groups(CLUSTERS)
            arm = one_of_each_pair(CLUSTERS // 2)[school]
            return {"d": arm, "shared": school // 2, "cluster": school, "strata": school // 2}
    chance = 0.1 + 0.8 * expit(people["x"] + people["x"] * people["z"]).to_numpy()
    return {"d": rng.random(ROWS) < chance, "shared": rows}


def draw(case: Case, seed: int) -> tuple[pd.DataFrame, dict[str, Any]]:
    rng = np.random.default_rng([seed, CASES.index(case)])
    frame = pd.DataFrame(rng.normal(size=(ROWS, 3)), columns=COVARIATES)
    frame["rural"] = rng.integers(2, size=ROWS)
    design = assign(case.design, frame, rng)
    shared, treated = design.pop("shared"), design["d"] == 1
    effects = rng.normal(size=ROWS)
    if case.design == "blocks":
        # Sites are strata, and no sample of sites: together they are the whole population.
        effects, shared = np.sort(rng.normal(size=ROWS)), np.arange(ROWS)
    noise = SHARED_SD * effects[shared] + np.take(OWN_SD, treated * 1) * rng.normal(size=ROWS)
    frame = frame.assign(**design).assign(
        d=treated * 1, y=np.choose(treated * 1, means(frame)) + noise
    )
    selective = 0.6 * expit(-0.6 - 1.2 * frame["x"] - 0.8 * frame["z"] + 0.6 * treated)
    lost = {"none": 0, "random": 0.2}.get(case.loss, selective)
    frame["y"] = frame["y"].mask(rng.random(ROWS) < lost)
    frame["w"] = np.where(frame["rural"], RURAL_WEIGHT, 1)
    options: dict[str, Any] = {role: role for role in ("strata", "cluster") if role in design}
    options |= {"propensity": 0.5} if case.design in ("simple", "clusters") else {}
    options |= {"weights": "w"} if case.weighted else {}
    options |= {"attrition": "weight"} if case.loss == "selective, weighted" else {}
    return frame, options


def replicate(case: Case, seed: int) -> list[dict[str, Any]]:
    frame, options = draw(case, seed)
    try:
        results = learn_estimator(
            frame,
            outcome="y",
            treatment="d",
            covariates=COVARIATES,
            alphas=ALPHAS,
            policy_classes="threshold",
            bootstrap=0,
            seed=seed,
            threads=1,
            **options,
        )
    except alpha_ewm.InputError:
        return [asdict(case) | {"seed": seed, "refused": True}]
    record, people = results.record, population(case.weighted)
    warned = [check.name for check in record.checks if not check.passed]
    warned += ["heavy_tail"] * any("heavy tail" in text for text in record.warnings)
    about = asdict(case) | {"seed": seed, "refused": False, "warned": " ".join(warned)}

    def judged() -> Iterator[tuple[str, str, float, Any]]:
        for one in record.baselines:
            if one.name == "treat_all":
                yield "treat all", one.name, one.alpha, one.gains["treat_none"]
        for rule in record.policies:
            yield "learned", rule.name, rule.alpha, rule.held_out.gains["treat_none"]

    lines = []
    for rule, name, alpha, gain in judged():
        treat = people.assign(results.policies[name])
        truth = people.welfare(treat, alpha) - people.welfare(treat & False, alpha)
        figures = {"error": gain.gain - truth, "se": gain.se, "width": gain.ci[1] - gain.ci[0]}
        covered = gain.ci[0] <= truth <= gain.ci[1]
        lines.append(about | {"rule": rule, "alpha": alpha, "covered": covered} | figures)
    return lines


def summarise(lines: pd.DataFrame) -> pd.DataFrame:
    keys = ["design", "weighted", "loss"]
    refused = lines.drop_duplicates([*keys, "seed"]).groupby(keys)["refused"].sum()
    lines = lines[~lines["refused"]].assign(
        covered=lambda ran: ran["covered"].astype(float),
        loss_warning=lambda ran: ran["warned"].str.contains("attrition").astype(float),
        any_warning=lambda ran: ran["warned"].str.len().gt(0).astype(float),
    )
    cells = lines.groupby([*keys, "rule", "alpha"], sort=False).agg(
        replications=("error", "size"),
        bias=("error", "mean"),
        spread=("error", "std"),
        se=("se", "mean"),
        width=("width", "mean"),
        coverage=("covered", "mean"),
        loss_warning=("loss_warning", "mean"),
        any_warning=("any_warning", "mean"),
    )
    cells["se_over_spread"] = cells["se"] / cells["spread"]
    return cells.reset_index().join(refused, on=keys).round(3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=300)
    parser.add_argument(
        "--slow", type=int, default=150, help="where the flexible models are fitted"
    )
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--out", type=Path, help="a CSV file for every cell")
    given = parser.parse_args()
    jobs = [
        (case, given.first_seed + seed)
        for case in CASES
        for seed in range(given.slow if case.is_slow else given.replications)
    ]
    lines = []
    with ProcessPoolExecutor() as pool, track("Simulating", len(jobs)) as advance:
        for found in pool.map(replicate, *zip(*jobs, strict=True), chunksize=10):
            lines += found
            advance()
    cells = summarise(pd.DataFrame(lines))
    if given.out:
        cells.to_csv(given.out, index=False)
    sound = cells[cells["loss"] != "selective, dropped"]
    print(markdown_table(sound.nsmallest(10, "coverage").astype(str)))
    print(pd.DataFrame(lines)["warned"].str.split().explode().value_counts())


if __name__ == "__main__":
    main()
