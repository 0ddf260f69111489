"""Tables of the answers: what they are, whom they treat, and what each costs another α."""

from dataclasses import replace

from alpha_ewm.report.tables import cells
from alpha_ewm.report.tables.table import Table
from alpha_ewm.results.view import View


def answers_table(view: View) -> Table:
    rows = []
    for answer in view.record.answers:
        held_out, alpha = answer.held_out, answer.alpha
        gain = cells.estimate(view, held_out.gains.get(answer.against or ""), alpha)
        rows.append(
            [
                cells.stated(alpha),
                cells.text(answer.rule),
                cells.share(answer.share_treated),
                cells.estimate(view, held_out, alpha),
                cells.rule(view, answer.against) if answer.against else cells.text(""),
                gain,
                cells.flag(answer.shown),
                cells.number(answer.rows_to_settle),
                cells.estimate(view, held_out.effects.treated),
                cells.estimate(view, held_out.effects.untreated),
            ]
        )
    columns = {
        "alpha": "α",
        "rule": "Answer",
        "share_treated": "Treats",
        "held_out_welfare": "Held-out welfare",
        "over": "Against",
        "held_out_gain": "Held-out gain",
        "shown": "Shown",
        "rows_to_settle": "Rows to settle",
        "effect_treated": "Mean effect on those it treats",
        "effect_untreated": "On the rest",
    }
    note = (
        f"In {view.measure}, with {view.level} intervals. The gain is over the baseline that is "
        "hardest to beat. A positive gain or effect is good."
    )
    return Table("The answers", columns, rows, note)


def answer_leaves_table(view: View) -> Table:
    rows = [
        [
            cells.stated(answer.alpha),
            cells.text(leaf.condition),
            cells.flag(leaf.treat, "treat", "do not treat"),
            cells.share(leaf.share),
            cells.number(leaf.rows_treated),
            cells.number(leaf.rows_control),
        ]
        for answer in view.record.answers
        for leaf in answer.leaves
    ]
    columns = {
        "alpha": "α",
        "condition": "Who",
        "treat": "Decision",
        "share": "Share of people",
        "rows_treated": "Rows in the treated arm",
        "rows_control": "In the control arm",
    }
    return Table("The groups that each answer makes", columns, rows)


def trade_offs_table(view: View) -> Table:
    rows = []
    for one in view.record.trade_offs:
        if one.alpha != one.answer_alpha:
            limits = cells.interval(view, one.ci, one.alpha)
            loss = cells.amount(view, one.loss, one.alpha)
            rows.append(
                [
                    cells.stated(one.answer_alpha),
                    cells.stated(one.alpha),
                    cells.amount(view, one.welfare, one.alpha),
                    replace(
                        loss,
                        values={"": one.loss, "_se": one.se, **limits.values},
                        note=limits.text,
                    ),
                ]
            )
    columns = {
        "answer_alpha": "Answer for α",
        "alpha": "Judged at α",
        "held_out_welfare": "Held-out welfare",
        "held_out_loss": "Loss against the answer for that α",
    }
    note = f"Paired person by person, with {view.level} intervals. α = 1 is the mean."
    return Table("What each answer loses at another α", columns, rows, note)
