"""Every welfare estimate as an MLflow metric."""

import re
from collections.abc import Iterable

from alpha_ewm.evaluation.entries import Answer, Evaluation, Gain, Group, Uptake, Welfare
from alpha_ewm.results.record import AlphaRule, OtherRule, Record
from alpha_ewm.results.review import Review
from alpha_ewm.results.view import View

Metrics = dict[str, float | None]


def study_metrics(record: Record) -> Metrics:
    """For the parent run: the baselines and the budget curve, named like `treat_all/alpha-1/se`."""
    metrics: Metrics = {"rows_read": record.data.rows_read, "rows_used": record.data.rows_used}
    safe = _safe_names(one.name for one in record.baselines)
    for one in record.baselines:
        own = _estimate(one) | {"mean": one.mean.welfare} | _gains(one) | _groups(one.groups)
        own |= _hidden(one.name, one.alpha, record) | _uptake(one)
        metrics |= _under(f"{safe[one.name]}/alpha-{one.alpha:g}/", own)
    if record.evaluated:  # Under the names that its run had when it was learned.
        review = Review(View(record))
        now = review.now(review.alpha)
        metrics |= _under("held_out_", _estimate(now)) | _gains(now)
        metrics |= _gain(now.gains[review.rival(now.alpha)]) | _hidden(now.name, now.alpha, record)
        metrics |= {"share_treated": now.share_treated, "held_out_mean": now.mean.welfare}
        metrics |= _uptake(now)
    for point in record.budget_curve:
        own = _estimate(point.held_out) | {"lottery": point.lottery.welfare} | _gain(point.gain)
        metrics |= _under(
            f"budget-{point.budget:g}/{point.policy_class}/alpha-{point.alpha:g}/", own
        )
    return metrics


def rule_metrics(rule: AlphaRule | OtherRule, record: Record) -> Metrics:
    """For a rule's own run. No name holds its α, so runs compare across it."""
    held_out, in_sample = rule.held_out, rule.in_sample
    metrics = _under("held_out_", _estimate(held_out)) | _gains(held_out) | _uptake(rule)
    metrics |= {
        "share_treated": rule.share_treated,
        "held_out_mean": held_out.mean.welfare,
        "in_sample_welfare": in_sample.welfare,
        "in_sample_se": in_sample.se,
    }
    for name, interval in (("wald", in_sample.wald), ("uniform", in_sample.uniform)):
        if interval:
            metrics[f"in_sample_{name}_low"], metrics[f"in_sample_{name}_high"] = interval
    if isinstance(rule, AlphaRule):
        metrics |= {"eta": rule.eta} | _groups(rule.groups)
        [choice] = [choice for choice in record.recommended if choice.alpha == rule.alpha]
        if choice.best_baseline:
            metrics |= _gain(held_out.gains[choice.best_baseline])
    criterion = f"alpha-{rule.alpha:g}" if isinstance(rule, AlphaRule) else rule.criterion
    crosses = [(f"alpha-{c.alpha:g}", f"alpha-{c.policy_alpha:g}", c) for c in record.cross_alpha]
    for judge, learned_for, cross in [
        (c.criterion, c.policy_criterion, c) for c in record.cross_criteria
    ] or crosses:
        if (cross.policy_class, learned_for) == (rule.policy_class, criterion):
            own = cross.model_dump(include={"welfare", "se", "loss", "loss_se", "loss_pct"})
            own = _under("in_sample_", own) | _under("held_out_", _estimate(cross.held_out))
            metrics |= _under(f"cross/{judge}/", own)
    return metrics


def answer_metrics(answer: Answer, record: Record) -> Metrics:
    """For an answer's own run, under the names that the rules' runs use."""
    held_out = answer.held_out
    metrics = _under("held_out_", _estimate(held_out)) | _gains(held_out) | _groups(answer.groups)
    metrics |= _gain(held_out.gains[answer.against]) if answer.against else {}
    metrics |= {
        "share_treated": answer.share_treated,
        "held_out_mean": held_out.mean.welfare,
        "rows_to_settle": answer.rows_to_settle,
    }
    metrics |= _hidden(answer.name, answer.alpha, record) | _uptake(answer)
    for group, effect in held_out.effects:
        metrics |= _under(f"effects/{group}/", _gain(effect)) if effect else {}
    for one in record.trade_offs:
        if one.answer_alpha == answer.alpha:
            own = one.model_dump(include={"welfare", "loss", "se"})
            metrics |= _under(f"trade_off/alpha-{one.alpha:g}/", own)
    return metrics


def _hidden(name: str, alpha: float, record: Record) -> Metrics:
    metrics: Metrics = {}
    safe = _safe_names(one.name for one in record.baselines)
    for lost in record.breakdown:
        if (lost.name, lost.alpha) == (name, alpha):
            metrics[f"breakdown_over_{safe[lost.baseline]}"] = lost.odds
    for one in record.sensitivity:
        if (one.name, one.alpha) == (name, alpha):
            ends = zip(("least", "most", "low", "high"), (*one.bounds, *one.ci), strict=True)
            prefix, over = f"odds-{one.odds:g}/gain_", f"_over_{safe[one.baseline]}"
            metrics |= {prefix + end + over: value for end, value in ends}
    return metrics


def _uptake(one: Uptake) -> Metrics:
    shares = {
        f"share/{safe}": one.arm_shares[arm] for arm, safe in _safe_names(one.arm_shares).items()
    }
    return shares | {"mean_cost": one.mean_cost}


def _estimate(one: Welfare) -> Metrics:
    return {"welfare": one.welfare, "se": one.se, "low": one.ci[0], "high": one.ci[1]}


def _gain(one: Gain, against: str = "") -> Metrics:
    figures = {"": one.gain, "_se": one.se, "_low": one.ci[0], "_high": one.ci[1]}
    return {f"gain{name}{against}": value for name, value in figures.items()}


def _gains(evaluation: Evaluation) -> Metrics:
    metrics: Metrics = {}
    for name, safe in _safe_names(evaluation.gains).items():
        metrics |= _gain(evaluation.gains[name], f"_over_{safe}")
    return metrics


def _groups(groups: tuple[Group, ...]) -> Metrics:
    safe = _safe_names(one.group for one in groups)
    return {f"group/{safe[g.group]}/welfare": g.welfare.welfare for g in groups if g.welfare}


def _under(prefix: str, metrics: Metrics) -> Metrics:
    return {prefix + name: value for name, value in metrics.items()}


def _safe_names(names: Iterable[str]) -> dict[str, str]:
    """MLflow allows few characters in a name. The position keeps two altered names apart."""
    plain = {name: re.sub(r"[^\w-]", "_", name)[:100] for name in names}
    return {name: s if s == name else f"{s}.{at}" for at, (name, s) in enumerate(plain.items())}
