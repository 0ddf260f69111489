"""The content of results.json. Figures are in the user's units; a positive gain is good."""

from typing import Any, Literal

from alpha_ewm.checks.diagnostics import Diagnostics
from alpha_ewm.checks.outcome import Check
from alpha_ewm.common.entry import Entry, Interval
from alpha_ewm.data.summary import DataSummary
from alpha_ewm.evaluation.details import Details
from alpha_ewm.evaluation.entries import (
    Answer,
    Breakdown,
    BudgetPoint,
    ConstraintCheck,
    CovariateOdds,
    CrossAlpha,
    CrossCriterion,
    Evaluated,
    Evaluation,
    GainBounds,
    Group,
    Leaf,
    TradeOff,
    Uptake,
)
from alpha_ewm.nuisances.summary import NuisanceFit


class Baseline(Evaluation):
    name: str
    alpha: float
    rule: str
    eta: float
    feasible: bool
    """Nothing rules it out, so it can be recommended."""
    ruled_out_by: tuple[str, ...] = ()
    """The constraints that it breaks, or "timing" if it seems to come from after assignment."""
    groups: tuple[Group, ...] = ()


class InSample(Entry):
    """A rule's welfare on the rows that chose it, which is too high."""

    welfare: float
    se: float
    wald: Interval
    uniform: Interval | None = None
    uniform_one_sided: tuple[float | None, float | None] | None = None
    """[low, null], or [null, high] when lower is better."""
    uniform_note: str | None = None
    """Why there is no uniform interval."""
    bracket: Interval | None = None
    gains: dict[str, float]


class LearnedRule(Uptake):
    name: str
    policy_class: str
    rule: str
    share_treated: float
    exact: bool
    in_sample: InSample
    held_out: Evaluation
    constraints: tuple[ConstraintCheck, ...] = ()


class AlphaRule(LearnedRule):
    alpha: float
    eta: float
    leaves: tuple[Leaf, ...] = ()
    groups: tuple[Group, ...] = ()


class OtherRule(LearnedRule):
    """A rule learned for another criterion, named "gini-3" or "quantile-0.25"."""

    criterion: str


class Recommendation(Entry):
    alpha: float
    name: str
    reason: str
    learned: bool
    best_baseline: str | None
    """None when no baseline keeps the constraints."""
    informative: bool
    """False when every rule ties at this α; the choice then follows the mean outcome."""


class Record(Entry):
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
