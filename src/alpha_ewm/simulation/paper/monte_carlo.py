"""The paper's simulation tables: linear rules on the twin of JTPA, and on τ1 and τ2."""

from pathlib import Path

import numpy as np
import pandas as pd

from alpha_ewm.simulation.cell import Cell
from alpha_ewm.simulation.journal import Plan
from alpha_ewm.simulation.paper import published
from alpha_ewm.simulation.paper.published import ALPHAS
from alpha_ewm.study.simulating import ReplicateOptions

MEASURES = {
    "optimum": "truth",
    "share_treated": "treated",
    "bias": "bias",
    "variance": "variance",
    "mse": "MSE",
    "wald_coverage": "Wald covers",
    "held_out_coverage": "held-out covers",
}


def plan_tables(options: ReplicateOptions, twin: Path) -> list[Plan]:
    features = published.FEATURES["linear"]
    method = {"alphas": ALPHAS, "policy_classes": ["linear"]}
    sources = {twin: method | {"policy_features": features}, "tau1": method, "tau2": method}
    return [
        Plan(Cell(source, rows, study, options.seed), options.replications)  # type: ignore[arg-type]
        for source, study in sources.items()
        for rows in options.rows
    ]


def simulation_table(summary: pd.DataFrame) -> pd.DataFrame:
    """The measures that the paper reports, and the held-out coverage, with its figures if any."""
    table = summary[summary["measure"].isin(MEASURES)].drop(columns="policy_class")
    paper = [_published(r.design, r.rows, r.alpha, r.measure) for r in table.itertuples()]
    return table.assign(paper=paper).reset_index(drop=True)


def _published(design: str, rows: int, alpha: float, measure: str) -> float:
    design = design if design in published.OPTIMA else "twin"
    optima, at = published.OPTIMA[design], ALPHAS.index(alpha)
    if at >= len(optima):
        return np.nan
    if measure == "optimum":
        return optima[at]
    if design == "twin" and measure in published.TWIN_STUDY and rows in published.TWIN_ROWS:
        return published.TWIN_STUDY[measure][at][published.TWIN_ROWS.index(rows)]
    return np.nan
