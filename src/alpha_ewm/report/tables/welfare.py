"""Tables of welfare, gains and intervals."""

from collections.abc import Iterator
from dataclasses import replace

from alpha_ewm.common.numbers import MISSING
from alpha_ewm.evaluation.entries import Evaluation
from alpha_ewm.report.tables import cells
from alpha_ewm.report.tables.table import Cell, Table
from alpha_ewm.results.record import AlphaRule, InSample
from alpha_ewm.results.view import View, criterion_label


def _evaluations(view: View, alpha: float) -> Iterator[tuple[str, Evaluation]]:
    yield from ((baseline.name, baseline) for baseline in view.baselines_at(alpha))
    yield from ((rule.name, rule.held_out) for rule in view.rules_at(alpha))


def _reading(view: View) -> str:
    side = " Lower is better, and a positive gain is a fall." if view.lower_is_better else ""
    return f"Welfare is the mean {view.measure} of the worst-off share α.{side}"


def welfare_table(view: View) -> Table:
    rows = []
    for alpha in view.alphas:
        for name, found in _evaluations(view, alpha):
            learned = view.learned.get(name)
            chosen = name == view.recommended[alpha].name
            allowed = learned is not None or view.baselines[name, alpha].feasible
            reference = view.reference(alpha)
            gain = cells.estimate(view, found.gains.get(reference), alpha)
            rows.append(
                [
                    cells.stated(alpha),
                    Cell(
                        view.label(name),
                        {"": name, "_recommended": chosen, "_feasible": allowed},
                        note="recommended" if chosen else "" if allowed else "ruled out",
                        numeric=False,
                    ),
                    cells.share((learned or found).share_treated),
                    cells.estimate(view, found, alpha),
                    replace(
                        gain,
                        text="reference" if name == reference else gain.text,
                        values={**gain.values, "_over": reference},
                    ),
                    cells.amount(view, learned.in_sample.welfare if learned else None, alpha),
                ]
            )
    columns = {
        "alpha": "α",
        "rule": "Rule",
        "share_treated": "Treats",
        "held_out_welfare": "Held-out welfare",
        "held_out_gain": "Held-out gain over the best baseline",
        "in_sample_welfare": "In-sample welfare",
    }
    note = (
        f"{_reading(view)} The small figures are {view.level} intervals. A baseline is not "
        "learned, so every row is held out for it."
    )
    return Table("Welfare under each rule", columns, rows, note)


def gains_table(view: View) -> Table:
    rows = [
        [
            cells.stated(alpha),
            cells.rule(view, name),
            cells.rule(view, rival),
            cells.estimate(view, gain, alpha),
            cells.estimate(view, found.mean_gains.get(rival)),
        ]
        for alpha in view.alphas
        for name, found in _evaluations(view, alpha)
        for rival, gain in found.gains.items()
        if name in view.learned or name == view.reference(alpha)
    ]
    columns = {
        "alpha": "α",
        "rule": "Rule",
        "over": "Against",
        "held_out_gain": "Gain for the worst-off",
        "held_out_mean_gain": "Gain in the mean",
    }
    note = (
        f"Held-out gains in {view.measure}, paired person by person, with {view.level} intervals. "
        "A positive gain is good."
    )
    return Table("Gains over each baseline", columns, rows, note)


def _one_sided(view: View, found: InSample, alpha: float) -> Cell:
    low, high = found.uniform_one_sided or (None, None)
    words = MISSING
    if low is not None:
        words = f"at least {view.amount(low, alpha)}"
    elif high is not None:
        words = f"at most {view.amount(high, alpha)}"
    return Cell(words, {"_low": low, "_high": high})


def intervals_table(view: View) -> Table:
    def row(rule: AlphaRule) -> list[Cell]:
        found, alpha = rule.in_sample, rule.alpha
        return [
            cells.stated(alpha),
            cells.rule(view, rule.name),
            Cell(view.amount(found.welfare, alpha), {"": found.welfare, "_se": found.se}),
            cells.interval(view, found.wald, alpha),
            cells.interval(view, found.uniform, alpha),
            _one_sided(view, found, alpha),
            cells.interval(view, found.bracket, alpha),
        ]

    columns = {
        "alpha": "α",
        "rule": "Rule",
        "in_sample_welfare": "In-sample welfare",
        "in_sample_wald": "Wald",
        "in_sample_uniform": "Uniform",
        "in_sample_one_sided": "Uniform, one-sided",
        "bracket": "Bracket",
    }
    rules = [rule for alpha in view.alphas for rule in view.rules_at(alpha)]
    reasons = dict.fromkeys(r.in_sample.uniform_note for r in rules if r.in_sample.uniform_note)
    note = (
        f"These {view.level} intervals are for the best rule that the class holds, and not for the "
        "rule that was learned. Wald ignores the search and is often too narrow. The bracket runs "
        "from the held-out interval's worse end to Wald's better end."
    ) + "".join(f" Where there is no uniform interval: {r.rstrip('.')}." for r in reasons)
    return Table("How good the best rule of a class could be", columns, [*map(row, rules)], note)


def other_criteria_table(view: View) -> Table:
    rows = [
        [
            cells.text(criterion_label(rule.criterion), rule.criterion),
            cells.text(view.label(rule.name), rule.name),
            cells.share(rule.share_treated),
            cells.rule(view, rival),
            cells.estimate(view, rule.held_out),
            cells.estimate(view, rule.held_out.gains[rival]),
            cells.amount(view, rule.in_sample.welfare),
        ]
        for rule in view.record.other_policies
        for rival in [view.strongest_rival(rule.held_out)]
    ]
    columns = {
        "criterion": "Criterion",
        "rule": "Rule",
        "share_treated": "Treats",
        "over": "Best baseline",
        "held_out_welfare": "Held-out value",
        "held_out_gain": "Held-out gain",
        "in_sample_welfare": "In-sample value",
    }
    note = f"Each rule by its own criterion, in {view.measure}, with {view.level} intervals."
    return Table("Rules for other criteria", columns, rows, note)


def budget_table(view: View) -> Table:
    rows = [
        [
            cells.stated(point.alpha),
            cells.text(point.policy_class),
            cells.money(point.budget) if view.has_costs else cells.share(point.budget),
            cells.money(point.mean_cost),
            cells.share(point.share_treated),
            cells.estimate(view, point.held_out, point.alpha),
            cells.estimate(view, point.lottery, point.alpha),
            cells.estimate(view, point.gain, point.alpha),
        ]
        for point in sorted(view.record.budget_curve, key=lambda p: (p.alpha, p.budget))
    ]
    columns = {
        "alpha": "α",
        "policy_class": "Class",
        "budget": "Budget",
        "mean_cost": "Spends",
        "share_treated": "Treats",
        "held_out_welfare": "Held-out welfare",
        "lottery_welfare": "Lottery",
        "held_out_gain": "Gain over the lottery",
    }
    note = f"{_reading(view)} The small figures are {view.level} intervals."
    note += " The lottery is the best rule without targeting at that budget." * bool(view.arms)
    table = Table("Welfare at each budget", columns, rows, note)
    return table if view.has_costs else table.without("mean_cost")
