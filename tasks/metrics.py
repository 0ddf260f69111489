"""Every welfare estimate as an MLflow metric."""

import re
from collections.abc import Iterable, Mapping

from alpha_ewm.common.entry import Entry
from alpha_ewm.evaluation.entries import Delivered, Gain, Participation, Ranking, Welfare
from alpha_ewm.evaluation.evaluated import EvaluatedRule
from alpha_ewm.report.review import Review
from alpha_ewm.report.view import View

Metrics = dict[str, float | None]


def study_metrics(view: View) -> Metrics:
    """For the parent run: the baselines and the budget curve, named like `treat_all/alpha-1/se`."""
    record, safe = view.record, _safe_names(view.baseline_names)
    metrics: Metrics = {"rows_read": record.data.rows_read, "rows_used": record.data.rows_used}
    for one in view.baselines.values():
        metrics |= _under(f"{safe[one.name]}/{one.criterion}/", _held_out(one, view, ""))
    if record.evaluated:  # Under the names that its run had when it was learned.
        review = Review(view)
        metrics |= rule_metrics(review.now(review.alpha).but(groups=()), view)
    for done in record.delivered:
        metrics |= _under(f"delivered/alpha-{done.alpha:g}/", delivery_metrics(done))
        for number, batch in enumerate(done.batches, start=1):
            own = _over(batch.gains) | _under("so_far_", _over(batch.so_far))
            metrics |= _under(f"delivered/alpha-{done.alpha:g}/batch-{number}/", own)
    if take_up := record.take_up:
        metrics |= _under("take_up/", _participation(take_up) | {"control": take_up.control})
        for arm, name in _safe_names(take_up.arms).items():
            metrics |= _under(f"take_up/arm/{name}/", _participation(take_up.arms[arm]))
    for point in record.budget_curve:
        own = _figure(point.held_out) | {"lottery": point.lottery.welfare} | _figure(point.gain)
        prefix = f"budget-{point.budget:g}/{point.policy_class}/alpha-{point.alpha:g}/"
        metrics |= _under(prefix, own)
    return metrics


def _participation(found: Participation) -> Metrics:
    metrics: Metrics = {"treated": found.treated}
    for name in ("first_stage", "per_offer", "per_participant"):
        metrics |= _under(f"{name}/", _figure(getattr(found, name)))
    return metrics


def delivery_metrics(delivered: Delivered) -> Metrics:
    return {"rows": delivered.rows, "pending": delivered.pending} | _over(delivered.gains)


def rule_metrics(rule: EvaluatedRule, view: View) -> Metrics:
    """For a rule's own run. No name holds its α, so runs compare across it."""
    metrics = _held_out(rule, view, "held_out_") | _figure(rule.gain)
    metrics |= {"share_treated": rule.share_treated, "rows_to_settle": rule.rows_to_settle}
    for group, effect in rule.effects:
        metrics |= _under(f"effects/{group}/", _figure(effect))
    for one in view.record.trade_offs:
        if rule.role == "answer" and one.answer_alpha == rule.alpha:
            own = one.model_dump(include={"welfare", "loss", "se"})
            metrics |= _under(f"trade_off/alpha-{one.alpha:g}/", own)
    return metrics | (_in_sample(rule, view) if rule.in_sample else {})


def ranking_metrics(ranking: Ranking) -> Metrics:
    """For a card's run: `area_over_need`, `area_low_over_need`, `share-0.3/gain_over_need`."""
    metrics: Metrics = {}
    for name, safe in _safe_names(ranking.curve[0].gains).items():
        for key, value in _figure(ranking.area.get(name)).items():
            metrics[f"area{key.removeprefix('gain')}_over_{safe}"] = value
        for point in ranking.curve:
            own = _figure(point.gains[name])
            metrics |= {f"share-{point.share:g}/{key}_over_{safe}": own[key] for key in own}
    for point in ranking.curve:
        metrics[f"share-{point.share:g}/take_up"] = point.take_up.rate if point.take_up else None
    return metrics


def _held_out(rule: EvaluatedRule, view: View, prefix: str) -> Metrics:
    own = rule.held_out
    metrics = _under(prefix, _figure(own) | {"mean": own.mean.welfare})
    for name, figure in own.further_figures().items():
        metrics |= (
            _under(f"{name}_", _figure(figure)) if isinstance(figure, Entry) else {name: figure}
        )
    metrics |= _over(own.gains)
    for arm, safe in _safe_names(rule.arm_shares).items():
        metrics[f"share/{safe}"] = rule.arm_shares[arm]
    groups = _safe_names(one.group for one in rule.groups)
    for group in rule.groups:
        within = _figure(group.welfare) | _over(group.gains)
        within |= _under("mean_", _over(group.mean_gains))
        metrics |= _under(f"group/{groups[group.group]}/", within)
    return metrics | {"mean_cost": rule.mean_cost} | _hidden(rule, view)


def _in_sample(rule: EvaluatedRule, view: View) -> Metrics:
    own = rule.inference
    metrics: Metrics = {"eta": rule.eta, "in_sample_welfare": own.welfare, "in_sample_se": own.se}
    for name, interval in (("wald", own.wald), ("uniform", own.uniform)):
        if interval:
            metrics[f"in_sample_{name}_low"], metrics[f"in_sample_{name}_high"] = interval
    for cross in view.crosses:
        if (cross.policy_class, cross.policy_criterion) == (rule.policy_class, rule.criterion):
            seen = cross.model_dump(include={"welfare", "se", "loss", "loss_se", "loss_pct"})
            both = _under("in_sample_", seen) | _under("held_out_", _figure(cross.held_out))
            metrics |= _under(f"cross/{cross.criterion}/", both)
    return metrics


def _hidden(rule: EvaluatedRule, view: View) -> Metrics:
    metrics: Metrics = {}
    safe = _safe_names(view.baseline_names)
    for lost in view.record.breakdown:
        if (lost.name, lost.alpha) == (rule.name, rule.alpha):
            metrics[f"breakdown_over_{safe[lost.baseline]}"] = lost.odds
    for one in view.record.sensitivity:
        if (one.name, one.alpha) == (rule.name, rule.alpha):
            ends = zip(("least", "most", "low", "high"), (*one.bounds, *one.ci), strict=True)
            prefix, over = f"odds-{one.odds:g}/gain_", f"_over_{safe[one.baseline]}"
            metrics |= {prefix + end + over: value for end, value in ends}
    return metrics


def _figure(one: Welfare | Gain | None) -> Metrics:
    if one is None:
        return {}
    spread = {"se": one.se, "low": one.ci[0], "high": one.ci[1]}
    if isinstance(one, Gain):
        return {"gain": one.gain, **_under("gain_", spread)}
    return {"welfare": one.welfare, **spread}


def _over(gains: Mapping[str, Gain]) -> Metrics:
    return {
        f"{key}_over_{safe}": value
        for name, safe in _safe_names(gains).items()
        for key, value in _figure(gains[name]).items()
    }


def _under(prefix: str, metrics: Mapping[str, float | None]) -> Metrics:
    return {prefix + name: value for name, value in metrics.items()}


def _safe_names(names: Iterable[str]) -> dict[str, str]:
    """MLflow allows few characters in a name. The position keeps two altered names apart."""
    plain = {name: re.sub(r"[^\w-]", "_", name)[:100] for name in names}
    return {name: s if s == name else f"{s}.{at}" for at, (name, s) in enumerate(plain.items())}
