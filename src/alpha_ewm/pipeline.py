"""The order of the steps. `learn` runs them as plain calls, and the flows as Prefect tasks."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain

from alpha_ewm.checks.incumbents import incumbent_requirements
from alpha_ewm.checks.outcome import Check
from alpha_ewm.checks.overlap import Overlap, overlap_requirements, settle_overlap
from alpha_ewm.checks.requirement import Requirement, require_met
from alpha_ewm.checks.sample import sample_requirements
from alpha_ewm.common.arrays import Flags, Floats
from alpha_ewm.common.memory import release_unused
from alpha_ewm.common.progress import QUIET_SECONDS, track
from alpha_ewm.common.threads import Mapper, Threads
from alpha_ewm.data.folds import Fold, split_folds
from alpha_ewm.data.sample import Sample
from alpha_ewm.data.sampling import build_sample
from alpha_ewm.data.table import Table
from alpha_ewm.evaluation.answers import Answers, judge_answers
from alpha_ewm.evaluation.bootstrap import Draws, plan_draws, run_draws
from alpha_ewm.evaluation.crossing import Crosses, cross_evaluate
from alpha_ewm.evaluation.held_out import HeldOutFigures, evaluate_held_out, trace_budget_curve
from alpha_ewm.evaluation.recommending import recommend
from alpha_ewm.evaluation.rules import AssignedRule, Rules, collect_rules
from alpha_ewm.evaluation.sensitivity import Sensitivity, analyse_sensitivity
from alpha_ewm.evaluation.wald import Wald, wald_inference
from alpha_ewm.nuisances.fitting import FoldFit, TrainingSample, fit_fold
from alpha_ewm.nuisances.gathering import Nuisances, gather_nuisances
from alpha_ewm.nuisances.models import DEFAULT_MODELS, Models
from alpha_ewm.policies.policy import Policy
from alpha_ewm.results.assembling import Evidence, assemble_record
from alpha_ewm.results.origin import Handover
from alpha_ewm.results.record import Record
from alpha_ewm.scores.building import Scores, build_scores
from alpha_ewm.scores.confounding import confounding_requirements
from alpha_ewm.search.answering import Answering, choose_answers, plan_answers
from alpha_ewm.search.chooser import Chosen
from alpha_ewm.search.searches import Optima, Search, plan_searches, run_search
from alpha_ewm.search.trimmed import describe_trimmed
from alpha_ewm.study import Study
from alpha_ewm.study.settings import (
    BootstrapSettings,
    CheckSettings,
    FoldSettings,
    InferenceSettings,
    NuisanceSettings,
    PolicySettings,
    SampleSettings,
    SearchSettings,
    SensitivitySettings,
)


@dataclass(frozen=True)
class Steps:
    """The stages as plain functions. `alpha_ewm.tasks.method` puts a task in the place of each."""

    map: Mapper
    check: Callable[[str, Iterable[Requirement], list[Check]], list[Check]] = require_met
    fit_fold: Callable[[Fold, TrainingSample, NuisanceSettings, Models], FoldFit] = fit_fold
    build_scores: Callable[[Overlap, Nuisances, NuisanceSettings], Scores] = build_scores
    search: Callable[[Search, Scores, SearchSettings], Optima] = run_search
    wald: Callable[[Rules, Scores, InferenceSettings], dict[str, Wald]] = wald_inference
    held_out: Callable[[Rules, Scores, InferenceSettings], HeldOutFigures] = evaluate_held_out
    bootstrap: Callable[[Draws, Scores, BootstrapSettings], Floats] = run_draws
    cross_alpha: Callable[[Rules, InferenceSettings], Crosses] = cross_evaluate
    choose_answers: Callable[
        [Answering, Scores, Mapping[str, Flags | Floats], SearchSettings], dict[float, Chosen]
    ] = choose_answers
    judge_answers: Callable[
        [Mapping[Answering, Mapping[float, Chosen]], Rules, Scores, InferenceSettings], Answers
    ] = judge_answers
    sensitivity: Callable[
        [Sequence[AssignedRule], Rules, Scores, SensitivitySettings], Sensitivity
    ] = analyse_sensitivity
    assemble: Callable[[Study, str, Scores, list[Check], Evidence], Record] = assemble_record


@dataclass(frozen=True)
class Analysis:
    record: Record
    policies: dict[str, Policy]
    answers: dict[str, Policy]
    scores: Scores


def analyse(
    sample: Sample, study: Study, steps: Steps, job: str, models: Models = DEFAULT_MODELS
) -> Analysis:
    """From a sample to its rules, and how good they are. `job` is learn, run or retrain."""
    scores, checks = score_sample(sample, study, steps, models)
    release_unused(len(sample))

    searching = SearchSettings.of(study)
    searches = plan_searches(scores, searching)
    optima = steps.map("Searching for rules", steps.search, searches, scores, searching)
    trimmed = describe_trimmed(sample, scores.sample)
    rules = collect_rules(
        scores, optima, trimmed.policy if trimmed else None, PolicySettings.of(study)
    )

    inference, resampling = InferenceSettings.of(study), BootstrapSettings.of(study)
    with track("Judging the rules", 3, after=QUIET_SECONDS) as advance:
        wald = steps.wald(rules, scores, inference)
        advance()
        held_out = steps.held_out(rules, scores, inference)
        advance()
        crosses = steps.cross_alpha(rules, inference)
        budget_curve = trace_budget_curve(optima, scores, searching.constraints, inference)
        choices = recommend(rules, held_out, inference)
    draws = plan_draws(rules, scores, resampling)
    drawn = steps.map("Bootstrapping", steps.bootstrap, draws, scores, resampling)

    jobs, baselines = plan_answers(scores), rules.eligible
    chosen = steps.map("Choosing answers", steps.choose_answers, jobs, scores, baselines, searching)
    with track("Judging the answers", 2, after=QUIET_SECONDS) as advance:
        answers = steps.judge_answers(chosen, rules, scores, inference)
        hidden = defend(answers.rules, rules, scores, study, steps)
        advance()
        evidence = Evidence(
            rules, held_out, hidden, trimmed, wald, drawn, crosses, budget_curve, choices, answers
        )
        record = steps.assemble(study, job, scores, checks, evidence)
    handover = Handover(record, sample, answers.priorities)
    policies = handover.of((*rules.learned, *rules.baselines))
    return Analysis(record, policies, handover.of(answers.rules), scores)


def defend(
    defended: Sequence[AssignedRule], rules: Rules, scores: Scores, study: Study, steps: Steps
) -> Sensitivity:
    if not study.sensitivity:
        return Sensitivity()
    return steps.sensitivity(defended, rules, scores, SensitivitySettings.of(study))


def score_sample(
    sample: Sample,
    study: Study,
    steps: Steps,
    models: Models = DEFAULT_MODELS,
    earlier: Sequence[Check] = (),
) -> tuple[Scores, list[Check]]:
    """The first half, which is all that `check` and a twin need: checks, nuisances and scores."""
    checking, fitting = CheckSettings.of(study), NuisanceSettings.of(study)
    release_unused(len(sample))
    folds = split_folds(sample, FoldSettings.of(study))
    checks = steps.check("sample", sample_requirements(sample, folds, checking), list(earlier))

    data = TrainingSample.of(sample)
    fits = steps.map("Fitting models", steps.fit_fold, folds, data, fitting, models)
    nuisances = gather_nuisances(sample, data, fits, fitting, models)

    overlap = overlap_requirements(sample, folds, nuisances.chances, checking)
    checks = steps.check("overlap", overlap, checks)
    kept = settle_overlap(sample, nuisances.chances, checking.trim)
    scores = steps.build_scores(kept, nuisances, fitting)
    incumbents = incumbent_requirements(scores.sample, scores.grid.propensity)
    return scores, steps.check(
        "balance", chain(incumbents, confounding_requirements(scores)), checks
    )


def score_table(table: Table, study: Study) -> Scores:
    """A table's scores, by plain calls."""
    sample = build_sample(table, SampleSettings.of(study))
    return score_sample(sample, study, Steps(Threads(study.thread_count).map))[0]
