"""The evaluated rule: any rule with its figures on rows that did not choose it.

results.json, the tables, the figures and MLflow's metrics are all views of this one type. A field
that is added to `Evaluation`, and filled in `evaluate_rules`, reaches each kind of rule in
results.json, becomes the metric `held_out_NAME`, and can be a column of that name in a table.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence

from pydantic import Field

from alpha_ewm.data.sample import Sample
from alpha_ewm.evaluation.entries import (
    AnswerLeaf,
    ConstraintCheck,
    Effects,
    Gain,
    Group,
    InSample,
    Leaf,
    Uptake,
    Welfare,
)
from alpha_ewm.evaluation.groups import evaluate_groups
from alpha_ewm.evaluation.rules import AssignedRule, RuleRole, Rules, paired_gains
from alpha_ewm.scores.criteria import MEAN, Criterion, Tail
from alpha_ewm.scores.doubly_robust import Scores
from alpha_ewm.search.constraints import Constraint
from alpha_ewm.study.settings import InferenceSettings


class Evaluation(Welfare, Uptake):
    """A rule's welfare on rows that did not choose it."""

    gains: dict[str, Gain]
    """Paired gains over the baselines, by name."""
    share_treated: float
    mean: Welfare
    """The ordinary mean outcome."""
    mean_gains: dict[str, Gain]

    def further_figures(self) -> dict[str, Welfare | Gain | float | None]:
        """By name, each field whose metric and column have no name of their own."""
        named = {*Welfare.model_fields, *Uptake.model_fields}
        named |= {"gains", "share_treated", "mean", "mean_gains"}
        return {f"held_out_{name}": value for name, value in self if name not in named}


class EvaluatedRule(Uptake):
    """A baseline, a rule of the paper's estimator or an answer, judged by one criterion.

    `share_treated` and the uptake are those of the rule itself, and `held_out` has the folds'.
    """

    role: RuleRole
    name: str
    policy_class: str = ""
    """results.json does not keep a baseline's."""
    rule: str
    """In words."""
    criterion: str
    """Such as "alpha-0.25" or "gini-3"."""
    alpha: float = 0.0
    """Zero for another criterion."""
    eta: float | None = None
    share_treated: float
    held_out: Evaluation
    against: str | None = None
    """The baseline over which its gain is quoted."""
    constraints: tuple[ConstraintCheck, ...] = ()
    groups: tuple[Group, ...] = ()
    feasible: bool = True
    ruled_out_by: tuple[str, ...] = ()

    # Of the paper's estimator, as in `AlphaRule`.
    exact: bool = False
    in_sample: InSample | None = None
    leaves: tuple[Leaf, ...] = ()

    # Of an answer, as in `Answer`.
    baseline: str | None = None
    shown: bool = False
    rows_to_settle: int | None = None
    effects: Effects = Effects()
    arm_effects: dict[str, Gain] = Field(default_factory=dict)
    answer_leaves: tuple[AnswerLeaf, ...] = ()

    @property
    def learned(self) -> bool:
        return self.role != "baseline" and self.baseline is None

    @property
    def gain(self) -> Gain | None:
        """Held out, over the baseline in `against`."""
        return self.held_out.gains.get(self.against or "")

    @property
    def inference(self) -> InSample:
        """`in_sample`, for a rule that is known to be of the paper's estimator."""
        assert self.in_sample is not None
        return self.in_sample

    def but(self, **fields: object) -> "EvaluatedRule":
        return self.model_copy(update=fields)


HeldOutFigures = dict[tuple[str, Criterion], EvaluatedRule]
"""By the rule's name and the criterion: each learned rule's own, and every one for a baseline."""


def hardest_baseline(
    held_out: Evaluation,
    among: Iterable[str],
    feasible: Collection[str],
    *,
    least_sure: bool = False,
) -> str | None:
    """The one over which the rule gains least: a feasible one if any is, and of equals the first.

    With `least_sure` gains count in standard errors, so that baseline decides if a rule is shown.
    """

    def rank(name: str) -> tuple[bool, float]:
        gain = held_out.gains[name]
        return name not in feasible, gain.z if least_sure else gain.gain

    return min(among, key=rank, default=None)


def evaluate_held_out(rules: Rules, scores: Scores, settings: InferenceSettings) -> HeldOutFigures:
    """The baselines and the paper's rules."""
    return {
        (one.name, criterion): one
        for criterion in rules.criteria
        for one in evaluate_rules(
            rules.judged_by(criterion), criterion, rules, scores.sample, settings
        )
    }


def evaluate_rules(
    judged: Sequence[AssignedRule],
    criterion: Criterion,
    rules: Rules,
    sample: Sample,
    settings: InferenceSettings,
) -> Iterator[EvaluatedRule]:
    """Each of `judged`, against the baselines of `rules`."""
    baselines, tail = rules.baselines, criterion if isinstance(criterion, Tail) else None
    groups = [*evaluate_groups(judged, baselines, tail, sample, settings)] if tail else []
    known = [{one: one.estimate(by) for one in baselines} for by in (criterion, MEAN)]
    for at, rule in enumerate(judged):
        own, mean = (
            found if rule in found else found | {rule: rule.estimate(by)}
            for found, by in zip(known, (criterion, MEAN), strict=True)
        )
        itself = rule.held_out if rule.role == "baseline" else rule.in_sample
        yield EvaluatedRule(
            role=rule.role,
            name=rule.name,
            policy_class=rule.policy.policy_class,
            rule=rule.policy.text,
            criterion=criterion.name,
            alpha=tail.alpha if tail else 0,
            eta=settings.in_units(itself.grids[0].anonymous(itself.cutoff(tail))) if tail else None,
            share_treated=itself.share,
            **dict(itself.uptake(sample)),
            held_out=Evaluation(
                **dict(own[rule].as_welfare(settings)),
                **dict(rule.held_out.uptake(sample)),
                gains=paired_gains(rule, own, baselines, settings),
                share_treated=rule.held_out.share,
                mean=mean[rule].as_welfare(settings),
                mean_gains=paired_gains(rule, mean, baselines, settings),
            ),
            constraints=tuple(_constraint_checks(rule, rules.constraints)),
            groups=tuple(entries[at] for entries in groups),
            feasible=rule.feasible,
            ruled_out_by=rule.ruled_out_by,
            exact=rule.policy.exact,
        )


def _constraint_checks(
    rule: AssignedRule, constraints: Sequence[Constraint]
) -> Iterator[ConstraintCheck]:
    for constraint in constraints:
        yield ConstraintCheck(
            name=constraint.name,
            measure=constraint.measure,
            limit=constraint.limit,
            in_sample=constraint.reading(rule.in_sample.chance),
            held_out=constraint.reading(rule.held_out.chance),
            holds_held_out=constraint.holds(rule.held_out.chance),
        )
