"""How often each data check fires on sound studies, of every design.

    python -m benchmarks.false_alarms [--replications 4] [--out FILE]

Each study crosses one way to assign, one way to sample and one kind of outcome, with two arms or
three. It has an existing rule, an existing ranking, and outcomes that are lost at random. Its
refresh adds as many rows of the same design, and a rule is evaluated on it.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from alpha_ewm import Study
from alpha_ewm.checks.contrasts import check_kind
from alpha_ewm.checks.drift import drift_requirements
from alpha_ewm.checks.existing_rules import hold_out_requirements, untied_requirements
from alpha_ewm.checks.outcome import ChecksFailedError
from alpha_ewm.checks.profile import profile_sample
from alpha_ewm.checks.requirement import run_checks
from alpha_ewm.common.arrays import stacked
from alpha_ewm.common.progress import track
from alpha_ewm.pipeline.steps import Steps, read_sample, score_sample
from alpha_ewm.simulation.output import markdown_table

ROWS, WAVES, SCHOOL = 4000, 4, 10
ASSIGNMENTS = (
    *("lottery", "1% hold-out", "logged", "closed arm", "strata"),
    *("clusters", "clusters in strata", "records"),
)
SAMPLINGS = ("all", "by covariate", "by outcome", "by arm")
OUTCOMES = ("continuous", "binary")


def draw_arms(rng, assignment, arms, people):
    """Each person's chances and arm, and the options that describe them."""
    rows, wave, options = len(people), people["wave"].to_numpy(), {}
    odds = np.ones((rows, arms))
    if assignment == "1% hold-out":
        odds[:, 1:] = 99 / (arms - 1)
    elif assignment in ("logged", "records"):
        odds[:, 1] = np.exp((1 if assignment == "logged" else 0.5) * people["x"].clip(-2, 2))
    elif "strata" in assignment:
        odds[:, 1] = np.array([0.5, 1, 1.5, 2])[wave]
    elif assignment == "closed arm":
        odds[:, 1], options["trim"] = wave < WAVES - 1, True
    chances, lot = odds / odds.sum(axis=1, keepdims=True), rng.random(rows)
    if "clusters" in assignment:
        lot, options["cluster"] = lot[people["school"]], "school"
    if "strata" in assignment:
        options["strata"] = "wave"
    elif assignment != "records":
        stated = chances[0].tolist() if np.ptp(chances, axis=0).max() == 0 else None
        stated = stated or [f"p{arm}" for arm in range(arms)]
        options["propensity"] = stated if arms > 2 else stated[1]
    return chances, (lot[:, None] > chances.cumsum(axis=1)).sum(axis=1), options


def sound_study(assignment, sampling, outcome, arms, seed, rows=ROWS):
    """A table and its options. Whatever was thinned has the right weights."""
    rng = np.random.default_rng([seed, arms, *f"{assignment} {sampling} {outcome}".encode()])
    count = rows * (1 if sampling == "all" else 4)
    school = np.arange(count) // (SCHOOL * count // rows)
    shared = rng.normal(size=(2, count))[:, school] * ("clusters" in assignment)
    people = pd.DataFrame(
        {
            "x": (rng.normal(size=count) + shared[0] / 2).round(
                2 if outcome == "continuous" else 0
            ),
            "age": rng.integers(18, 65, count) // (1 if outcome == "continuous" else 10),
            "region": rng.choice(["north", "south", "west"], count, p=[0.5, 0.3, 0.2]),
            "school": school,
            "wave": school % WAVES,
            "id": seed * 10**6 + np.arange(count),
        }
    )
    chances, arm, options = draw_arms(rng, assignment, arms, people)
    score = people["x"] / 2 + (arm == 1) * np.sign(people["x"]) + shared[1] / 2
    score += rng.normal(size=count)
    kept = {
        "all": 1.0,
        "by covariate": expit(people["x"] - 1.2),
        "by outcome": np.where(score > 1.5, 1, 0.12),
        "by arm": np.where(arm == 0, 1 if assignment == "1% hold-out" else 0.06, 0.35),
    }[sampling]
    people[[f"p{code}" for code in range(arms)]] = chances
    people = people.assign(d=arm, w=1 / kept, old=1 * (people["x"] > 0), need=people["x"])
    people["y"] = score if outcome == "continuous" else 1.0 * (score > 1.5)
    people["y"] = people["y"].mask(rng.random(count) < 0.05)
    options |= {"weights": "w"} if sampling != "all" else {}
    options |= {"arms": [*range(arms)]} if arms > 2 else {"incumbents": "old"}
    options |= {"outcome": "y", "treatment": "d", "covariates": "x,age,region,wave", "id": "id"}
    options |= {"priorities": "need", "alphas": 1, "policy_classes": "tree", "folds": 3}
    return people[rng.random(count) < kept].reset_index(drop=True), options | {"threads": 1}


def run_all_checks(design, seed):
    frame, options = sound_study(*design, seed)
    study = Study.of(**options)
    sample = read_sample(study, frame)
    try:
        scores, checks = score_sample(sample, study, Steps.plain(study))
    except ChecksFailedError as refusal:
        return refusal.checks
    kept = scores.sample
    rule = stacked([kept.priorities["need"] > 0, *[np.zeros(len(kept), bool)] * (design[-1] - 2)])
    checks += run_checks(hold_out_requirements(kept, 1.0 * rule))
    checks += run_checks(untied_requirements(kept, kept, 1.0 * rule, scores.grid.propensity))
    later = sound_study(*design, seed + 1000)[0]
    later["school"] += 10**6
    refreshed = read_sample(study, pd.concat([frame, later], ignore_index=True))
    return checks + run_checks(drift_requirements(refreshed, profile_sample(sample)))


def replicate(design, seed):
    checks = pd.DataFrame(
        {"check": check_kind(one.name), "severity": one.severity, "fired": not one.passed}
        | {"message": "" if one.passed else one.message}
        for one in run_all_checks(design, seed)
    )
    names = dict(zip(("assignment", "sampling", "outcome", "arms"), design, strict=True))
    return checks.groupby(["check", "severity"], as_index=False).max().assign(**names, seed=seed)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=4)
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--out", type=Path)
    given = parser.parse_args()
    seeds = range(given.first_seed, given.first_seed + given.replications)
    jobs, parts = [*product(product(ASSIGNMENTS, SAMPLINGS, OUTCOMES, (2, 3)), seeds)], []
    with ProcessPoolExecutor(2) as pool, track("Studies", len(jobs)) as advance:
        for part in pool.map(replicate, *zip(*jobs, strict=True), chunksize=4):
            parts.append(part)
            advance()
    table = pd.concat(parts)
    if given.out:
        table.to_csv(given.out, index=False)
    rates = table.groupby(["severity", "check"])["fired"].agg(studies="size", fired="sum")
    print(markdown_table(rates.reset_index().astype(str)))


if __name__ == "__main__":
    main()
