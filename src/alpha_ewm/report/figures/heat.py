"""The page's heat maps as figures."""

from functools import partial

from matplotlib.axes import Axes
from matplotlib.colors import to_rgba

from alpha_ewm.report.figures import canvas
from alpha_ewm.report.figures.canvas import Plot
from alpha_ewm.report.tables.crosses import agreement_maps, loss_maps
from alpha_ewm.report.tables.table import Table
from alpha_ewm.results.view import View

_MOST_CRITERIA = 7


def _draw(table: Table, across: str, axes: Axes) -> None:
    shown = canvas.spread(range(len(table.rows)), _MOST_CRITERIA)
    cells = [[table.rows[i][j + 1] for j in shown] for i in shown]
    hues = {False: canvas.SKY, True: canvas.ORANGE}
    shades = [[to_rgba(hues[cell.second_hue], cell.shade) for cell in row] for row in cells]
    axes.pcolormesh(shades, edgecolors=canvas.PALE, linewidth=1)
    longest = max(len(line) for row in cells for cell in row for line in (cell.text, cell.note))
    size = min(9.0, 370 / len(shown) / longest)
    for i, row in enumerate(cells):
        for j, cell in enumerate(row):
            words = f"{cell.text}\n{cell.note}".strip()
            axes.text(j + 0.5, i + 0.5, words, ha="center", va="center", size=size, in_layout=False)
    names = [table.rows[j][0].text.removeprefix("α = ").replace("quantile ", "q ") for j in shown]
    middles = [index + 0.5 for index in range(len(shown))]
    axes.set_xticks(middles, names)
    axes.set_yticks(middles, names)
    axes.invert_yaxis()
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    canvas.name_axes(axes, across, f"{table.headings[0]} α")


def heat_plots(view: View) -> list[Plot]:
    losses = "Rule learned for α"
    if any(c.loss_pct is None for c in (*view.record.cross_alpha, *view.record.cross_criteria)):
        losses += f" (without %, a loss is in {view.unit or view.outcome})"
    return [
        Plot(
            f"{kind}-{policy_class}",
            table.title,
            f"Heat map. {table.title}.",
            partial(_draw, table, across),
            height=1.2 + 0.36 * min(len(table.rows), _MOST_CRITERIA),
        )
        for kind, maps, across in (
            ("cross-alpha", loss_maps(view), losses),
            ("agreement", agreement_maps(view), "Learned for α"),
        )
        for policy_class, table in maps.items()
    ]
