"""The findings of a Monte Carlo study: as files, as a figure and as a table for people."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from alpha_ewm.common.numbers import MISSING, decimals_for, fixed, significant
from alpha_ewm.errors import InputError
from alpha_ewm.simulation.drawing import COLOURS, panels
from alpha_ewm.simulation.files import write_csv, write_figure
from alpha_ewm.simulation.journal import Journal, Plan
from alpha_ewm.simulation.summary import summarise

SIMULATION_FILES = ("summary.csv", "replications.csv", "regret.png")

_LABELS = {
    "optimum": "best welfare in the class",
    "true_welfare": "true welfare of the learned rule",
    "true_gain_treat_none": "  its gain over treating no one",
    "true_gain_treat_all": "  its gain over treating everyone",
    "true_gain_lottery": "  its gain over a lottery",
    "regret": "  its regret",
    "share_treated": "  its share treated",
    "learned_recommended": "a learned rule is recommended",
    "recommended_regret": "regret of the recommendation",
    "root_vc_over_n": "√(VC/n)",
    "regret_bound": "Theorem 4.1 bound on regret",
    "bias": "in-sample estimate: bias",
    "variance": "  variance",
    "mse": "  MSE",
    "held_out_bias": "held-out estimate: bias",
}
_INTERVALS = {
    "held_out": "held-out interval covers the rule's welfare",
    "gain_treat_none": "gain over treating no one is covered",
    "gain_treat_all": "gain over treating everyone is covered",
    "gain_lottery": "gain over a lottery is covered",
    "bracket": "bracket covers the best welfare",
    "uniform": "uniform interval covers the best welfare",
    "wald": "Wald interval covers the best welfare",
    "wald_true_welfare": "  and the rule's welfare",
    "treat_none": "welfare of treating no one is covered",
    "treat_all": "welfare of treating everyone is covered",
    "lottery": "welfare of a lottery is covered",
}
_LINES = _LABELS | {
    f"{name}_{part}": text
    for name, label in _INTERVALS.items()
    for part, text in (("coverage", label), ("width", "  width"))
}


@dataclass(frozen=True)
class Simulation:
    summary: pd.DataFrame
    """A row for each design, size, class, α and measure."""
    replications: pd.DataFrame
    warnings: tuple[str, ...]

    def save(self, folder: Path) -> list[Path]:
        summary, replications, regret = (folder / name for name in SIMULATION_FILES)
        return [
            write_csv(self.summary, summary),
            write_csv(self.replications, replications),
            write_figure(regret_figure(self.summary), regret),
        ]

    def tables(self) -> Iterator[tuple[str, pd.DataFrame]]:
        """A title and a table of text for each design, class and α, with a column for each size."""
        for (design, policy_class, alpha), cells in self.summary.groupby(
            ["design", "policy_class", "alpha"], sort=False
        ):
            text = cells.assign(text=[format_figure(row) for row in cells.itertuples()])
            wide = text.pivot(index="measure", columns="rows", values="text")
            wide = wide.loc[[name for name in _LINES if name in wide.index]].fillna(MISSING)
            wide.columns = [f"n = {rows:,}" for rows in wide.columns]
            wide.insert(0, "", [_LINES[name] for name in wide.index])
            yield f"{design}, {policy_class} rules, α = {alpha:g}", wide


def gather(journal: Journal, plans: Sequence[Plan]) -> Simulation:
    """What the journal holds for these plans."""
    notes: list[str] = []
    for plan in plans:
        design = plan.cell.design
        notes += design.notes
        if refusals := journal.refusals(plan):
            notes.append(
                f"{len(refusals)} of {plan.replications} samples of {plan.cell.rows:,} rows from "
                f"{design.name} were refused, and the figures leave them out. The first: "
                f"{refusals[0]}"
            )
    replications = pd.concat([journal.frame(plan) for plan in plans], ignore_index=True)
    if replications.empty:
        raise InputError("\n".join(["no sample could be used.", *notes]))
    return Simulation(summarise(replications), replications, tuple(dict.fromkeys(notes)))


def format_figure(figure: pd.Series) -> str:
    """A row of the summary: its value, and its Monte Carlo error in brackets."""
    value, error = figure.value, figure.mc_error
    if figure.measure.endswith(("coverage", "share_treated", "learned_recommended")):
        # At 0% or 100% the standard error is zero, and only the count says how sure that is.
        doubt = f"({100 * error:.1f})" if error > 0 else f"of {figure.replications}"
        return f"{value:.1%} {doubt}"
    if not error > 1e-9 * abs(value):
        return significant(value, 5 if figure.measure == "optimum" else 3)
    return f"{fixed(value, decimals_for(error))} ({fixed(error, decimals_for(error))})"


def regret_figure(summary: pd.DataFrame) -> Figure:
    groups = list(summary.groupby(["design", "policy_class"], sort=False))
    figure, axes = panels(len(groups), columns=3, width=4.8)
    for panel, ((design, policy_class), cells) in zip(axes, groups, strict=True):
        panel.set_title(f"{design}, {policy_class} rules", parse_math=False)
        _draw_regret(panel, cells[cells["measure"] == "regret"], sorted(set(cells["rows"])))
    return figure


def _draw_regret(panel: Axes, regrets: pd.DataFrame, sizes: list[int]) -> None:
    # Where all rules tie, what is left of the regret is rounding.
    regrets = regrets[regrets["value"] > 1e-9]
    if regrets.empty:
        panel.text(0.5, 0.5, "no regret to show:\nit is zero or unknown", ha="center")
        panel.set_axis_off()
        return
    for index, (alpha, points) in enumerate(regrets.groupby("alpha")):
        rows, regret = points["rows"].to_numpy(), points["value"].to_numpy()
        colour, half_width = COLOURS[index % len(COLOURS)], 1.96 * points["mc_error"]
        panel.errorbar(rows, regret, half_width, marker="o", color=colour, label=f"α = {alpha:g}")
        panel.plot(rows, regret[0] * np.sqrt(rows[0] / rows), "--", color=colour, linewidth=1)
    panel.plot([], [], "--", color="0.4", linewidth=1, label="√(VC/n), scaled to the first size")
    panel.set(xscale="log", xlabel="sample size n", ylabel="true regret, with 95% limits")
    panel.set_ylim(bottom=0)
    panel.set_xticks(sizes, [f"{size:,}" for size in sizes])
    panel.minorticks_off()
    panel.legend(frameon=False, fontsize="small")
