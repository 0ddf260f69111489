"""The bounds on one gain as a hidden factor grows, with the measured covariates as a yardstick."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from alpha_ewm.evaluation.entries import Breakdown
from alpha_ewm.report.figures import canvas
from alpha_ewm.report.figures.canvas import Plot, labelled
from alpha_ewm.results.view import View

_COLOURS = (canvas.ORANGE, canvas.GREEN, canvas.PURPLE)
_TICKS = (1, 1.25, 1.5, 2, 3, 5, 10, 20, 50, 100, 300, 1000)


def _draw(view: View, found: Breakdown, axes: Axes) -> None:
    record, which = view.record, (found.name, found.baseline, found.alpha)
    answer = next((one.held_out for one in record.answers if one.name == found.name), None)
    gain = (answer or view.baselines[found.name, found.alpha]).gains[found.baseline]
    points = {1.0: (gain.gain, gain.gain, *gain.ci)} | {
        one.odds: (*one.bounds, *one.ci)
        for one in record.sensitivity
        if (one.name, one.baseline, one.alpha) == which
    }
    odds, (low, high, lowest, highest) = list(points), np.transpose(list(points.values()))
    band: dict[str, Any] = {"color": canvas.BLUE, "linewidth": 0}
    axes.fill_between(odds, low, high, alpha=0.45, label="bounds", **band)
    axes.fill_between(odds, lowest, highest, alpha=0.18, label=f"{view.level} interval", **band)
    axes.vlines(odds, lowest, highest, color=canvas.BLUE, linewidth=0.8)
    axes.axhline(0, color=canvas.GREY, linewidth=0.8)
    marked = [*odds, 1.25]
    if found.odds and found.odds > 1:
        axes.plot(found.odds, 0, "o", c=canvas.VERMILION, label=f"lost at {found.odds:.2f}")
        marked.append(found.odds)
    for one, colour, line in zip(record.covariate_odds, _COLOURS, ("--", "-.", ":"), strict=False):
        label = labelled(f"{one.covariate}: {one.odds:.2f}")
        axes.axvline(one.odds, color=colour, linestyle=line, linewidth=1.2, label=label)
        marked.append(one.odds)
    axes.set_xscale("log")
    ticks = canvas.spread([tick for tick in _TICKS if tick <= max(marked)], 6)
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.xaxis.set_minor_locator(NullLocator())
    canvas.number_axis(axes.yaxis)
    canvas.name_axes(axes, "Factor on the odds of treatment", view.gain_label)


def sensitivity_plots(view: View, found: Breakdown | None) -> list[Plot]:
    if found is None:
        return []
    whose = "treating everyone" if found.name == "treat_all" else "the rule"
    title = (
        f"What {whose} gains over {view.phrases(found.baseline).doing} at α = {found.alpha:g}, "
        "if a factor is hidden"
    )
    caption = "The bounds were computed at the upright blue lines, and are joined by straight ones."
    if view.record.covariate_odds:
        caption += " The broken lines mark how far the strongest measured covariates move the odds."
    return [Plot("sensitivity", title, f"{title}.", partial(_draw, view, found), caption)]
