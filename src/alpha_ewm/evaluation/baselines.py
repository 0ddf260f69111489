"""The rules that need no learning: one arm for everyone, lotteries, and the existing rules."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from alpha_ewm.common.treatments import gains_by_arm
from alpha_ewm.data.sample import Sample
from alpha_ewm.policies.base import Rule
from alpha_ewm.policies.incumbent import IncumbentRule
from alpha_ewm.policies.lottery import LotteryRule
from alpha_ewm.policies.mixed import MixedRule
from alpha_ewm.policies.policy import Policy
from alpha_ewm.policies.simple import SimpleRule
from alpha_ewm.policies.tree import same_for_all

# A mean of equal costs can differ from them in its last digits.
_SAME = 1e-12


def untargeted(
    sample: Sample, budget: float | None, spend: float | None, seed: int
) -> list[Policy]:
    """Treating no one, and the other rules that tell no two people apart.

    Welfare is convex in the chances, so the best lottery within a limit is among these.
    """
    rules = _among_several if sample.roles.several_arms else _of_two
    return [
        Policy(name, "lottery" if isinstance(rule, LotteryRule) else "simple", None, (), rule)
        for name, rule in rules(sample, budget, spend, seed)
    ]


def incumbent(column: str) -> Policy:
    rule = IncumbentRule(column=column)
    return Policy(column, rule.kind, None, (rule.feature(),), rule)


def mean_costs(sample: Sample) -> list[float]:
    """Of giving each arm to everyone."""
    assert sample.costs is not None
    return [float(np.average(one, weights=sample.weights)) for one in gains_by_arm(sample.costs)]


def _of_two(
    sample: Sample, budget: float | None, spend: float | None, seed: int
) -> Iterator[tuple[str, Rule]]:
    yield "treat_none", SimpleRule(treat=False)
    share = budget or 1.0
    if spend is not None and (cost := mean_costs(sample)[1]) > spend * (1 + _SAME):
        share = min(share, spend / cost)
    if share == 1:
        yield "treat_all", SimpleRule(treat=True)
    else:
        yield "lottery", LotteryRule(share=share, seed=seed, id=sample.roles.id)


def _among_several(
    sample: Sample, budget: float | None, spend: float | None, seed: int
) -> Iterator[tuple[str, Rule]]:
    arms = sample.roles.several_arms
    alike = [same_for_all(arm, arms) for arm in range(len(arms))]
    yield from zip(["treat_none", *(f"all_{name}" for name in arms[1:])], alike, strict=True)
    costs, limit = [0.0] + [1.0] * len(arms[1:]), budget or 1.0
    if spend is not None:
        costs, limit = mean_costs(sample), spend
    for cheap, dear in product(range(len(arms)), repeat=2):
        if costs[cheap] * (1 + _SAME) < limit < costs[dear] * (1 - _SAME):
            share = (limit - costs[cheap]) / (costs[dear] - costs[cheap])
            yield (
                f"lottery_{arms[dear]}" + f"_or_{arms[cheap]}" * bool(cheap),
                MixedRule(
                    arms=arms,
                    won=alike[dear],
                    lost=alike[cheap],
                    share=share,
                    seed=seed,
                    id=sample.roles.id,
                ),
            )
