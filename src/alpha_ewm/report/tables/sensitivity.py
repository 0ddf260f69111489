"""Tables on hidden confounding."""

from alpha_ewm.report.tables import cells
from alpha_ewm.report.tables.table import Table
from alpha_ewm.results.view import View

_WHICH = {"alpha": "α", "name": "Rule", "baseline": "Over"}


def _label(view: View, name: str) -> str:
    return view.label(name) if name in view.baseline_names else "the answer"


def bounds_table(view: View) -> Table:
    rows = [
        [
            cells.stated(one.alpha),
            cells.text(_label(view, one.name), one.name),
            cells.rule(view, one.baseline),
            cells.stated(one.odds),
            cells.interval(view, one.bounds, one.alpha),
            cells.interval(view, one.ci, one.alpha),
        ]
        for one in sorted(view.record.sensitivity, key=lambda one: one.alpha)
    ]
    columns = {"odds": "Odds", "bounds": "Bounds on the gain", "ci": f"{view.level} interval"}
    return Table("Gains under hidden confounding", _WHICH | columns, rows)


def breakdown_table(view: View) -> Table:
    rows = [
        [
            cells.stated(one.alpha),
            cells.text(_label(view, one.name), one.name),
            cells.rule(view, one.baseline),
            cells.number(one.odds, 2),
        ]
        for one in sorted(view.record.breakdown, key=lambda one: one.alpha)
    ]
    note = "1 means that the gain is not shown to begin with, and a dash that it outlasts 100."
    return Table(
        "The odds at which a gain is no longer shown", _WHICH | {"odds": "Odds"}, rows, note
    )


def covariate_odds_table(view: View) -> Table:
    rows = [[cells.text(c.covariate), cells.number(c.odds, 2)] for c in view.record.covariate_odds]
    note = "Beyond what the others tell, and for 19 people in 20 at most."
    columns = {"covariate": "Covariate", "odds": "Odds"}
    return Table("How far each covariate moves the odds of treatment", columns, rows, note)
