"""Hidden confounding in words: the offer to measure it, or what the measure found."""

from alpha_ewm.common.numbers import significant
from alpha_ewm.data.text import quoted
from alpha_ewm.evaluation.entries import Breakdown
from alpha_ewm.results.view import View

OFFER = (
    "Unless treatment was randomised, a cause of it that the covariates miss could overturn this. "
    "Set sensitivity = [1.5, 2] to learn how strong it must be."
)


def needs_offer(view: View) -> bool:
    study = view.record.study
    is_estimated = study.get("propensity") == "estimate" and not study.get("strata")
    return is_estimated and not view.record.sensitivity and not view.arms


def weakest(view: View, name: str, alpha: float, itself: str | None = None) -> Breakdown | None:
    """The first gain to be lost, of those over the baselines that are allowed, but for `itself`."""
    rivals = {one.name for one in view.baselines_at(alpha) if one.feasible} - {itself}
    found = (one for one in view.record.breakdown if (one.name, one.alpha) == (name, alpha))
    return min(
        (one for one in found if one.baseline in rivals),
        key=lambda one: one.odds or float("inf"),
        default=None,
    )


def hidden_sentence(view: View, found: Breakdown) -> str:
    gain = f"gain over {view.phrases(found.baseline).doing} at α = {found.alpha:g}"
    gain = f"the {gain}" if found.name != "treat_all" else f"treating everyone's {gain}"
    if found.odds == 1:
        return f"Even with no hidden cause of treatment, {gain} is not shown."
    if found.odds is None:
        return f"Even a hidden factor that moved the odds of treatment 100-fold would leave {gain}."
    measured = "".join(
        f"; the strongest measured one, {quoted(one.covariate)}, moves them {_fold(one.odds)}"
        for one in view.record.covariate_odds[:1]
    )
    return (
        f"A hidden factor that moved people's odds of treatment {_fold(found.odds)} could leave "
        f"{gain} unproven{measured}."
    )


def _fold(odds: float) -> str:
    return f"{significant(odds, 3 if odds < 2 else 2)}-fold"
