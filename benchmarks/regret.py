"""Does leaning the search on the outcome models lower regret? Paired on the same samples.

python benchmarks/regret.py [--replications 60] [--policy-class linear]
"""

import argparse
from pathlib import Path

import pandas as pd

from alpha_ewm.common.progress import track
from alpha_ewm.simulation.cell import SimulationCell
from alpha_ewm.simulation.journal import Journal, Plan
from alpha_ewm.simulation.output import markdown_table

DESIGNS = ("illustrative", "tau1", "tau2", "confounded", "clustered", "skewed")
VARIANTS = {"paper": {}, "shrinkage 0.7": {"shrinkage": 0.7}, "plug_in": {"score": "plug_in"}}


def table_rows(design, frames):
    for alpha in (0.25, 1.0):
        at = {name: f[f["alpha"] == alpha].set_index("replication") for name, f in frames.items()}
        paper = at.pop("paper")
        regret = (paper["optimum"] - paper["true_welfare"]).mean()
        row = {"design": design, "α": f"{alpha:g}", "regret, paper's estimator": f"{regret:.3f}"}
        for name, frame in at.items():
            change = 100 * (paper["true_welfare"] - frame["true_welfare"]) / regret
            low, high = frame["held_out_low"], frame["held_out_high"]
            row[f"{name}: change, %"] = f"{change.mean():+.0f} ({change.sem():.0f})"
            row[f"{name}: covered, %"] = (
                f"{100 * frame['true_welfare'].between(low, high).mean():.0f}"
            )
        yield row


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--replications", type=int, default=60)
    parser.add_argument("--policy-class", default="linear")
    parser.add_argument("--journal", type=Path, default=Path("results/regret.jsonl"))
    arguments = parser.parse_args()
    options = {"alphas": [0.25, 1.0], "policy_classes": [arguments.policy_class]}
    plans = {
        (design, name): Plan(
            SimulationCell(design, 1000, options | variant), arguments.replications
        )
        for design in DESIGNS
        for name, variant in VARIANTS.items()
    }
    journal = Journal(arguments.journal)
    jobs = journal.pending(list(plans.values()))
    with track("Replications", len(jobs)) as advance:
        for job in jobs:
            journal.add(job.run())
            advance()
    rows = []
    for design in DESIGNS:
        rows += table_rows(design, {name: journal.frame(plans[design, name]) for name in VARIANTS})
    print(markdown_table(pd.DataFrame(rows)))


if __name__ == "__main__":
    main()
