"""What every figure shares: its width, type, colours, and text that is never read as markup."""

import io
import math
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from threading import RLock
from typing import Any, TypeVar

from matplotlib import font_manager, style
from matplotlib.axes import Axes
from matplotlib.axis import Axis, YAxis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.backends.backend_pdf import FigureCanvasPdf
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from alpha_ewm.common.numerals import decimals_for, fixed

T = TypeVar("T")

# Shrunk to a phone's 360 pixels, 9-point type on this width is still 10 pixels high. In a
# journal's column of 90 mm it is over 7 points.
WIDTH = 4.4
LINE_HEIGHT = 0.16
DPI = 160

# Okabe and Ito's colours, which stay apart under every common kind of colour blindness.
BLUE, ORANGE, GREEN = "#0072B2", "#E69F00", "#009E73"
VERMILION, PURPLE, SKY = "#D55E00", "#CC79A7", "#56B4E9"
INK, GREY, PALE = "#1B1F24", "#6B7280", "#F1F2F4"

_OTHER_SCRIPTS = ("Noto Sans CJK JP", "Microsoft YaHei", "Malgun Gothic", "Arial Unicode MS")
_STYLE: dict[str, Any] = {
    "font.size": 9,
    "text.parse_math": False,
    "text.color": INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.axisbelow": True,
    "grid.color": "#E2E4E8",
    "lines.linewidth": 1.5,
    "lines.markersize": 4.5,
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
}
# matplotlib's settings are global, so two threads must not change them at once.
_SETTINGS_LOCK = RLock()


@cache
def _fonts() -> list[str]:
    installed = set(font_manager.get_font_names())
    return ["DejaVu Sans", *(name for name in _OTHER_SCRIPTS if name in installed)]


@contextmanager
def _house_style() -> Iterator[None]:
    settings = _STYLE | {"font.family": _fonts()}
    with _SETTINGS_LOCK, style.context(settings, after_reset=True), warnings.catch_warnings():
        # The page gives every name as text too, so a letter that no font has costs little.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        yield


class _Picture(Figure):
    """A figure that a notebook can show although pyplot never saw it."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        with _house_style():
            FigureCanvasAgg(self).print_png(buffer, pil_kwargs={"compress_level": 3})
        return buffer.getvalue()


@dataclass(frozen=True)
class Plot:
    """A figure that is not drawn until it is asked for."""

    name: str
    title: str
    alt: str
    """What it shows, for a reader who cannot see it."""
    draw: Callable[[Axes], None]
    caption: str = ""
    policy: str | None = None
    height: float = 2.9
    """In inches, without the title and the legend."""

    def figure(self) -> _Picture:
        with _house_style():
            title = wrap(self.title, 44, 4)
            figure = _Picture(dpi=DPI, layout="constrained")
            figure.suptitle(title, x=0.015, ha="left", size=10, weight="bold")
            axes = figure.add_subplot()
            self.draw(axes)
            lines = 1.2 * lines_in(title) + _add_legend(figure, axes)
            figure.set_size_inches(WIDTH, self.height + LINE_HEIGHT * lines)
        return figure

    def png(self) -> bytes:
        return self.figure()._repr_png_()

    def files(self) -> dict[str, bytes]:
        """As PNG and as vector PDF, by the file's ending. The same record gives the same bytes.

        The PDF's fonts are outlines of Type 3, since TrueType takes five times as long to embed.
        """
        figure, pdf = self.figure(), io.BytesIO()
        png = figure._repr_png_()
        figure.set_layout_engine(None)  # It is laid out, which takes half of the time.
        with _house_style():
            FigureCanvasPdf(figure).print_pdf(pdf, metadata={"CreationDate": None})
        return {"png": png, "pdf": pdf.getvalue()}


def _add_legend(figure: Figure, axes: Axes) -> float:
    """Put the legend under the plot, where it hides nothing, and return its height in lines."""
    handles, labels = axes.get_legend_handles_labels()
    if not handles:
        return 0
    labels = [wrap(label.strip(), 46, 3) for label in labels]
    longest = max(len(line) for label in labels for line in label.splitlines())
    columns = min(max(56 // (longest + 7), 1), len(labels))
    figure.legend(handles, labels, loc="outside lower center", ncols=columns)
    return 0.8 + 1.2 * math.ceil(sum(map(lines_in, labels)) / columns)


def labelled(text: str) -> str:
    """A legend's label. matplotlib would hide one that starts with "_", as a user's column may."""
    return f" {text}"


def wrap(text: str, width: int, most_lines: int = 4) -> str:
    """Break at spaces and inside names like a_b; if that is too long, leave out the middle."""
    pieces = re.findall(
        rf"[^\s_]{{1,{width}}} |[^\s_]{{1,{width - 1}}}.?|[ _]", " ".join(text.split())
    )
    lines = [""]
    for piece in pieces:
        if len(lines[-1] + piece.rstrip()) > width:
            lines.append("")
        lines[-1] += piece
    if len(lines) > most_lines:
        # Long names in one file tend to differ at their ends.
        lines = [*lines[: most_lines - 1], "…" + "".join(lines)[1 - width :]]
    return "\n".join(line.rstrip() for line in lines)


def lines_in(text: str) -> int:
    return text.count("\n") + 1


def name_axes(axes: Axes, x: str, y: str = "") -> None:
    axes.set_xlabel(wrap(x, 32, 4))
    axes.set_ylabel(wrap(y, 27, 4))


def tick_label(value: float, step: float) -> str:
    """With the decimals of a step of 1, 2 or 5 times a power of ten."""
    return "0" if abs(value) < step / 2 else fixed(value, decimals_for(1.01 * step) - 1)


def number_axis(axis: Axis) -> None:
    """Few ticks, in full: an offset or a power of ten in the corner is easily missed."""
    axis.set_major_locator(MaxNLocator(6 if isinstance(axis, YAxis) else 4, steps=[1, 2, 5, 10]))

    def label(value: float, _: int) -> str:
        first, second = axis.get_majorticklocs()[:2]
        return tick_label(value, second - first)

    axis.set_major_formatter(FuncFormatter(label))
    axis.grid(True)


def percent_axis(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda share, _: f"{round(100 * share, 6):g}%"))


def name_rows(axes: Axes, names: Sequence[str]) -> None:
    """One row for each name, from the top."""
    axes.set_yticks(range(len(names)), [wrap(name, 26) for name in names])
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    for row in range(1, len(names)):
        axes.axhline(row - 0.5, color=_STYLE["grid.color"], linewidth=0.6)


def rows_height(names: Sequence[str], least: float) -> float:
    tallest = max(lines_in(wrap(name, 26)) for name in names)
    return 0.8 + len(names) * max(LINE_HEIGHT * tallest + 0.04, least)


def spread(items: Sequence[T], most: int) -> list[T]:
    """At most so many of the items, evenly spaced from the first to the last."""
    if len(items) <= most:
        return list(items)
    return [items[round(step * (len(items) - 1) / (most - 1))] for step in range(most)]
