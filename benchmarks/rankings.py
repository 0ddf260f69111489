"""How much of the best order's gain the printed card gets, and whether its curve is honest.

    python -m benchmarks.rankings [--replications 8] [--rivals] [--tuning] [--no-effect]
    python -m benchmarks.rankings --against-grf | --time

A share is an order's true gain over a lottery for the same places, summed over the trials, over
that of the best possible order. --rivals needs stochtree, and Rscript with grf.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache
from itertools import starmap
from pathlib import Path
from timeit import repeat

import numpy as np
import pandas as pd
from scipy.stats import rankdata

import alpha_ewm
from alpha_ewm.common.progress import track
from alpha_ewm.evaluation.rankings import Rankings
from alpha_ewm.pipeline.learn import learn_rules
from alpha_ewm.pipeline.steps import Steps, read_sample
from alpha_ewm.scores.criteria import MEAN
from alpha_ewm.search.learners import fit_learner
from alpha_ewm.simulation.output import markdown_table
from benchmarks.lifelike import REPORTED, TUNING, top
from benchmarks.ranking_rivals import bayesian_forest, causal_forests, in_r, need

ROWS, PLACES, ALPHAS = 1500, 0.3, (0.25, 1.0)


@cache
def design_of(at, tuning, has_effect):
    design = (TUNING if tuning else REPORTED)[at]
    return design if has_effect else replace(design, effect=0.0)


@cache
def attainable(design, alpha):
    return design.best_welfare(PLACES, alpha) - design.welfare(PLACES, alpha)


def replicate(at, seed, given):
    design = design_of(at, given.tuning, not given.no_effect)
    frame = design.draw(ROWS, seed)
    # The class of the paper's estimator has no bearing on the card, and this one takes no time.
    options = {"alphas": ALPHAS, "budget": PLACES, "policy_classes": "simple", "bootstrap": 0}
    results = alpha_ewm.learn(frame, **design.options, **options, seed=seed, threads=1)
    orders = {alpha: {"need": need(frame, design.people)} for alpha in ALPHAS[:1]}
    orders[1.0] = dict(orders[ALPHAS[0]])
    for rival in (causal_forests, bayesian_forest) if given.rivals else ():
        for alpha, own in rival(frame, design.people, ALPHAS, seed).items():
            orders[alpha] |= own
    lines = []
    for ranking in results.record.rankings:
        alpha = ranking.alpha
        with warnings.catch_warnings(action="ignore"):
            points = results.ranking(alpha).offers(design.people)["points"].to_numpy(float)

        def gain(order, share=PLACES, alpha=alpha):
            return design.welfare(top(order, share), alpha) - design.welfare(share, alpha)

        def covers(printed, truth):
            return printed.ci[0] - 1e-9 <= truth <= printed.ci[1] + 1e-9

        truths = {one.share: gain(points, one.share) for one in ranking.curve}
        [at_budget] = (one.gains for one in ranking.curve if one.share == PLACES)
        whole = truths[PLACES] + design.welfare(PLACES, alpha) - design.welfare(0.0, alpha)
        unit = frame["y"].std()
        shares = {name: gain(order) / unit for name, order in orders[alpha].items()}
        lines.append(
            {"study": design.study, "family": design.family, "alpha": alpha, "seed": seed}
            | {"attainable": attainable(design, alpha) / unit, "card": truths[PLACES] / unit}
            | shares
            | {
                "has lines": bool(ranking.lines),
                "shown": ranking.shown,
                "beats need": ranking.area["need"].is_shown,
                "covers, over a lottery": covers(at_budget["lottery"], truths[PLACES]),
                "over no programme": covers(at_budget["treat_none"], whole),
                "at any share": np.mean(
                    [covers(one.gains["lottery"], truths[one.share]) for one in ranking.curve[:-1]]
                ),
                "the area": covers(ranking.area["lottery"], np.mean([*truths.values()][:-1])),
                "lines": len(ranking.lines),
                "z": ranking.area["lottery"].z,
            }
        )
    return lines


def summarise(lines):
    columns = list(lines.columns)
    orders = columns[columns.index("card") : columns.index("has lines")]
    rates = lines.groupby("alpha")[columns[columns.index("has lines") : -2]].mean()
    tables = [rates]
    if lines["attainable"].sum() > 1e-9:
        for keys in (["alpha"], ["alpha", "family"]):
            sums = lines.groupby(keys, sort=False)[["attainable", *orders]].sum().sort_index()
            sums = sums[sums["attainable"] > 1e-9]
            tables.append(sums[orders].div(sums["attainable"], axis=0))
        # Within each design, since the designs are fixed.
        gaps = lines[orders].rsub(lines["card"], axis=0).assign(card=lines["card"])
        noise = gaps - gaps.groupby([lines[key] for key in ("study", "family", "alpha")]).transform(
            "mean"
        )
        each = lines["seed"].nunique()
        errors = (noise**2).groupby(lines["alpha"]).sum() * each / max(each - 1, 1)
        errors = np.sqrt(errors).div(lines.groupby("alpha")["attainable"].sum(), axis=0)
        tables.append(
            errors.rename(columns=lambda one: f"error of card − {one}".removesuffix(" − card"))
        )
    return [(100 * table).round(1).reset_index().astype(str) for table in tables]


RATE = """
folder <- commandArgs(TRUE)[1]
rows <- read.csv(file.path(folder, "rows.csv"))
rate <- grf::rank_average_treatment_effect.fit(
  rows$score, rows$priority, target = "QINI", q = seq(0.1, 1, 0.1), R = 1000)
found <- c(mean((rate$TOC$q * rate$TOC$estimate)[1:9]), rate$estimate / 0.9, rate$std.err / 0.9)
write.csv(data.frame(found), file.path(folder, "effects.csv"), row.names = FALSE)
"""


def against_grf(design):
    """On the same scores and order. grf integrates over all shares, so it has 0.9 of our area."""
    study = alpha_ewm.Study.of(**design.options, alphas=1, policy_classes="simple", bootstrap=0)
    cards = {}

    def choose(job, learners, scores):
        cards[job.fold] = fit_learner(job, learners, scores)
        return cards[job.fold]

    steps = replace(Steps.plain(study), choose_answers=choose)
    found = learn_rules(read_sample(study, design.draw(4 * ROWS, 0)), study, steps)
    scores, priority = found.scores, np.zeros(4 * ROWS)
    for at, fold in enumerate(scores.folds):
        points = cards[at][MEAN].card.queue(scores.sample.features.values[fold.held_out]).priority
        priority[fold.held_out] = (rankdata(points) - 0.5) / len(points)
    theirs = in_r(RATE, rows={"score": scores.grid.mean_reward, "priority": priority})["found"]
    area = found.results.record.rankings[0].area["lottery"]
    names = ("grf at our shares", "its RATE / 0.9", "its error / 0.9")
    return {"design": design.name, "area": area.gain, "error": area.se} | dict(
        zip(names, theirs, strict=True)
    )


def added_time(design, rows):
    """Of `learn` with default options on one thread, over the same without cards and curves."""
    frame, study = design.draw(rows, 0), alpha_ewm.Study.of(**design.options, threads=1)

    def without(job, learners, scores):
        return fit_learner(job, [replace(one, ranks=False) for one in learners], scores)

    plain = Steps.plain(study)
    bare = replace(plain, choose_answers=without, judge_rankings=lambda *_: Rankings())
    seconds = [
        min(
            repeat(
                lambda s=steps: learn_rules(read_sample(study, frame), study, s), number=1, repeat=2
            )
        )
        for steps in (bare, plain)
    ]
    return {
        "design": design.name,
        "rows": rows,
        "without": seconds[0],
        "ratio": seconds[1] / seconds[0],
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=8)
    parser.add_argument("--rivals", action="store_true")
    parser.add_argument("--tuning", action="store_true", help="the other half of the designs")
    parser.add_argument("--no-effect", action="store_true")
    parser.add_argument("--out", type=Path, help="a CSV file with the mean of each design")
    parser.add_argument("--against-grf", action="store_true", help="compare the area with its RATE")
    parser.add_argument("--time", action="store_true", help="what rankings add to learn")
    given = parser.parse_args()
    if given.against_grf or given.time:
        designs = [one for one in REPORTED if one.family == "slopes"]
        sizes = [*((one, ROWS) for one in designs), (designs[2], 50_000)]
        found = starmap(added_time, sizes) if given.time else map(against_grf, designs)
        return print(markdown_table(pd.DataFrame(found).round(3).astype(str)))
    jobs = [(at, seed, given) for at in range(len(REPORTED)) for seed in range(given.replications)]
    lines = []
    with ProcessPoolExecutor() as pool, track("Simulating", len(jobs)) as advance:
        for found in pool.map(replicate, *zip(*jobs, strict=True), chunksize=given.replications):
            lines += found
            advance()
    lines = pd.DataFrame(lines)
    if given.out:
        cells = lines.drop(columns="seed").groupby(["study", "family", "alpha"], sort=False).mean()
        cells.round(4).to_csv(given.out)
    return print("\n\n".join(map(markdown_table, summarise(lines))))


if __name__ == "__main__":
    main()
