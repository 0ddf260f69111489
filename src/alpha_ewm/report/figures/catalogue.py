"""Every figure that is saved, by the part of the page that it belongs to."""

from alpha_ewm.report.figures import (
    answers,
    data,
    heat,
    people,
    review,
    rules,
    sensitivity,
    welfare,
)
from alpha_ewm.report.figures.canvas import Plot
from alpha_ewm.results.brief import Brief
from alpha_ewm.results.review import Review
from alpha_ewm.results.view import View


def plan_plots(view: View) -> dict[str, list[Plot]]:
    if view.record.evaluated:
        told = Review(view)
        return {
            "promise": review.promise_plots(told),
            "sensitivity": sensitivity.sensitivity_plots(view, told.breakdown),
            "data": data.data_plots(view),
        }
    brief = Brief(view)
    return {
        "answers": answers.pictures(brief),
        "trade_offs": answers.trade_off_plots(brief),
        "ranks": answers.rank_plots(brief),
        "sensitivity": sensitivity.sensitivity_plots(view, brief.breakdown),
        "welfare": welfare.welfare_plots(view),
        "regions": rules.region_plots(view),
        "trees": rules.tree_plots(view),
        "heat": heat.heat_plots(view),
        "distributions": people.distribution_plots(view),
        "worst_off": people.profile_plots(view),
        "budget": welfare.budget_plots(view),
        "data": data.data_plots(view),
    }
