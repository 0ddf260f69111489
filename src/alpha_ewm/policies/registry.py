"""From the kind of a saved rule to its type. `alpha_ewm.study.classes` lists the policy classes."""

from importlib import import_module

from alpha_ewm.policies.base import Rule
from alpha_ewm.policies.first_best import FirstBestRule
from alpha_ewm.policies.fixed import IncumbentRule, SimpleRule
from alpha_ewm.policies.highest import HighestRule
from alpha_ewm.policies.linear import LinearRule
from alpha_ewm.policies.lottery import GroupLotteryRule, LotteryRule, MixedRule
from alpha_ewm.policies.network import NetworkRule
from alpha_ewm.policies.priority import PriorityRule
from alpha_ewm.policies.question import ThresholdRule
from alpha_ewm.policies.scorecard import ScorecardRule
from alpha_ewm.policies.tree import TreeRule
from alpha_ewm.study.classes import POLICY_CLASSES

__all__ = ["POLICY_CLASSES", "rule_type"]

OWN_RULES: dict[str, type[Rule]] = {
    one.model_fields["kind"].default: one
    for one in (
        *(SimpleRule, ThresholdRule, LinearRule, TreeRule, NetworkRule, FirstBestRule),
        *(LotteryRule, GroupLotteryRule, MixedRule, IncumbentRule, HighestRule, PriorityRule),
        ScorecardRule,
    )
}


def rule_type(kind: str) -> type[Rule]:
    """Our own rules are applied without their solvers. Any other comes from the user's module."""
    return OWN_RULES.get(kind) or import_module(POLICY_CLASSES[kind]).RULE
