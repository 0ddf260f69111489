"""The warnings about a study's figures and its options."""

from collections.abc import Iterator

from alpha_ewm.evaluation.caveats import FEWEST_BELOW, Caveat
from alpha_ewm.study import Study

_CAVEATS = {
    "all_tie": "α = {at:g} is not informative: under every rule at least that share of people has "
    "the worst outcome, {outcome:g}, so all rules tie. The smallest informative α is about "
    "{share:g}.",
    "tail_at_worst": "At α = {at:g} the whole tail has the worst outcome, {outcome:g}, under "
    "{rules}. The standard error there is zero and understates the uncertainty; a larger α is "
    "safer.",
    "few_below": "At α = {at:g} nearly the whole tail shares one outcome under {rules}, and fewer "
    f"than {FEWEST_BELOW} rows lie below it. The interval there rests on those rows and may be too "
    "narrow; a larger α is safer.",
    "two_values": "The outcome takes two values, so every informative α gives the same rule as "
    "the mean.",
    "barred_by_chance": "{rules} is ruled out by {constraints}, but misses by no more than "
    "sampling error could explain. It may be allowed in truth, so weigh its figures too.",
    "tied_quantile": "At quantile {at:g}, {share:.0%} of people share one outcome. The quantile "
    "then moves in jumps, so its standard errors and intervals do not hold. Go by α.",
}


def caveat_warning(caveat: Caveat) -> str:
    lists = {"rules": ", ".join(caveat.rules), "constraints": " and ".join(caveat.constraints)}
    return _CAVEATS[caveat.kind].format_map(vars(caveat) | lists)


def option_warnings(study: Study) -> Iterator[str]:
    if study.score == "ipw" and study.propensity == "estimate" and study.strata is None:
        yield (
            "IPW scores with an estimated propensity are right only if that model is, and their "
            'intervals ignore its error. Prefer score = "doubly_robust".'
        )
    tolerance = Study.model_fields["no_harm_tolerance"].default
    if not study.no_harm and study.no_harm_tolerance != tolerance:
        yield "no_harm_tolerance has no effect, because no_harm is not set."
    if 0 < study.bootstrap < 2 / (1 - study.level):
        yield (
            f"{study.bootstrap} bootstrap draws are too few for a {100 * study.level:g}% interval, "
            "so the uniform one tends to be too narrow. Raise bootstrap."
        )
