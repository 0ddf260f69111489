"""Do the intervals cover, and does the recommendation keep its error rate?

    python benchmarks/coverage.py --twin FOLDER          # all cells; resumes where it stopped
    python benchmarks/coverage.py --cells tau1,skewed --replications 100
    python benchmarks/coverage.py --report               # what the journal holds so far

The twin is that of JTPA, from `alpha-ewm twin`. The journal tells settings and versions apart, but
not edits to the source: after changing the method, give a new --journal.
"""

import argparse
import json
import os
import sys
from concurrent.futures import ProcessPoolExecutor, as_completed
from multiprocessing import get_context
from pathlib import Path

import pandas as pd

from alpha_ewm.common.progress import track
from alpha_ewm.simulation.cell import SimulationCell
from alpha_ewm.simulation.journal import Journal, Plan
from alpha_ewm.simulation.output import markdown_table
from alpha_ewm.simulation.performance import performance_measures, wilson_interval

DESIGNS = ("illustrative", "tau1", "tau2", "no_effect", "confounded", "clustered", "skewed")
# name: design, rows, classes, replications
CELLS = {name: (name, 1000, ["linear"], 500) for name in DESIGNS} | {
    "tau1-5000": ("tau1", 5000, ["linear"], 200),
    "twin-5000": ("twin", 5000, ["linear"], 200),
    "tau2-tree": ("tau2", 1000, ["tree"], 200),
    "no_effect-tree": ("no_effect", 1000, ["tree"], 200),
    "no_effect-several": ("no_effect", 1000, ["threshold", "linear", "tree"], 200),
}
# This cell is there for the recommendation alone.
WITHOUT_UNIFORM = {"no_effect-several"}
FLOORS = {
    "held_out_coverage": ("held out", 0.92),
    "gain_treat_none_coverage": ("gain over none", 0.92),
    "gain_treat_all_coverage": ("gain over all", 0.92),
    "uniform_coverage": ("uniform", 0.94),
    "bracket_coverage": ("bracket", 0.94),
}
FALSE_RECOMMENDATIONS = 0.05
KEY = (
    "Coverage is in per cent, with its Monte Carlo error in brackets. ✓ meets the target; ~ falls "
    "short by less than Monte Carlo error allows (the 95% Wilson interval reaches the target); "
    "✗ misses it. Targets: 92% for the held-out and gain intervals, 94% for the uniform interval "
    "and the bracket, a bracket narrower than the uniform interval, and a learned rule "
    "recommended at most 5% of the time where treatment does nothing. Wald has no target."
)


def plan_cells(arguments):
    options = {"alphas": [0.25, 1.0]} | json.loads(arguments.options)
    plans = {}
    for name in arguments.cells:
        design, rows, classes, replications = CELLS[name]
        source = arguments.twin if design == "twin" else design
        if source is None:
            print(f"{name} is left out: it needs --twin", file=sys.stderr)
            continue
        cell = SimulationCell(source, rows, {"policy_classes": classes} | options, arguments.seed)
        uniform = 0 if name in WITHOUT_UNIFORM else arguments.uniform
        plans[name] = Plan(cell, min(replications, arguments.replications), uniform)
    return plans


def run(journal, plans, workers):
    jobs = journal.pending(plans)
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    pool = ProcessPoolExecutor(workers, mp_context=get_context("spawn"))
    try:
        with track("Replications", len(jobs)) as advance:
            for future in as_completed([pool.submit(job.run) for job in jobs]):
                journal.add(future.result())
                advance()
    except KeyboardInterrupt:
        print("Interrupted: the table is of the replications so far.", file=sys.stderr)
    finally:
        pool.shutdown(cancel_futures=True)


def rate(figures, measure, floor=None, ceiling=None):
    if measure not in figures.index:
        return "–"
    value, error, count = figures.loc[measure, ["value", "mc_error", "replications"]]
    text = f"{100 * value:.1f}" + (f" ({100 * error:.1f})" if error > 0 else "")
    low, high = wilson_interval(value, count)
    if floor is not None:
        return f"{text} {'✓' if value >= floor else '~' if high >= floor else '✗'}"
    if ceiling is not None:
        return f"{text} {'✓' if value <= ceiling else '~' if low <= ceiling else '✗'}"
    return text


def width_ratio(figures):
    if "bracket_less_uniform_width" not in figures.index:
        return "–"
    gap, error = figures.loc["bracket_less_uniform_width", ["value", "mc_error"]]
    ratio = 1 + gap / figures.at["uniform_width", "value"]
    return f"{ratio:.2f} {'✓' if gap < 0 else '~' if gap < 1.96 * error else '✗'}"


def table_rows(name, plan, replications):
    ceiling = FALSE_RECOMMENDATIONS if plan.cell.source == "no_effect" else None
    for (policy_class, alpha), cell in performance_measures(replications).groupby(
        ["policy_class", "alpha"]
    ):
        figures = cell.set_index("measure")
        counts = figures["replications"]
        yield {
            "design": CELLS[name][0] + (", 3 classes" if name in WITHOUT_UNIFORM else ""),
            "n": f"{plan.cell.rows:,}",
            "class": policy_class,
            "α": f"{alpha:g}",
            "replications": f"{counts['true_welfare']} / {counts.get('uniform_coverage', 0)}",
            **{label: rate(figures, measure, floor) for measure, (label, floor) in FLOORS.items()},
            "bracket ÷ uniform width": width_ratio(figures),
            "learned rule recommended": rate(figures, "learned_recommended", ceiling=ceiling),
            "Wald, optimum": rate(figures, "wald_coverage"),
            "Wald, own welfare": rate(figures, "wald_true_welfare_coverage"),
            "regret": f"{figures['value'].get('regret', float('nan')):.3g}",
        }


def report(journal, plans):
    rows = []
    for name, plan in plans.items():
        if refusals := journal.refusals(plan):
            print(f"{name}: {len(refusals)} samples refused. The first: {refusals[0]}\n")
        if not (replications := journal.frame(plan)).empty:
            rows += table_rows(name, plan, replications)
    table = markdown_table(pd.DataFrame(rows))
    marks = {mark: table.count(mark) for mark in "✓~✗"}
    print(table, KEY, sep="\n\n")
    print(f"\n{marks['✓']} met, {marks['~']} within Monte Carlo error, {marks['✗']} missed.")
    return marks["✗"]


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--cells", type=lambda text: text.split(","), default=list(CELLS))
    parser.add_argument("--replications", type=int, default=500, help="the most in any cell")
    parser.add_argument("--uniform", type=int, default=200, help="how many get the bootstrap")
    parser.add_argument("--twin", type=lambda text: Path(text).absolute())
    parser.add_argument("--options", default="{}", help='study options as JSON: {"repeats": 5}')
    parser.add_argument("--journal", type=Path, default=Path("results/coverage.jsonl"))
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--report", action="store_true", help="run nothing")
    arguments = parser.parse_args()
    if unknown := set(arguments.cells) - set(CELLS):
        parser.error(f"unknown cells {sorted(unknown)}. Choose from {', '.join(CELLS)}.")
    journal, plans = Journal(arguments.journal), plan_cells(arguments)
    if not arguments.report:
        run(journal, list(plans.values()), arguments.workers)
    sys.exit(1 if report(journal, plans) else 0)


if __name__ == "__main__":
    main()
