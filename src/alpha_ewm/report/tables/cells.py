"""The kinds of cell that the tables are made of."""

from alpha_ewm.common.entry import Interval
from alpha_ewm.common.numbers import MISSING, fixed, percent, significant
from alpha_ewm.evaluation.entries import Gain, Welfare
from alpha_ewm.report.tables.table import Cell
from alpha_ewm.results.view import View

BLANK = Cell(MISSING)


def text(words: str, value: str | None = None) -> Cell:
    return Cell(words, {"": words if value is None else value}, numeric=False)


def rule(view: View, name: str) -> Cell:
    return text(view.label(name), name)


def flag(value: bool, yes: str = "yes", no: str = "no") -> Cell:
    return Cell(yes if value else no, {"": value}, numeric=False)


def stated(value: float) -> Cell:
    """A number that the user chose."""
    return Cell(f"{value:g}", {"": value})


def number(value: float | None, decimals: int = 0) -> Cell:
    return Cell(MISSING if value is None else fixed(value, decimals), {"": value})


def share(value: float | None, decimals: int = 0) -> Cell:
    return Cell(MISSING if value is None else percent(value, decimals), {"": value})


def money(value: float | None) -> Cell:
    return Cell(MISSING if value is None else significant(value), {"": value})


def amount(view: View, value: float | None, alpha: float | None = None) -> Cell:
    return Cell(MISSING if value is None else view.amount(value, alpha), {"": value})


def interval(view: View, limits: Interval | None, alpha: float | None) -> Cell:
    if limits is None:
        return Cell(MISSING, {"_low": None, "_high": None})
    return Cell(view.span(limits, alpha), {"_low": limits[0], "_high": limits[1]})


def estimate(view: View, found: Welfare | Gain | None, alpha: float | None = None) -> Cell:
    """A figure with its interval under it."""
    if found is None:
        return Cell(MISSING, dict.fromkeys(("", "_se", "_low", "_high")))
    value = found.gain if isinstance(found, Gain) else found.welfare
    limits = interval(view, found.ci, alpha)
    values = {"": value, "_se": found.se, **limits.values}
    return Cell(view.amount(value, alpha), values, note=limits.text)
