"""Welfare and gains against α, held out beside in sample; and welfare against the budget."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from matplotlib.axes import Axes

from alpha_ewm.common.entry import Interval
from alpha_ewm.common.numbers import significant, stated_percent
from alpha_ewm.evaluation.entries import Evaluation
from alpha_ewm.report.figures import canvas
from alpha_ewm.report.figures.canvas import Plot, labelled
from alpha_ewm.report.figures.series import Look, baseline_looks, class_looks
from alpha_ewm.results.view import View, people

_MOST_BANDS = 3


@dataclass(frozen=True)
class _Point:
    x: float
    y: float
    ci: Interval | None = None


@dataclass(frozen=True)
class _Series:
    look: Look
    points: Sequence[_Point]


def _gain(view: View, found: Evaluation, alpha: float) -> _Point:
    gain = found.gains.get(view.reference(alpha))
    return _Point(alpha, gain.gain, gain.ci) if gain else _Point(alpha, 0.0)


def _series(view: View, *, gains: bool, in_sample: bool) -> list[_Series]:
    def held_out(found: Evaluation, alpha: float) -> _Point:
        return _gain(view, found, alpha) if gains else _Point(alpha, found.welfare, found.ci)

    series = [
        _Series(look, [held_out(view.baselines[name, alpha], alpha) for alpha in view.alphas])
        for name, look in baseline_looks(view).items()
    ]
    for name, look in class_looks(view).items():
        rules = view.rules_of(name)
        if not in_sample:
            points = [held_out(rule.held_out, rule.alpha) for rule in rules]
        elif gains:
            points = [_Point(r.alpha, r.in_sample.gains[view.reference(r.alpha)]) for r in rules]
        else:
            points = [_Point(r.alpha, r.in_sample.welfare, r.in_sample.wald) for r in rules]
        series.append(_Series(look | {"markerfacecolor": "white"} if in_sample else look, points))
    return series


def _limits(series: Sequence[_Series]) -> Interval:
    values = [value for one in series for p in one.points for value in (p.y, *(p.ci or ()))]
    margin = 0.06 * (max(values) - min(values)) or 0.1 * abs(values[0]) or 1.0
    return min(values) - margin, max(values) + margin


def _draw_series(
    axes: Axes,
    series: Sequence[_Series],
    *,
    bands: bool,
    tick: Callable[[float], str] = stated_percent,
) -> None:
    """Intervals as bands, or as whiskers set slightly apart where bands would hide each other."""
    xs = sorted({point.x for one in series for point in one.points})
    width = xs[-1] - xs[0] or 1.0
    bands = bands and len(xs) > 1 and len(series) <= _MOST_BANDS
    step = 0 if bands else width * (min(0.014, 0.06 / len(series)) if len(xs) > 1 else 0.1)
    for index, one in enumerate(series):
        x = [point.x + step * (index - (len(series) - 1) / 2) for point in one.points]
        axes.plot(x, [point.y for point in one.points], zorder=3, **one.look)
        low, high = zip(*(point.ci or (point.y, point.y) for point in one.points), strict=True)
        if bands:
            axes.fill_between(x, low, high, color=one.look["color"], alpha=0.18, linewidth=0)
        else:
            axes.vlines(x, low, high, color=one.look["color"], alpha=0.65, linewidth=1.1)
    ticks = xs[:1]
    for value in xs[1:]:
        if value - ticks[-1] > 0.13 * width:
            ticks.append(value)
    axes.set_xticks(ticks, [*map(tick, ticks)])
    axes.margins(x=0.05 if len(xs) > 1 else 0.5)
    canvas.number_axis(axes.yaxis)


def _welfare_label(view: View) -> str:
    return f"Their mean {view.measure}" + (", lower is better" if view.lower_is_better else "")


def _draw(view: View, axes: Axes, *, gains: bool, in_sample: bool) -> None:
    both = {basis: _series(view, gains=gains, in_sample=basis) for basis in (False, True)}
    _draw_series(axes, both[in_sample], bands=not gains)
    axes.set_ylim(_limits(both[False] + both[True]))
    label = view.gain_label if gains else _welfare_label(view)
    canvas.name_axes(axes, "Worst-off share α", label)
    if gains:
        axes.axhline(0, color=canvas.GREY, linewidth=0.8)
    if in_sample:
        axes.set_facecolor(canvas.PALE)


def _spoken(view: View, *, gains: bool, in_sample: bool) -> str:
    """The ends of each learned class's line, for the alternative text."""
    return " ".join(
        f"{one.look['label'].strip()}: "
        + ", ".join(f"{view.amount(p.y, p.x)} at α = {p.x:g}" for p in canvas.spread(one.points, 2))
        + "."
        for one in _series(view, gains=gains, in_sample=in_sample)
    )


def welfare_plots(view: View) -> list[Plot]:
    plots = []
    for gains, name, subject in (
        (False, "welfare", "welfare of the worst-off"),
        (True, "gain", "gain over the best baseline"),
    ):
        for in_sample, basis in ((False, "held-out"), (True, "in-sample")):
            title = f"{'In sample' if in_sample else 'Held out'}: {subject}"
            caption = f"What new people can expect, with {view.level} intervals."
            if in_sample:
                caption = "Flattering: these rows chose the rules. Do not quote."
            plots.append(
                Plot(
                    f"{name}-{basis}",
                    title,
                    f"{title}, against α. {_spoken(view, gains=gains, in_sample=in_sample)}",
                    partial(_draw, view, gains=gains, in_sample=in_sample),
                    caption,
                )
            )
    return plots


def _draw_budget(view: View, alpha: float, axes: Axes) -> None:
    points = sorted(
        (p for p in view.record.budget_curve if p.alpha == alpha), key=lambda p: p.budget
    )
    lottery = {p.budget: _Point(p.budget, p.lottery.welfare, p.lottery.ci) for p in points}
    look = {
        "label": labelled("best lottery" if view.arms else "lottery"),
        "color": canvas.INK,
        "marker": "x",
        "linestyle": "-.",
    }
    series = [_Series(look, list(lottery.values()))]
    for name, look in class_looks(view).items():
        if own := [p for p in points if p.policy_class == name]:
            line = [_Point(p.budget, p.held_out.welfare, p.held_out.ci) for p in own]
            series.append(_Series(look, line))
    _draw_series(axes, series, bands=True, tick=significant if view.has_costs else stated_percent)
    across = "Spending per person" if view.has_costs else "Largest share treated (budget)"
    canvas.name_axes(axes, across, _welfare_label(view))


def budget_plots(view: View) -> list[Plot]:
    return [
        Plot(
            f"budget-{alpha:g}",
            f"Held out: welfare by budget, {people(alpha).lower()}",
            f"Held-out welfare at α = {alpha:g} against the budget, for each class of rule and for "
            "a lottery. The table below has the figures.",
            partial(_draw_budget, view, alpha),
            f"With {view.level} intervals.",
        )
        for alpha in sorted({point.alpha for point in view.record.budget_curve})
    ]
