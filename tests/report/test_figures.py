from itertools import combinations

import matplotlib as mpl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.lines import Line2D
from matplotlib.text import Text

from alpha_ewm import InputError
from alpha_ewm.report.figures.canvas import wrap
from alpha_ewm.report.figures.plan import plan_plots
from alpha_ewm.report.view import View
from alpha_ewm.results import figure_files
from tests.report.samples import INCUMBENT, MATHS, SCRIPT


@pytest.fixture(scope="module")
def lettering(awkward, results):
    """For each figure, the texts that reach the canvas, with whether they were set as formulas."""
    drawn, draw_text, found = [], RendererAgg.draw_text, {}

    def recorded(renderer, context, x, y, words, *args, ismath=False, **options):
        drawn.append((words, ismath))
        draw_text(renderer, context, x, y, words, *args, ismath=ismath, **options)

    figures = awkward.plots() | {"three α": results.plots("gain-held-out")["gain-held-out"]}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(RendererAgg, "draw_text", recorded)
        for name, figure in figures.items():
            # Drawn under matplotlib's own settings, as when a user calls savefig.
            FigureCanvasAgg(figure).draw()
            found[name] = figure, drawn.copy()
            drawn.clear()
    return found


def labels(figure):
    (axes,) = figure.axes
    texts = [*figure.texts, *axes.texts, *(t for legend in figure.legends for t in legend.texts)]
    for axis in (axes.xaxis, axes.yaxis) if axes.axison else ():
        low, high = sorted(axis.get_view_interval())
        ticks = zip(axis.get_majorticklocs(), axis.get_majorticklabels(), strict=True)
        texts += [axis.label, *(label for at, label in ticks if low <= at <= high)]
    return [(text.get_text(), text.get_window_extent()) for text in texts if text.get_text()]


def test_no_label_is_cut_off_or_overlaps_another(lettering):
    for name, (figure, _) in lettering.items():
        found, frame = labels(figure), figure.bbox.padded(1)
        for words, box in found:
            assert all(frame.contains(*corner) for corner in box.corners()), (name, words)
        for (first, one), (second, other) in combinations(found, 2):
            assert not one.padded(-1).overlaps(other.padded(-1)), (name, first, second)


def test_type_is_six_points_or_more_in_a_journals_column(lettering):
    for name, (figure, _) in lettering.items():
        sizes = [text.get_fontsize() for text in figure.findobj(Text) if text.get_text()]
        assert min(sizes) * 90 / 25.4 / figure.get_figwidth() > 6, name


def test_no_two_entries_of_a_legend_differ_by_colour_alone(lettering):
    for name, (figure, _) in lettering.items():
        lines = [
            one for one in figure.axes[0].get_legend_handles_labels()[0] if type(one) is Line2D
        ]
        looks = [(one.get_marker(), one.get_linestyle(), one.get_linewidth()) for one in lines]
        assert len(set(looks)) == len(looks), name


def test_each_figure_is_also_a_vector_pdf_that_a_rebuild_leaves_as_it_is(saved, results):
    pictures = {path.stem for path in figure_files(saved)}
    assert pictures == {path.stem for path in saved.glob("figures/*.pdf")}
    assert {path.suffix for path in figure_files(saved)} == {".png"}
    for path in saved.glob("figures/*.pdf"):
        content = path.read_bytes()
        assert content.startswith(b"%PDF")
        assert b"/Subtype /Image" not in content, path.name
    [plot] = plan_plots(View(results.record))["ranks"]
    assert plot.files()["pdf"] == (saved / f"figures/{plot.name}.pdf").read_bytes()


def test_awkward_names_are_drawn_as_text(lettering):
    drawn = [entry for _, entries in lettering.values() for entry in entries]
    assert not any(is_formula for _, is_formula in drawn)
    assert {SCRIPT, MATHS, INCUMBENT} <= {words for words, _ in drawn}


def test_held_out_and_in_sample_plots_share_a_scale_and_draw_their_own_figures(results):
    held_out, in_sample = (
        figure.axes[0] for figure in results.plots("welfare-held-out", "welfare-in-sample").values()
    )
    assert held_out.get_ylim() == in_sample.get_ylim()
    assert "simulated dollars" in held_out.get_ylabel().replace("\n", " ")
    rules = results.record.policies
    assert list(held_out.lines[-1].get_ydata()) == [rule.held_out.welfare for rule in rules]
    assert list(in_sample.lines[-1].get_ydata()) == [rule.in_sample.welfare for rule in rules]


def test_a_fall_is_drawn_as_a_gain_when_lower_is_better(awkward, lettering):
    (rule,) = awkward.record.policies
    lines = {
        line.get_label().strip(): line for line in lettering["lorenz-gains-tree"][0].axes[0].lines
    }
    at_half = dict(lines["α = 0.5"].get_xydata())[0.5]
    assert at_half == pytest.approx(0.5 * rule.held_out.gains["treat_none"].gain)
    assert at_half > 0


def test_a_users_matplotlib_settings_are_neither_used_nor_changed(results):
    with mpl.rc_context({"text.usetex": True, "font.size": 30}):
        image = results.plots("overlap")["overlap"]._repr_png_()
        assert mpl.rcParams["font.size"] == 30
    assert image == results.plots("overlap")["overlap"]._repr_png_()


def test_an_unknown_figure_is_refused_with_the_nearest_name(results):
    with pytest.raises(InputError, match='Did you mean "overlap"'):
        results.plots("overlaps")


@given(st.text("ab_ ", max_size=80), st.integers(8, 30))
def test_wrapping_keeps_every_letter_within_the_width(text, width):
    wrapped = wrap(text, width, 99)
    assert "".join(wrapped.split()) == "".join(text.split())
    assert all(len(line) <= width for line in wrapped.splitlines())
