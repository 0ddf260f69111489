"""The stages' figures put together, and put in words, as the record of a study."""

import platform
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version

from alpha_ewm.checks.diagnostics import diagnose
from alpha_ewm.checks.outcome import Check
from alpha_ewm.common import __version__
from alpha_ewm.common.arrays import Floats
from alpha_ewm.data.secrets import public_options
from alpha_ewm.evaluation.answers import Answers
from alpha_ewm.evaluation.bootstrap import Draws
from alpha_ewm.evaluation.caveats import find_caveats, split_clusters
from alpha_ewm.evaluation.crossing import Crosses
from alpha_ewm.evaluation.describing import describe
from alpha_ewm.evaluation.entries import BudgetPoint
from alpha_ewm.evaluation.held_out import HeldOutFigures
from alpha_ewm.evaluation.optimum import bound_optimum
from alpha_ewm.evaluation.recommending import Choice
from alpha_ewm.evaluation.rules import BaselineRule, FittedRule, Rules
from alpha_ewm.evaluation.sensitivity import Sensitivity
from alpha_ewm.evaluation.wald import Wald
from alpha_ewm.results.reasons import choice_reason, omission_note
from alpha_ewm.results.record import (
    AlphaRule,
    Baseline,
    InSample,
    LearnedRule,
    OtherRule,
    Recommendation,
    Record,
)
from alpha_ewm.results.warnings import caveat_warning, data_warnings, option_warnings
from alpha_ewm.scores.building import Scores
from alpha_ewm.scores.criteria import Tail
from alpha_ewm.search.trimmed import Trimmed
from alpha_ewm.study import Study
from alpha_ewm.study.settings import BootstrapSettings, InferenceSettings


@dataclass(frozen=True)
class Evidence:
    """What the stages of evaluation found."""

    rules: Rules
    held_out: HeldOutFigures
    hidden: Sensitivity
    trimmed: Trimmed | None
    # The rest is about learned rules.
    wald: Mapping[str, Wald] = field(default_factory=dict)
    drawn: Mapping[Draws, Floats] = field(default_factory=dict)
    crosses: Crosses = field(default_factory=lambda: Crosses((), ()))
    budget_curve: tuple[BudgetPoint, ...] = ()
    choices: Sequence[Choice] = ()
    answers: Answers = field(default_factory=lambda: Answers((), (), ()))


def assemble_record(
    study: Study, job: str, scores: Scores, checks: Sequence[Check], found: Evidence
) -> Record:
    rules, settings = found.rules, BootstrapSettings.of(study)
    learned = [_learned(rule, found, scores, settings) for rule in rules.learned]
    caveats = find_caveats(rules, scores.grid, settings.inference)
    advised = [*found.answers.rules, *(choice.rule for choice in found.choices), *rules.baselines]
    caveats += split_clusters([*dict.fromkeys(advised)], scores.sample)
    warnings = {
        **data_warnings(scores.sample, found.trimmed, checks),
        **dict(map(caveat_warning, caveats)),
        **dict(option_warnings(study, job, scores.sample, any_uniform=bool(found.drawn))),
    }
    return Record(
        versions=_versions(),
        study=public_options(study),
        data=scores.sample.summary.model_copy(
            update={"no_overlap": found.trimmed and found.trimmed.policy.whom}
        ),
        checks=tuple(checks),
        diagnostics=diagnose(scores.sample, scores.grid.propensity),
        nuisances=scores.fit,
        warnings=tuple(warnings),
        major_warnings=tuple(text for text, is_major in warnings.items() if is_major),
        baselines=tuple(
            _baseline(rule, tail, found, settings.inference)
            for rule in rules.baselines
            for tail in rules.tails
        ),
        policies=tuple(rule for rule in learned if isinstance(rule, AlphaRule)),
        cross_alpha=found.crosses.by_alpha,
        recommended=tuple(_recommendation(one, found.trimmed is not None) for one in found.choices),
        answers=found.answers.entries,
        trade_offs=found.answers.trade_offs,
        other_policies=tuple(rule for rule in learned if isinstance(rule, OtherRule)),
        cross_criteria=found.crosses.by_criterion,
        budget_curve=found.budget_curve,
        sensitivity=found.hidden.bounds,
        breakdown=found.hidden.breakdown,
        covariate_odds=found.hidden.covariates,
        details=describe(rules, found.answers, scores),
    )


def _baseline(
    rule: BaselineRule, tail: Tail, found: Evidence, units: InferenceSettings
) -> Baseline:
    figures = found.held_out[rule.name, tail]
    return Baseline(
        **dict(figures.evaluation),
        name=rule.name,
        alpha=tail.alpha,
        rule=rule.policy.text,
        eta=units.in_units(rule.held_out.cutoff(tail)),
        feasible=rule.feasible,
        ruled_out_by=rule.ruled_out_by,
        groups=figures.groups,
    )


def _learned(
    rule: FittedRule, found: Evidence, scores: Scores, settings: BootstrapSettings
) -> AlphaRule | OtherRule:
    wald, held_out = found.wald[rule.name], found.held_out[rule.name, rule.criterion]
    best = bound_optimum(
        rule, wald.welfare, held_out.evaluation, found.drawn, scores.grid, settings
    )
    policy_class = rule.policy.policy_class
    shared = LearnedRule(
        name=rule.name,
        policy_class=policy_class,
        rule=rule.policy.text,
        share_treated=rule.in_sample.share,
        exact=rule.policy.exact,
        **dict(rule.in_sample.uptake(scores.sample)),
        in_sample=InSample(
            welfare=wald.welfare.welfare,
            se=wald.welfare.se,
            wald=wald.welfare.ci,
            uniform=best.uniform,
            uniform_one_sided=best.one_sided,
            uniform_note=best.omission and omission_note(best.omission, policy_class),
            bracket=best.bracket,
            gains=wald.gains,
        ),
        held_out=held_out.evaluation,
        constraints=held_out.constraints,
    )
    if not isinstance(tail := rule.criterion, Tail):
        return OtherRule(**dict(shared), criterion=rule.criterion.name)
    eta = settings.inference.in_units(rule.in_sample.cutoff(tail))
    return AlphaRule(
        **dict(shared), alpha=tail.alpha, eta=eta, leaves=wald.leaves, groups=held_out.groups
    )


def _recommendation(choice: Choice, trimmed: bool) -> Recommendation:
    return Recommendation(
        alpha=choice.alpha,
        name=choice.rule.name,
        reason=choice_reason(choice, trimmed),
        learned=isinstance(choice.rule, FittedRule),
        best_baseline=choice.best_baseline.name if choice.best_baseline else None,
        informative=choice.informative,
    )


@cache
def _versions() -> dict[str, str]:
    libraries = ("lightgbm", "numba", "numpy", "pandas", "scikit-learn")
    own = {"alpha-ewm": __version__, "python": platform.python_version()}
    return own | {name: version(name) for name in libraries}
