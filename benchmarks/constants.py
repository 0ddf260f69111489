"""Which priors and thresholds of the answer matter: each is halved and doubled in turn.

    python -m benchmarks.constants [--replications 16] [--only TERM_SIZE] [--out FILE]

A tree is chosen on the same trials under every setting, and judged as in answers.py. The trials are
of the tuning designs, since constants are kept or removed on this evidence.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

from alpha_ewm import Policy, Study
from alpha_ewm.common.progress import track
from alpha_ewm.common.threads import one_thread
from alpha_ewm.pipeline.steps import Steps, read_sample, score_sample
from alpha_ewm.scores import basis, pooled_rewards, susie
from alpha_ewm.scores.criteria import Tail
from alpha_ewm.search import chooser
from alpha_ewm.search.cards import CardMaker
from alpha_ewm.search.penalised_objective import parts
from alpha_ewm.search.problem import SearchProblem
from alpha_ewm.simulation.output import markdown_table
from alpha_ewm.study.settings import SearchSettings
from benchmarks.answer_designs import DESIGNS, TUNING
from benchmarks.answers import ALPHAS, attainable, gain

ROWS = 1500
CONSTANTS = {
    name: module
    for module in (susie, basis, pooled_rewards)
    for name, value in vars(module).items()
    if name.isupper() and isinstance(value, int | float) and name not in ("FARTHEST", "FEW_LEVELS")
} | dict.fromkeys(["LEAST_GAIN", "PRICE_IN_GAIN", "PRICE_IN_ERRORS"], chooser)


def replicate(name, seed, settings):
    design = DESIGNS[name]
    study = Study.of(**design.options, policy_classes="tree", search="fast", seed=seed, threads=1)
    scores, _ = score_sample(read_sample(study, design.draw(ROWS, seed)), study, Steps.plain(study))
    sample, everyone = scores.sample, np.ones(ROWS, dtype=bool)
    problem = SearchProblem.of(sample, scores.grid, SearchSettings.of(study))
    baselines = {"treat_none": ~everyone, "treat_all": everyone}

    @cache
    def true_gain(source, rule, alpha):
        treat = np.full(len(design.population), source == "treat_all")
        if rule is not None:
            treat = design.population.assign(Policy("", source, alpha, sample.features.specs, rule))
        return gain(name, treat, alpha)

    lines = []
    for constant, factor in settings:
        module = CONSTANTS[constant]
        value = getattr(module, constant)
        changed = max(round(value * factor), 1) if isinstance(value, int) else value * factor
        with mock.patch.object(module, constant, changed), one_thread():
            basis._surface_shapes.cache_clear()
            cards = CardMaker(sample, everyone, problem, everyone)
            choosing = chooser.Chooser(
                problem, everyone, sample.covariates, baselines, cards, sample.batch
            )
            for alpha in ALPHAS:
                found = choosing.answer(Tail(alpha))
                lines.append(
                    {"constant": constant, "value": value, "factor": factor}
                    | {"design": name, "seed": seed, "alpha": alpha}
                    | {"gain": true_gain(found.source, found.rule, alpha)}
                    | {"parts": parts(found.rule) if found.rule else 0}
                )
    return lines


def summarise(lines, total):
    """Changes from the usual setting, in points of the attainable gain over both α."""
    trial = ["design", "seed"]
    sums = lines.groupby(["constant", "value", "factor", *trial], sort=False)[["gain", "parts"]]
    sums = sums.sum().reset_index().set_index(trial)
    usual, rows = sums[sums["factor"] == 1], []
    for (constant, value, factor), own in sums.groupby(["constant", "value", "factor"], sort=False):
        change = 100 * (own["gain"] - usual["gain"]) / total
        rows.append(
            {"constant": constant, "value": value, "factor": factor, "change": change.sum()}
            | {"its error": np.linalg.norm(change - change.mean())}
            | {"worst design": change.groupby("design").sum().idxmin() if change.any() else ""}
            | {"splits": own["parts"].mean() / len(ALPHAS)}
        )
    return pd.DataFrame(rows).round(2)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=16)
    parser.add_argument("--only", nargs="+", choices=CONSTANTS, default=list(CONSTANTS))
    parser.add_argument("--out", type=Path, help="a CSV file")
    given = parser.parse_args()
    settings = [(given.only[0], 1), *((one, by) for one in given.only for by in (0.5, 2))]
    names = [one.name for one in TUNING]
    jobs = [(name, seed, settings) for name in names for seed in range(given.replications)]
    lines = []
    with ProcessPoolExecutor() as pool, track("Simulating", len(jobs)) as advance:
        best = [line for own in pool.map(attainable, names, ["tree"] * len(names)) for line in own]
        for found in pool.map(replicate, *zip(*jobs, strict=True)):
            lines += found
            advance()
    total = given.replications * sum(line["attainable"] for line in best)
    table = summarise(pd.DataFrame(lines), total)
    if given.out:
        table.to_csv(given.out, index=False)
    print(markdown_table(table.astype(str)))


if __name__ == "__main__":
    main()
