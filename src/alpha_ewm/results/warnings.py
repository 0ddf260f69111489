"""The warnings about a study's figures and its options."""

from collections.abc import Iterator

from alpha_ewm.common.numbers import percent
from alpha_ewm.data.sample import Sample
from alpha_ewm.evaluation.caveats import FEWEST_BELOW, Caveat
from alpha_ewm.search.trimmed import Trimmed
from alpha_ewm.study import Study
from alpha_ewm.study.idle import idle_in_study, idle_warnings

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
    "heavy_tail": "The outcome has a heavy tail: a few far values decide the figures at α = "
    "{alphas}, so the intervals there can be too narrow. Consider capping the outcome, or taking "
    "its logarithm.",
}


def caveat_warning(caveat: Caveat) -> str:
    lists = {"rules": ", ".join(caveat.rules), "constraints": " and ".join(caveat.constraints)}
    lists["alphas"] = ", ".join(f"{alpha:g}" for alpha in caveat.alphas)
    return _CAVEATS[caveat.kind].format_map(vars(caveat) | lists)


def option_warnings(study: Study, job: str, sample: Sample, any_uniform: bool) -> Iterator[str]:
    any_lost = not sample.observed.all()
    yield from idle_warnings(
        study, idle_in_study(study, job, sample.unused_options, any_lost, any_uniform)
    )
    if study.score == "ipw" and study.propensity == "estimate" and study.strata is None:
        yield (
            "IPW scores with an estimated propensity are right only if that model is, and their "
            'intervals ignore its error. Prefer score = "doubly_robust".'
        )
    if any_uniform and study.bootstrap < 2 / (1 - study.level):
        yield (
            f"{study.bootstrap} bootstrap draws are too few for a {100 * study.level:g}% interval, "
            "so the uniform one tends to be too narrow. Raise bootstrap."
        )


def trimming_warning(trimmed: Trimmed) -> str:
    found = f"There is no overlap {trimmed.policy.whom}."
    if not trimmed.policy.columns:
        return found
    return (
        f"{found} That fits {percent(trimmed.of_trimmed)} of the rows that were trimmed, and "
        f"{percent(trimmed.of_kept)} of the others. The rules still decide for such people, and "
        "`assign` counts and marks them."
    )
