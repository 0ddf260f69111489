"""Tables that only studies with several arms, or with costs, have."""

from collections.abc import Sequence

from alpha_ewm.evaluation.entries import Answer
from alpha_ewm.report.tables import cells
from alpha_ewm.report.tables.table import Table
from alpha_ewm.results.record import AlphaRule, Baseline
from alpha_ewm.results.view import View


def answer_arms_table(view: View, answers: Sequence[Answer] = ()) -> Table:
    rows = [
        [
            cells.stated(answer.alpha),
            cells.text(arm),
            cells.share(share),
            cells.estimate(view, answer.held_out.arm_effects.get(arm)),
        ]
        for answer in answers or view.record.answers
        for arm, share in answer.arm_shares.items()
        if share > 0
    ]
    columns = {
        "alpha": "α",
        "arm": "Arm",
        "share": "Share of people",
        "held_out_effect": "Mean gain for them over the control",
    }
    return Table("The arms that each answer gives", columns, rows)


def uptake_table(view: View) -> Table:
    """One row for each rule, as it is handed over."""
    record, arms = view.record, view.arms
    rules: tuple[Answer | Baseline | AlphaRule, ...] = (
        *record.answers,
        *view.baselines_at(view.alphas[0]),
        *record.policies,
    )
    rows = [
        [
            cells.text(rule.name),
            *(
                map(cells.share, rule.arm_shares.values())
                if arms
                else [cells.share(rule.share_treated)]
            ),
            cells.money(rule.mean_cost),
        ]
        for rule in rules
        if arms or view.has_costs
    ]
    columns = {"name": "Rule"} | (
        {f"share_{arm}": arm for arm in arms} or {"share_treated": "Treats"}
    )
    table = Table("What each rule gives", columns | {"mean_cost": "Cost per person"}, rows)
    return table if view.has_costs else table.without("mean_cost")
