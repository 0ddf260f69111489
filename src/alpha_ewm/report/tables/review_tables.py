"""Tables on a saved rule that a later study has judged."""

from alpha_ewm.common.numerals import percent, significant
from alpha_ewm.report.review import Review
from alpha_ewm.report.tables import cells
from alpha_ewm.report.tables.report_table import Cell, ReportTable
from alpha_ewm.report.view import View


def promise_table(view: View) -> ReportTable:
    review, rows = Review(view), []
    for alpha in view.alphas:
        now, then = review.now(alpha).held_out, review.then(alpha)
        figures = {
            "Share treated": (
                cells.share(then.share_treated if then else None),
                cells.share(now.share_treated),
            ),
            "Welfare": (cells.estimate(view, then, alpha), cells.estimate(view, now, alpha)),
        }
        for name in review.others(alpha):
            gain = now.gains[name]
            promised = cells.estimate(view, then.gains.get(name) if then else None, alpha)
            figures[f"Gain over {view.phrases(name).doing}"] = (
                promised,
                cells.estimate(view, gain, alpha),
            )
        rows += [[cells.stated(alpha), cells.text(what), *pair] for what, pair in figures.items()]
    columns = {"alpha": "α", "figure": "Figure", "promised": "Promised", "found": "Found here"}
    note = (
        f"Welfare is the mean {view.measure} of the worst-off share α. A positive gain is good. "
        f"Ranges are {view.level} intervals."
    )
    table = ReportTable("The promise beside the result", columns, rows, note)
    return table if any(map(review.then, view.alphas)) else table.without("promised")


def baselines_table(view: View) -> ReportTable:
    return ReportTable.of(
        "Each rule on these rows",
        (cells.of_rule(view, one) for one in view.by_alpha()),
        alpha="α",
        rule="Rule",
        share_treated="Treats",
        welfare="Welfare",
        mean="Mean of everyone",
    )


def limits_table(view: View) -> ReportTable:
    rows = [
        [
            cells.text(one.name),
            cells.text(one.measure),
            *(Cell(significant(value), {"": value}) for value in (one.limit, one.held_out)),
            cells.flag(one.holds_held_out, "met", "MISSED"),
        ]
        for one in Review(view).saved.constraints
    ]
    columns = {"constraint": "Constraint", "measure": "Measure", "limit": "Limit"}
    note = "A rule that was learned up to a limit lands just beyond it in half of all new samples."
    return ReportTable(
        "Constraints", columns | {"found": "Found here", "holds": "Result"}, rows, note
    )


def saved_groups_table(view: View) -> ReportTable:
    rows = cells.of_groups(view, map(Review(view).now, view.alphas))
    headings = {"alpha": "α", "group": "Group", "share_treated": "Treats", "welfare": "Welfare"}
    headings |= {"over": "Against", "held_out_gain": "Gain", "held_out_mean_gain": "In the mean"}
    return ReportTable.of("The rule within each group", rows, cells.about_groups(view), **headings)


def drift_table(view: View) -> ReportTable:
    rows = [
        [
            cells.text(one.column),
            Cell(percent(one.moved) if one.moved else "within chance", {"": one.moved}),
        ]
        for one in Review(view).saved.drift
    ]
    note = "The share of people who would need another value for the two studies to look alike."
    columns = {"column": "Column", "moved": "Moved"}
    return ReportTable("Drift from the rows that the rule was learned on", columns, rows, note)
