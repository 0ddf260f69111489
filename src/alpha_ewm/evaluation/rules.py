"""The rules to be judged, each with whom it treats: the baselines, and those that were learned."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from alpha_ewm.checks.incumbents import tied_to_treatment
from alpha_ewm.common.arrays import Flags, Floats
from alpha_ewm.data.sample import Sample
from alpha_ewm.evaluation.baselines import incumbent, untargeted
from alpha_ewm.evaluation.estimates import Assignment, Estimate
from alpha_ewm.policies.base import Rule
from alpha_ewm.policies.lottery import LotteryRule
from alpha_ewm.policies.policy import Policy
from alpha_ewm.policies.priority import PriorityRule
from alpha_ewm.policies.simple import SimpleRule
from alpha_ewm.scores.building import Scores
from alpha_ewm.scores.criteria import Criterion, Tail, rule_name
from alpha_ewm.search.constraints import Constraint, build_constraints
from alpha_ewm.search.searches import Optima, Search
from alpha_ewm.study.settings import PolicySettings


@dataclass(frozen=True, eq=False)
class AssignedRule:
    policy: Policy
    in_sample: Assignment
    """By the rule itself, on the scores that the final search saw."""
    held_out: Assignment
    """Of each fold, by the rule that was learned without it. A baseline is its own."""

    @property
    def name(self) -> str:
        return self.policy.name

    def estimate(self, criterion: Criterion) -> Estimate:
        return self.held_out.estimate(criterion)


@dataclass(frozen=True, eq=False)
class BaselineRule(AssignedRule):
    ruled_out_by: tuple[str, ...]
    """The constraints that it breaks, and "timing" if it seems to come from after assignment."""

    @property
    def feasible(self) -> bool:
        return not self.ruled_out_by


@dataclass(frozen=True, eq=False)
class FittedRule(AssignedRule):
    criterion: Criterion

    @cached_property
    def final(self) -> Assignment:
        """By the rule itself, on the scores that the folds' rules are judged on."""
        return self.in_sample.on(self.held_out.grids)

    def estimate(self, criterion: Criterion) -> Estimate:
        """Held-out welfare, with an interval that is meant for the rule handed over.

        The folds' rules differ from that rule, and share training rows with each other. The plain
        standard error allows for neither. Each is of the size of the variance of the difference
        between the two assignments' estimates, so we add that twice. It is zero for a stable rule.
        """
        held_out = self.held_out.estimate(criterion)
        instability = (self.final.estimate(criterion) - held_out).sampling_variance
        return held_out.widened(2 * instability)


@dataclass(frozen=True)
class Rules:
    baselines: tuple[BaselineRule, ...]
    learned: tuple[FittedRule, ...]
    constraints: tuple[Constraint, ...]
    asked: tuple[Criterion, ...] = ()
    """What to judge by, where no rule is learned."""

    @property
    def criteria(self) -> list[Criterion]:
        return list(self.asked or dict.fromkeys(rule.criterion for rule in self.learned))

    @property
    def tails(self) -> list[Tail]:
        return [criterion for criterion in self.criteria if isinstance(criterion, Tail)]

    def learned_for(self, criterion: Criterion) -> list[FittedRule]:
        return [rule for rule in self.learned if rule.criterion == criterion]

    def judged_by(self, criterion: Criterion) -> list[AssignedRule]:
        return [*self.baselines, *self.learned_for(criterion)]

    @property
    def eligible(self) -> dict[str, Flags | Floats]:
        """Whom each baseline treats that could be an answer, if it keeps the constraints."""
        return {
            one.name: one.in_sample.treats[0]
            for one in self.baselines
            if "timing" not in one.ruled_out_by
        }

    def all_tie(self, tail: Tail) -> bool:
        return all(rule.held_out.is_at_worst(tail) for rule in self.judged_by(tail))


def collect_rules(
    scores: Scores,
    optima: Mapping[Search, Optima],
    no_overlap: Policy | None,
    settings: PolicySettings,
) -> Rules:
    constraints = build_constraints(
        scores.grid, scores.sample.groups, scores.sample.costs, settings.constraints
    )
    late = tied_to_treatment(scores.sample, scores.grid.propensity)
    no_overlap = no_overlap and replace(no_overlap, missing_values=settings.missing_values)
    baselines = []
    for policy, treat in _baselines(scores.sample, settings):
        rule = _as_baseline(replace(policy, no_overlap=no_overlap), treat, scores, constraints)
        baselines.append(replace(rule, ruled_out_by=("timing",)) if rule.name in late else rule)
    learned = [
        replace(
            rule,
            policy=replace(
                rule.policy, missing_values=settings.missing_values, no_overlap=no_overlap
            ),
        )
        for rule in fitted_rules(scores, optima)
    ]
    return Rules(tuple(baselines), tuple(learned), tuple(constraints))


def rules_with(
    saved: Policy, chance: Floats, alphas: Iterable[float], scores: Scores, settings: PolicySettings
) -> tuple[Rules, BaselineRule]:
    """The baselines with a saved rule among them, in the place of any of its name; and that."""
    rules = collect_rules(scores, {}, None, settings)
    everyone = Policy("treat_all", "simple", None, (), SimpleRule(treat=True))
    baselines = {one.name: one for one in rules.baselines}
    added = [] if saved.arms else [(everyone, np.ones(len(chance)))]
    for policy, treat in (*added, (saved, chance)):
        baselines[policy.name] = _as_baseline(policy, treat, scores, rules.constraints)
    asked = tuple(map(Tail, alphas))
    return replace(rules, baselines=tuple(baselines.values()), asked=asked), baselines[saved.name]


def _as_baseline(
    policy: Policy, treat: Flags | Floats, scores: Scores, constraints: Iterable[Constraint]
) -> BaselineRule:
    own = Assignment([scores.grid], [treat])
    broken = tuple(one.name for one in constraints if not one.holds(treat))
    return BaselineRule(policy, own, own.on(scores.grids), broken)


def fitted_rules(
    scores: Scores,
    optima: Mapping[Search, Optima],
    budget: float | None = None,
) -> Iterator[FittedRule]:
    """The study's rules, or those at one `budget` of its curve."""
    for policy_class in dict.fromkeys(search.policy_class for search in optima):
        final = optima[Search(policy_class, None, budget)]
        for criterion, solution in final.solutions.items():
            policy = Policy(
                name=rule_name(policy_class, criterion),
                policy_class=policy_class,
                alpha=criterion.alpha if isinstance(criterion, Tail) else None,
                features=scores.sample.features.specs,
                rule=with_id(solution.rule, scores.sample),
                exact=solution.exact,
            )
            folds = (
                optima[Search(policy_class, at, budget)].treat[criterion]
                for at in range(len(scores.folds))
            )
            in_sample = Assignment([scores.grid], [final.treat[criterion]])
            yield FittedRule(policy, in_sample, out_of_fold(scores, folds), criterion)


def out_of_fold(scores: Scores, by_fold: Iterable[Flags | Floats]) -> Assignment:
    """From the assignment of each fold's own rows."""
    parts = list(by_fold)
    treats = [np.zeros(grid.treated.shape, np.result_type(*parts)) for grid in scores.grids]
    for fold, treat in zip(scores.folds, parts, strict=True):
        treats[fold.repeat][..., fold.held_out] = treat
    return Assignment(scores.grids, treats)


def with_id(rule: Rule, sample: Sample) -> Rule:
    """A lottery draws by the study's id."""
    is_lottery = isinstance(rule, LotteryRule | PriorityRule)
    return rule.model_copy(update={"id": sample.roles.id}) if is_lottery else rule


def _baselines(sample: Sample, settings: PolicySettings) -> Iterator[tuple[Policy, Flags | Floats]]:
    limits = settings.constraints
    for policy in untargeted(sample, limits.budget, limits.spend, settings.seed):
        # A lottery is judged by each person's chance, and not by one draw of it.
        yield policy, policy.rule.chance(sample.features.values)
    for column, treat in sample.incumbents.items():
        yield incumbent(column), treat
