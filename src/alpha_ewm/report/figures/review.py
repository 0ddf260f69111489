"""A saved rule's gains: as its own study promised them, and as a later one found them."""

from functools import partial

from matplotlib.axes import Axes

from alpha_ewm.report.figures import canvas
from alpha_ewm.report.figures.canvas import Plot
from alpha_ewm.results.decisions import goals
from alpha_ewm.results.review import Review

_MOST_BASELINES = 6


def _draw(review: Review, names: list[str], axes: Axes) -> None:
    view, then = review.view, review.then(review.alpha)
    series = [("found here", review.now(review.alpha).gains, canvas.BLUE, "o", 0.14 * bool(then))]
    if then:
        series.insert(0, ("promised", then.gains, canvas.ORANGE, "s", -0.14))
    for label, gains, colour, marker, shift in series:
        rows = [(at + shift, gains[name]) for at, name in enumerate(names) if name in gains]
        for height, gain in rows:
            axes.plot(gain.ci, [height] * 2, color=colour)
        axes.plot([g.gain for _, g in rows], [h for h, _ in rows], marker, c=colour, label=label)
    axes.axvline(0, color=canvas.GREY, linewidth=0.8)
    canvas.name_rows(axes, [f"over {view.phrases(name).doing}" for name in names])
    canvas.number_axis(axes.xaxis)
    canvas.name_axes(axes, view.gain_label)


def promise_plots(review: Review) -> list[Plot]:
    names = review.others(review.alpha)[:_MOST_BASELINES]
    title = f"What the rule gains for {goals([review.alpha])}"
    caption = f"The lines are {review.view.level} intervals."
    draw, height = partial(_draw, review, names), 0.9 + 0.5 * len(names)
    return [Plot("promise", title, f"{title}, over each baseline.", draw, caption, height=height)]
