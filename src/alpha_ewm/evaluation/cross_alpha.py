"""Each learned rule judged by the criteria that the other rules of its class were learned for."""

from dataclasses import dataclass

from alpha_ewm.evaluation.entries import Cross, CrossAlpha, CrossCriterion
from alpha_ewm.evaluation.rules import Rules
from alpha_ewm.study.settings import InferenceSettings


@dataclass(frozen=True)
class Crosses:
    """The losses from using a rule for a criterion that it was not learned for."""

    by_alpha: tuple[CrossAlpha, ...]
    by_criterion: tuple[CrossCriterion, ...]
    """All against all, if there are other criteria than α."""


def cross_evaluate(rules: Rules, settings: InferenceSettings) -> Crosses:
    """A loss is W(the criterion's own rule) − W(the other rule), paired and in sample."""
    by_alpha, by_criterion = [], []
    for own in rules.learned:
        criterion, policy_class = own.criterion, own.policy.policy_class
        best = own.in_sample.estimate(criterion)
        base = best.as_welfare(settings)
        for other in (one for one in rules.learned if one.policy.policy_class == policy_class):
            judged = other.in_sample.estimate(criterion)
            loss = best - judged
            cross = Cross(
                policy_class=policy_class,
                welfare=settings.in_units(judged.value),
                se=judged.se,
                loss=loss.value,
                loss_se=loss.se,
                loss_pct=100 * loss.value / base.welfare if base.ci[0] > 0 else None,
                held_out=other.estimate(criterion).as_welfare(settings),
            )
            judge, aim = criterion.name, other.criterion.name
            by_criterion.append(
                CrossCriterion(**dict(cross), criterion=judge, policy_criterion=aim)
            )
            if (alpha := own.policy.alpha) and (policy_alpha := other.policy.alpha):
                by_alpha.append(CrossAlpha(**dict(cross), alpha=alpha, policy_alpha=policy_alpha))
    return Crosses(
        tuple(by_alpha), tuple(by_criterion) if len(by_criterion) > len(by_alpha) else ()
    )
