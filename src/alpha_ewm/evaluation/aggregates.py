"""From rows to the aggregates that the report draws, so that it can be rebuilt without the data."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from alpha_ewm.common.arrays import Flags, Floats, share_apart
from alpha_ewm.common.threads import one_thread
from alpha_ewm.data.sample import Sample
from alpha_ewm.evaluation.answers import Answers
from alpha_ewm.evaluation.details import Agreement, AnswerDetails, Branch, Details, Distribution
from alpha_ewm.evaluation.quantile_band import QuantileBands
from alpha_ewm.evaluation.regions import Regions
from alpha_ewm.evaluation.rules import AssignedRule, Rules
from alpha_ewm.evaluation.worst_off import profile_worst_off
from alpha_ewm.policies.base import Rule
from alpha_ewm.policies.lottery import as_tree
from alpha_ewm.policies.tree import LeafNode, Node
from alpha_ewm.scores.doubly_robust import Scores

# A small study gets fewer steps, so that none of them comes down to a handful of people.
_STEPS = (40, 20, 10, 4)
_ROWS_PER_STEP = 20


@one_thread()
def collect_details(
    rules: Rules, answers: Answers, scores: Scores, level: float, seed: int
) -> Details:
    """Outcomes are described on held-out assignments, and rules as learned on all rows."""
    sample = scores.sample
    judged = {rule.name: rule.in_sample.treats[0] for rule in rules.baselines}
    judged |= {rule.name: rule.held_out.chance for rule in rules.learned}
    alphas = {
        name: [t.alpha for t in rules.tails if any(r.name == name for r in rules.judged_by(t))]
        for name in judged
    }
    traits, worst_off = profile_worst_off(sample, scores.grid.inverse_propensity, judged, alphas)
    regions = Regions(sample.card_features, sample.weights)
    steps = next((count for count in _STEPS if len(sample) >= count * _ROWS_PER_STEP), 2)
    shares = tuple(step / steps for step in range(1, steps + 1))

    bands = QuantileBands(scores.grid, shares[:-1], level, seed)

    def answer(rule: AssignedRule, learned: bool) -> AnswerDetails:
        own = rule.policy.rule
        return AnswerDetails(
            region=regions.of(
                rule.name, own.used() if learned else set(), rule.in_sample.treats[0]
            ),
            tree=_drawn(own, sample) if learned else None,
            distribution=_distribution(rule.name, rule.held_out.chance, shares, scores),
            band=bands.of(rule.held_out.chance, rule.in_sample.chance),
        )

    return Details(
        answers={
            rule.name: answer(rule, entry.learned)
            for rule, entry in zip(answers.rules, answers.evaluated, strict=True)
        },
        shares=shares,
        distributions=tuple(
            _distribution(name, treat, shares, scores) for name, treat in judged.items()
        ),
        regions=tuple(
            regions.of(rule.name, rule.policy.rule.used(), rule.in_sample.treats[0])
            for rule in rules.learned
        ),
        trees={
            rule.name: tree for rule in rules.learned if (tree := _drawn(rule.policy.rule, sample))
        },
        agreement=tuple(_agreement(rules.learned, sample.weights)),
        traits=traits,
        worst_off=worst_off,
    )


def _distribution(
    name: str, treat: Flags | Floats, shares: tuple[float, ...], scores: Scores
) -> Distribution:
    grid, sign, curve = scores.grid, scores.sample.roles.sign, scores.grid.curve(treat)
    # The cutoff of the share 1 is one person's outcome, so it is left out.
    return Distribution(
        name=name,
        cutoffs=tuple(sign * grid.anonymous(curve.cutoff(share)) for share in shares[:-1]),
        welfare=tuple(sign * curve.welfare(share) for share in shares),
    )


def _drawn(rule: Rule, sample: Sample) -> Branch | None:
    if (found := as_tree(rule)) is None:
        return None
    arms, specs = iter(found[1]), sample.features.specs

    def branch(node: Node, condition: str, rows: Flags) -> Branch:
        share = float(sample.weights @ rows / sample.weights.sum())
        if isinstance(node, LeafNode):
            return Branch(condition=condition, share=share, treat=bool(node.treat), arm=next(arms))
        yes = node.question.answer(sample.features.values)
        children = (
            branch(node.yes, node.question.describe(specs, True), rows & yes),
            branch(node.no, node.question.describe(specs, False), rows & ~yes),
        )
        return Branch(condition=condition, share=share, children=children)

    return branch(found[0].root, "everyone", np.ones(len(sample), dtype=bool))


def _agreement(learned: Sequence[AssignedRule], weights: Floats) -> Iterator[Agreement]:
    for policy_class, group in groupby(learned, lambda rule: rule.policy.policy_class):
        if len(own := list(group)) < 2:
            continue
        shares = np.ones((len(own), len(own)))
        for i, j in zip(*np.triu_indices(len(own), 1), strict=True):
            alike = 1 - share_apart(own[i].in_sample.chance, own[j].in_sample.chance)
            shares[i, j] = shares[j, i] = (weights * alike).sum() / weights.sum()
        names = tuple(rule.name for rule in own)
        yield Agreement(
            policy_class=policy_class, names=names, shares=tuple(map(tuple, shares.tolist()))
        )
