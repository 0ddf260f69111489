"""What a retrain's report opens with: the rule in force, and whose decisions a change moves."""

import numpy as np

from alpha_ewm.checks.diagnostics import FEWEST_TO_NAME, compared_columns
from alpha_ewm.common.arrays import Flags, share_apart, summed
from alpha_ewm.data.sample import Sample
from alpha_ewm.evaluation.entries import CardLine, InForce, MovedMean, Shift
from alpha_ewm.policies.policy import Policy
from alpha_ewm.policies.scorecard import ScorecardRule
from alpha_ewm.retraining.explanations import headline
from alpha_ewm.retraining.history import Decision

MOST_TRAITS = 5


def shift_between(champion: Flags, challenger: Flags, sample: Sample) -> Shift:
    """From their assignments of the sample. A group of a few people is not described."""
    before, after, weights = summed(champion), summed(challenger), sample.weights
    groups = after & ~before, before & ~after, np.ones(len(sample), dtype=bool)
    traits = []
    specs = {spec.name: spec for spec in sample.features.specs}
    for name, values in compared_columns(sample.features):
        known = ~np.isnan(values)
        gaining, losing, everyone = (
            float(np.average(values[rows], weights=weights[rows]))
            if (rows := group & known).sum() >= FEWEST_TO_NAME
            else None
            for group in groups
        )
        if everyone is None or (gaining is None and losing is None):
            continue
        ends = [everyone if one is None else one for one in (gaining, losing)]
        kind = specs[name].kind if name in specs else "share"
        trait = MovedMean(name=name, kind=kind, gaining=gaining, losing=losing, everyone=everyone)
        traits.append((abs(ends[0] - ends[1]) / (values[known].std() or np.inf), trait))
    return Shift(
        changed=float(np.average(share_apart(challenger, champion), weights=weights)),
        gaining=float(np.average(groups[0], weights=weights)),
        losing=float(np.average(groups[1], weights=weights)),
        traits=tuple(one for _, one in sorted(traits, key=lambda one: -one[0])[:MOST_TRAITS]),
    )


def in_force(alpha: float, decision: Decision, policy: Policy, shift: Shift | None) -> InForce:
    """`policy` is the champion after the `decision`."""
    card = policy.rule if isinstance(policy.rule, ScorecardRule) else None
    lines = card.rows(policy.features) if card else []
    assert decision.after is not None
    return InForce(
        alpha=alpha,
        model=decision.model,
        version=decision.after,
        challenger=decision.version,
        action=decision.action,
        headline=headline(decision),
        reason=decision.reason,
        rule=card.decision(policy.features) if card and lines else policy.text,
        lines=tuple(CardLine(condition=claim, points=points) for claim, points in lines),
        shift=shift,
        warnings=decision.warnings,
    )
