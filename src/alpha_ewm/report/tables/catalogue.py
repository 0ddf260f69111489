"""Every table that is saved, by the name of its files."""

from alpha_ewm.report.tables import (
    answers,
    arms,
    crosses,
    data,
    people,
    review,
    rules,
    sensitivity,
    welfare,
)
from alpha_ewm.report.tables.table import Table
from alpha_ewm.results.view import View

_SHARED = {
    "uptake": arms.uptake_table,
    "sensitivity": sensitivity.bounds_table,
    "breakdown": sensitivity.breakdown_table,
    "covariate_odds": sensitivity.covariate_odds_table,
    "checks": data.checks_table,
    "balance": data.balance_table,
    "columns": data.columns_table,
    "left_out": data.left_out_table,
    "nuisances": data.nuisances_table,
}
_OF_A_SAVED_RULE = {
    "promise": review.promise_table,
    "welfare": review.baselines_table,
    "constraints": review.constraints_table,
    "groups": review.groups_table,
    "drift": review.drift_table,
    **_SHARED,
}
_BUILDERS = {
    "answers": answers.answers_table,
    "answer_leaves": answers.answer_leaves_table,
    "answer_arms": arms.answer_arms_table,
    "answer_groups": answers.answer_groups_table,
    "trade_offs": answers.trade_offs_table,
    "welfare": welfare.welfare_table,
    "gains": welfare.gains_table,
    "intervals": welfare.intervals_table,
    "other_criteria": welfare.other_criteria_table,
    "budget_curve": welfare.budget_table,
    "rules": rules.rules_table,
    "leaves": rules.leaves_table,
    "constraints": rules.constraints_table,
    "groups": rules.groups_table,
    "agreement": rules.agreement_table,
    "cross_alpha": crosses.cross_table,
    "distributions": people.distributions_table,
    "worst_off": people.worst_off_table,
    "worst_off_profile": people.profile_table,
    **_SHARED,
}


def build_tables(view: View) -> dict[str, Table]:
    """The tables that have rows in this study."""
    builders = _OF_A_SAVED_RULE if view.record.evaluated else _BUILDERS
    tables = {name: build(view) for name, build in builders.items()}
    return {name: table for name, table in tables.items() if table.rows}
