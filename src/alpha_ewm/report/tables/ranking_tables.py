"""Tables of the cards: their lines, their areas and their curves."""

from collections.abc import Sequence

from alpha_ewm.evaluation.entries import InForce, Ranking
from alpha_ewm.report.ranking_brief import rival_label
from alpha_ewm.report.tables import cells
from alpha_ewm.report.tables.report_table import ReportTable
from alpha_ewm.report.view import View


def cards_table(view: View, rankings: Sequence[Ranking | InForce] = ()) -> ReportTable:
    points = {f"points_{arm}": arm for arm in view.arms[1:]} or {"points": "Points"}
    rows = [
        [cells.stated(one.alpha), cells.text(line.condition), *map(cells.number, line.points)]
        for one in rankings or view.record.rankings
        for line in one.lines
    ]
    return ReportTable("The cards", {"alpha": "α", "condition": "Who", **points}, rows)


def areas_table(view: View) -> ReportTable:
    rows = [
        [
            cells.stated(one.alpha),
            cells.text(rival_label(name), name),
            cells.estimate(view, gain, one.alpha),
            cells.flag(gain.is_shown),
        ]
        for one in view.record.rankings
        for name, gain in one.area.items()
        if (name, one.alpha) != ("impact", 1)
    ]
    note = (
        f"{view.gain_label} for the worst-off share α, on held-out rows, with {view.level} "
        "intervals. It is the mean of the card's lead at shares from 10% to 90%."
    )
    columns = {"alpha": "α", "over": "Over", "area": "The card's mean lead", "shown": "Shown"}
    return ReportTable("What each card is worth", columns, rows, note)


def curves_table(view: View) -> ReportTable:
    rankings = view.record.rankings
    rivals = {f"over_{name}": name for one in rankings for name in one.curve[0].gains}
    rows = (
        {
            "alpha": cells.stated(one.alpha),
            "share": cells.share(point.share),
            "spend": cells.money(point.spend),
        }
        | {key: cells.estimate(view, point.gains[name], one.alpha) for key, name in rivals.items()}
        for one in rankings
        for point in one.curve
    )
    means = "money" if any(one.per_cost for one in rankings) else "places"
    return ReportTable.of(
        "Each card's gain at every share",
        rows,
        f"{view.gain_label} for the worst-off share α, on held-out rows, with {view.level} "
        "intervals.",
        alpha="α",
        share=f"Share of the {means}",
        **({"spend": "Cost per person"} if view.has_costs else {}),
        **{key: f"Over {rival_label(name)}" for key, name in rivals.items()},
    )
