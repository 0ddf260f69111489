"""Figures as results.json holds them: in the user's units, and a positive gain is good."""

from typing import Literal

from alpha_ewm.common.entry import Entry, Interval, if_any


class Welfare(Entry):
    welfare: float
    se: float
    ci: Interval


class Gain(Entry):
    gain: float
    se: float
    ci: Interval


class Uptake(Entry):
    arm_shares: dict[str, float] = if_any({})
    """The share of people who get each arm, if there are more than two."""
    mean_cost: float | None = if_any(None)
    """Per person, treated or not, if the study has costs."""


class Evaluation(Welfare, Uptake):
    """A rule's welfare on rows that did not choose it."""

    gains: dict[str, Gain]
    """Paired gains over the baselines, by name."""
    share_treated: float
    mean: Welfare
    """The ordinary mean outcome."""
    mean_gains: dict[str, Gain]


class Group(Entry):
    """`welfare` is that of the worst-off share α within the group; held out, for a learned rule."""

    group: str
    rows: int
    share_treated: float
    held_out_share_treated: float
    welfare: Welfare | None


class Leaf(Entry):
    """In-sample, and so without an interval: these rows chose the leaf."""

    condition: str
    treat: bool
    arm: str | None = if_any(None)
    """Of several. The gain and effect are of that arm or, for the control, the next best."""
    rows: int
    share: float
    gain: float
    """What treating this leaf, rather than not, adds to the welfare at the rule's η."""
    mean_effect: float
    """The effect of treatment on the mean outcome of the leaf's own people."""
    basis: Literal["in_sample"] = "in_sample"


class ConstraintCheck(Entry):
    name: Literal["budget", "spend", "parity_gap", "no_harm", "mean_floor"]
    measure: str
    limit: float
    in_sample: float
    held_out: float
    holds_held_out: bool


class Cross(Entry):
    """A rule judged by a criterion, beside the rule of its class that was learned for it."""

    policy_class: str
    welfare: float
    se: float
    loss: float
    loss_se: float
    loss_pct: float | None
    """None where the welfare is near or below zero, so that a percentage means nothing."""
    held_out: Welfare


class CrossAlpha(Cross):
    alpha: float
    policy_alpha: float


class CrossCriterion(Cross):
    """Either side is named "alpha-0.25", "gini-3" or "quantile-0.25"."""

    criterion: str
    policy_criterion: str


class BudgetPoint(Entry):
    policy_class: str
    alpha: float
    budget: float
    """A share of people; or, if the study has costs, a mean cost."""
    share_treated: float
    mean_cost: float | None = if_any(None)
    lottery_name: str | None = if_any(None)
    """Among several arms, the rule without targeting that does best at this budget."""
    held_out: Welfare
    lottery: Welfare
    gain: Gain
    """Over the lottery at this budget."""


class Effects(Entry):
    """Of treatment on the mean outcome, in the two groups that the folds' rules make."""

    treated: Gain | None
    untreated: Gain | None
    """Either is None where the group is empty, or too small in an arm."""


class AnswerEvaluation(Evaluation):
    effects: Effects
    arm_effects: dict[str, Gain] = if_any({})
    """Of each of several treatments, over the control, on those whom the folds' rules give it."""


class AnswerLeaf(Entry):
    """It has no effect of its own: the rows that chose a leaf give it no honest interval."""

    condition: str
    treat: bool
    arm: str | None = if_any(None)
    """Of several, in quotation marks, and with any lottery."""
    share: float
    rows: int
    rows_treated: int
    rows_control: int
    """By the arm that they were in. Of several treatments only the leaf's own counts, if any."""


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


class TradeOff(Entry):
    """What the answer for `answer_alpha` loses at `alpha` against the answer for that, held out."""

    answer_alpha: float
    alpha: float
    welfare: float
    loss: float
    se: float
    ci: Interval

    def as_gain(self) -> Gain:
        """The loss, as what the answer for `alpha` gains over this one."""
        return Gain(gain=self.loss, se=self.se, ci=self.ci)


class GainBounds(Entry):
    """The gain of `name` over `baseline`, if a hidden factor moves the odds of treatment so far."""

    name: str
    baseline: str
    alpha: float
    odds: float
    bounds: Interval
    ci: Interval


class Breakdown(Entry):
    name: str
    baseline: str
    alpha: float
    odds: float | None
    """At which the gain is no longer shown: 1 if it never was, None if it outlasts all tried."""


class CovariateOdds(Entry):
    covariate: str
    odds: float


class Promise(Welfare):
    """A rule's held-out figures in the study that made it."""

    alpha: float
    share_treated: float
    gains: dict[str, Gain]


class Drift(Entry):
    column: str
    moved: float
    """The share of people who would need another value, or 0 where chance explains it."""


class Evaluated(Entry):
    """The saved rule that a study has judged. Its figures are among the baselines."""

    name: str
    policy_class: str
    alpha: float | None
    constraints: tuple[ConstraintCheck, ...]
    promises: tuple[Promise, ...]
    rows_learned_on: int | None
    drift: tuple[Drift, ...]
