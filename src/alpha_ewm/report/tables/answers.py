"""Tables of the answers: what they are, whom they treat, and what each costs another α."""

from collections.abc import Sequence

from alpha_ewm.common.numbers import MISSING
from alpha_ewm.evaluation.entries import Answer
from alpha_ewm.report.tables import cells
from alpha_ewm.report.tables.table import Cell, Table
from alpha_ewm.results.brief import Brief
from alpha_ewm.results.view import View, listed


def summary_table(brief: Brief) -> Table:
    """A short row for each α, for the first screen, a terminal and a notebook."""
    view, rows = brief.view, []
    for answer in brief.answers:
        alpha, rival = answer.alpha, answer.against
        tells = view.recommended[alpha].informative
        shown = cells.estimate(view, answer.held_out.gains.get(rival or ""), alpha)
        rows.append(
            [
                cells.stated(alpha),
                cells.text(brief.label(answer), answer.name),
                cells.share(answer.share_treated),
                shown if tells else Cell("all rules tie"),
                cells.rule(view, rival) if rival and tells else cells.text(MISSING),
                cells.flag(answer.shown and tells),
            ]
        )
    columns = {
        "alpha": "α",
        "rule": "Answer",
        "share_treated": "Treats",
        "held_out_gain": f"Gain ({view.level} interval)",
        "over": "Over",
        "shown": "Shown",
    }
    note = (
        f"{view.gain_label} for the worst-off share α, on held-out rows, over the baseline that is "
        "hardest to beat. Shown means beyond chance."
    )
    if whole := [
        f"{view.amount(gain.gain, answer.alpha)} at α = {answer.alpha:g}"
        for answer in brief.answers
        if answer.against != "treat_none" and (gain := answer.held_out.gains.get("treat_none"))
    ]:
        note += f" Over treating no one it is {listed(whole)}."
    if not view.record.answers:
        note += " These results come from release 0.1, so the rules are its recommendations."
    return Table("The answer for each α", columns, rows, note)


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


def answer_leaves_table(view: View, answers: Sequence[Answer] = ()) -> Table:
    rows = [
        [
            cells.stated(answer.alpha),
            cells.text(leaf.condition),
            cells.text(leaf.arm) if leaf.arm else cells.flag(leaf.treat, "treat", "do not treat"),
            cells.share(leaf.share),
            cells.number(leaf.rows_treated),
            cells.number(leaf.rows_control),
        ]
        for answer in answers or view.record.answers
        for leaf in answer.leaves
    ]
    columns = {
        "alpha": "α",
        "condition": "Who",
        "treat": "Decision",
        "share": "Share of people",
        "rows_treated": "Treated rows",
        "rows_control": "Control rows",
    }
    return Table("The groups that each answer makes", columns, rows)


def answer_groups_table(view: View) -> Table:
    rows = [
        [
            cells.stated(answer.alpha),
            cells.text(group.group),
            cells.share(group.share_treated),
            cells.estimate(view, group.welfare, answer.alpha),
        ]
        for answer in view.record.answers
        for group in answer.groups
    ]
    columns = {
        "alpha": "α",
        "group": "Group",
        "share_treated": "Treats",
        "held_out_welfare": "Held-out mean of its worst-off",
    }
    return Table("Each group under each answer", columns, rows)


def trade_offs_table(view: View) -> Table:
    rows = [
        [
            cells.stated(one.answer_alpha),
            cells.stated(one.alpha),
            cells.amount(view, one.welfare, one.alpha),
            cells.estimate(view, one.as_gain(), one.alpha),
        ]
        for one in view.record.trade_offs
        if one.alpha != one.answer_alpha
    ]
    columns = {
        "answer_alpha": "Answer for α",
        "alpha": "Judged at α",
        "held_out_welfare": "Held-out welfare",
        "held_out_loss": "Loss against the answer for that α",
    }
    note = f"Paired person by person, with {view.level} intervals. α = 1 is the mean."
    return Table("What each answer loses at another α", columns, rows, note)
