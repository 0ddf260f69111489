"""The pipeline's steps as tasks, under the names that Prefect's UI shows."""

from alpha_ewm.common.threads import Mapper
from alpha_ewm.data_checks.validating import Validator
from alpha_ewm.nuisances.fitting import FoldFit
from alpha_ewm.pipeline import Steps
from alpha_ewm.tasks.cache import ArrayCache, cached
from alpha_ewm.tasks.step import step


def task_steps(mapper: Mapper, validator: Validator, cache: ArrayCache | None) -> Steps:
    plain = Steps(mapper)
    return Steps(
        mapper,
        check=step("checks", "{suite}")(validator.require_met),
        fit_fold=step("nuisances", "{fold.label}")(cached(plain.fit_fold, FoldFit, cache)),
        build_scores=step("score grid")(plain.build_scores),
        search=step("α-sweep", "{search.label}")(plain.search),
        wald=step("Wald inference")(plain.wald),
        held_out=step("held-out evaluation")(plain.held_out),
        bootstrap=step("bootstrap", "{draws.label}")(plain.bootstrap),
        cross_alpha=step("cross-α evaluation")(plain.cross_alpha),
        choose_answers=step("choosing the answers", "{job.label}")(plain.choose_answers),
        judge_answers=step("judging the answers")(plain.judge_answers),
        sensitivity=step("sensitivity")(plain.sensitivity),
        assemble=step("results")(plain.assemble),
    )
