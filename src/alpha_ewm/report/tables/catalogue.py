"""Every table that is saved, by the name of its files."""

from alpha_ewm.report.tables import (
    answer_tables,
    cross_tables,
    data_tables,
    people_tables,
    ranking_tables,
    review_tables,
    roll_out_tables,
    rule_tables,
    take_up_tables,
    welfare_tables,
)
from alpha_ewm.report.tables.report_table import ReportTable
from alpha_ewm.report.view import View

_SHARED = {
    "uptake": answer_tables.uptake_table,
    "take_up": take_up_tables.take_up_table,
    "sensitivity": welfare_tables.bounds_table,
    "breakdown": welfare_tables.breakdown_table,
    "covariate_odds": welfare_tables.covariate_odds_table,
    "checks": data_tables.checks_table,
    "balance": data_tables.balance_table,
    "columns": data_tables.columns_table,
    "batches": roll_out_tables.batches_table,
    "left_out": data_tables.left_out_table,
    "nuisances": data_tables.nuisances_table,
}
_OF_A_SAVED_RULE = {
    "promise": review_tables.promise_table,
    "welfare": review_tables.baselines_table,
    "constraints": review_tables.limits_table,
    "groups": review_tables.saved_groups_table,
    "drift": review_tables.drift_table,
    **_SHARED,
}
_BUILDERS = {
    "in_force": roll_out_tables.in_force_table,
    "shifts": roll_out_tables.shifts_table,
    "delivered": roll_out_tables.delivered_table,
    "answers": answer_tables.answers_table,
    "answer_leaves": answer_tables.answer_leaves_table,
    "answer_arms": answer_tables.answer_arms_table,
    "answer_groups": answer_tables.answer_groups_table,
    "trade_offs": answer_tables.trade_offs_table,
    "cards": ranking_tables.cards_table,
    "areas": ranking_tables.areas_table,
    "curves": ranking_tables.curves_table,
    "take_up_by_card": take_up_tables.first_in_line_table,
    "rank_gains": people_tables.rank_gains_table,
    "welfare": welfare_tables.welfare_table,
    "gains": welfare_tables.gains_table,
    "intervals": welfare_tables.intervals_table,
    "other_criteria": welfare_tables.other_criteria_table,
    "budget_curve": welfare_tables.budget_table,
    "rules": rule_tables.rules_table,
    "leaves": rule_tables.leaves_table,
    "constraints": rule_tables.constraints_table,
    "groups": rule_tables.groups_table,
    "agreement": rule_tables.agreement_table,
    "cross_alpha": cross_tables.cross_table,
    "distributions": people_tables.distributions_table,
    "worst_off": people_tables.worst_off_table,
    "worst_off_profile": people_tables.profile_table,
    **_SHARED,
}


def build_tables(view: View) -> dict[str, ReportTable]:
    """The tables that have rows in this study."""
    builders = _OF_A_SAVED_RULE if view.record.evaluated else _BUILDERS
    tables = {name: build(view) for name, build in builders.items()}
    return {name: table for name, table in tables.items() if table.rows}
