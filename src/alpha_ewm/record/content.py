"""The content of results.json. Figures are in the user's units; a positive gain is good."""

from collections.abc import Sequence
from typing import Any, Literal

from alpha_ewm.checks.diagnostics import Diagnostics
from alpha_ewm.checks.outcome import Check
from alpha_ewm.common.entry import Entry, if_any
from alpha_ewm.data.sample import DataSummary
from alpha_ewm.evaluation.details import Details
from alpha_ewm.evaluation.entries import (
    AnswerLeaf,
    Breakdown,
    BudgetPoint,
    ConstraintCheck,
    CovariateOdds,
    CrossAlpha,
    CrossCriterion,
    Delivered,
    Effects,
    Evaluated,
    Gain,
    GainBounds,
    Group,
    InForce,
    InSample,
    Leaf,
    Ranking,
    TakeUp,
    TradeOff,
    Uptake,
)
from alpha_ewm.evaluation.evaluated import EvaluatedRule, Evaluation
from alpha_ewm.scores.criteria import Tail
from alpha_ewm.scores.doubly_robust import NuisanceFit


class AnswerEvaluation(Evaluation):
    """With the effects of treatment in the groups that the answer makes."""

    effects: Effects
    arm_effects: dict[str, Gain] = if_any({})
    """Of each of several treatments, over the control, on those whom the folds' rules give it."""


class Answer(Uptake):
    """The rule to use at one α. `held_out` judges the whole way in which it was chosen."""

    alpha: float
    name: str
    policy_class: str
    rule: str
    learned: bool
    baseline: str | None
    """The name of the baseline that it is, unless it is `learned`."""
    shown: bool
    """Its held-out gain over every other feasible baseline is significant."""
    against: str | None
    """Of those baselines, the one over which its gain is the least sure."""
    share_treated: float
    rows_to_settle: int | None
    """The size of a study that would show such a gain four times in five."""
    held_out: AnswerEvaluation
    leaves: tuple[AnswerLeaf, ...] = ()
    constraints: tuple[ConstraintCheck, ...] = ()
    groups: tuple[Group, ...] = ()


class Baseline(Evaluation):
    """A rule that was not learned here, at one α. Every row is held out for it."""

    name: str
    alpha: float
    rule: str
    eta: float
    feasible: bool
    """Nothing rules it out, so it can be recommended."""
    ruled_out_by: tuple[str, ...] = ()
    """The constraints that it breaks, or "timing" if it seems to come from after assignment."""
    groups: tuple[Group, ...] = ()


class LearnedRule(Uptake):
    """A rule of the paper's estimator."""

    name: str
    policy_class: str
    rule: str
    share_treated: float
    exact: bool
    in_sample: InSample
    held_out: Evaluation
    constraints: tuple[ConstraintCheck, ...] = ()


class AlphaRule(LearnedRule):
    """A rule of the paper's estimator that was learned for an α."""

    alpha: float
    eta: float
    leaves: tuple[Leaf, ...] = ()
    groups: tuple[Group, ...] = ()


class OtherRule(LearnedRule):
    """A rule learned for another criterion, named "gini-3" or "quantile-0.25"."""

    criterion: str


class Recommendation(Entry):
    """The cautious choice at one α: a learned rule only where it beat every baseline."""

    alpha: float
    name: str
    reason: str
    learned: bool
    best_baseline: str | None
    """None when no baseline keeps the constraints."""
    informative: bool
    """False when every rule ties at this α; the choice then follows the mean outcome."""


class Record(Entry):
    """All of results.json. `evaluated_rules` gives its four kinds of rule as one type."""

    format: Literal[1] = 1
    versions: dict[str, str]
    study: dict[str, Any]
    """Every option, free of passwords and tokens."""
    data: DataSummary
    checks: tuple[Check, ...]
    diagnostics: Diagnostics
    nuisances: NuisanceFit
    warnings: tuple[str, ...]
    major_warnings: tuple[str, ...] | None = None
    """Those of `warnings` that could overturn an answer. Release 0.1 did not tell them apart."""
    baselines: tuple[Baseline, ...]
    policies: tuple[AlphaRule, ...]
    cross_alpha: tuple[CrossAlpha, ...]
    recommended: tuple[Recommendation, ...]
    answers: tuple[Answer, ...] = ()
    """One for each α. Results of release 0.1 have none."""
    rankings: tuple[Ranking, ...] = ()
    """One for each α. Results of releases 0.1 and 0.2 have none."""
    delivered: tuple[Delivered, ...] = ()
    """One for each α, once there are offers."""
    take_up: TakeUp | None = None
    """With the option of that name."""
    in_force: tuple[InForce, ...] = if_any(())
    """From a retrain, once its decisions have been carried out."""
    answers_by_card: bool = if_any(False)
    """The study had a budget or `spend` and named no class, which `study` cannot show."""
    trade_offs: tuple[TradeOff, ...] = ()
    other_policies: tuple[OtherRule, ...] = ()
    cross_criteria: tuple[CrossCriterion, ...] = ()
    budget_curve: tuple[BudgetPoint, ...] = ()
    sensitivity: tuple[GainBounds, ...] = ()
    breakdown: tuple[Breakdown, ...] = ()
    covariate_odds: tuple[CovariateOdds, ...] = ()
    evaluated: Evaluated | None = None
    """Only from `evaluate`, whose record has no learned rule, answer or recommendation."""
    details: Details


def rule_sections(rules: Sequence[EvaluatedRule]) -> dict[str, Any]:
    """The fields of `Record` that list rules. Each type takes the fields that it knows."""
    estimators = [one for one in rules if one.role == "estimator"]
    return {
        "baselines": [
            Baseline(**dict(one) | dict(one.held_out)) for one in rules if one.role == "baseline"
        ],
        "policies": [AlphaRule(**dict(one)) for one in estimators if one.alpha],
        "other_policies": [OtherRule(**dict(one)) for one in estimators if not one.alpha],
        "answers": [_as_answer(one) for one in rules if one.role == "answer"],
    }


def _as_answer(rule: EvaluatedRule) -> Answer:
    held_out = AnswerEvaluation(**dict(rule) | dict(rule.held_out))
    own = {"held_out": held_out, "leaves": rule.answer_leaves, "learned": rule.learned}
    return Answer.model_validate(dict(rule) | own)


def evaluated_rules(record: Record, name: str | None = None) -> list[EvaluatedRule]:
    """The reverse of `rule_sections`, for results of any release: all rules, or those of a name."""
    best = {one.alpha: one.best_baseline for one in record.recommended}

    def lifted(one: Answer | Baseline | AlphaRule | OtherRule) -> EvaluatedRule:
        held_out = dict(one if isinstance(one, Baseline) else one.held_out)
        own = held_out | dict(one) | {"held_out": Evaluation(**held_out), "role": "estimator"}
        if not isinstance(one, OtherRule):
            own["criterion"] = Tail(one.alpha).name
        if isinstance(one, Baseline):
            own["role"] = "baseline"
        elif isinstance(one, Answer):
            own |= {"role": "answer", "leaves": (), "answer_leaves": one.leaves}
        elif isinstance(one, AlphaRule):
            own["against"] = best[one.alpha]
        return EvaluatedRule.model_validate(own)

    sections = record.answers, record.baselines, record.policies, record.other_policies
    return [lifted(one) for section in sections for one in section if name in (None, one.name)]
