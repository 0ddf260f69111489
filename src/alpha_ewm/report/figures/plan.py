"""Every figure that is saved, by the part of the page that it belongs to."""

from alpha_ewm.report.brief import Brief
from alpha_ewm.report.figures import (
    answer_plots,
    data_plots,
    delivery_plots,
    gain_plots,
    people_plots,
    ranking_plots,
    rule_plots,
    welfare_plots,
)
from alpha_ewm.report.figures.canvas import Plot
from alpha_ewm.report.review import Review
from alpha_ewm.report.view import View


def plan_plots(view: View) -> dict[str, list[Plot]]:
    if view.record.evaluated:
        told = Review(view)
        return {
            "promise": gain_plots.promise_plots(told),
            "groups": gain_plots.group_plots(view, told.now(told.alpha)),
            "sensitivity": gain_plots.sensitivity_plots(view, told.breakdown),
            "data": data_plots.data_plots(view),
        }
    brief = Brief(view)
    return {
        "delivered": delivery_plots.delivery_plots(view),
        "answers": answer_plots.pictures(brief),
        "curves": ranking_plots.curve_plots(brief),
        "trade_offs": answer_plots.trade_off_plots(brief),
        "ranks": answer_plots.rank_plots(brief),
        "bands": answer_plots.band_plots(brief),
        "groups": gain_plots.group_plots(view, brief.lead.chief if view.answers else None),
        "sensitivity": gain_plots.sensitivity_plots(view, brief.breakdown),
        "welfare": welfare_plots.welfare_plots(view),
        "regions": rule_plots.region_plots(view),
        "trees": rule_plots.tree_plots(view),
        "heat": welfare_plots.heat_plots(view),
        "distributions": people_plots.distribution_plots(view),
        "worst_off": people_plots.profile_plots(view),
        "budget": welfare_plots.budget_plots(view),
        "data": data_plots.data_plots(view),
    }
