"""The finding for each α in plain words: what to do, how sure that is, and what it costs."""

from collections.abc import Iterator
from dataclasses import dataclass

from alpha_ewm.common.numerals import percent, significant, stated_percent
from alpha_ewm.data.text import quoted
from alpha_ewm.evaluation.entries import Breakdown
from alpha_ewm.evaluation.evaluated import EvaluatedRule
from alpha_ewm.record.content import Record
from alpha_ewm.record.phrases import class_label, sentence
from alpha_ewm.report.view import View, in_words, people
from alpha_ewm.study.classes import can_beat_baselines

_MOST_NAMED = 3

OFFER = (
    "Unless treatment was randomised, a cause of it that the covariates miss could overturn this. "
    'If offers were drawn by lot, make them the treatment, and name who took part as "take_up". '
    "Otherwise set sensitivity = [1.5, 2] to learn how strong that cause must be."
)


@dataclass(frozen=True)
class Finding:
    alpha: float
    headline: str
    detail: str
    name: str
    """Of the recommended rule."""
    rule: str
    """Whom the recommended rule treats, as printed. A tree takes several lines."""
    clear: bool
    """The recommended rule's lead over every baseline that is allowed is beyond chance."""


def findings(record: Record) -> list[Finding]:
    view = View(record)
    return [Case(view, alpha).finding() for alpha in view.alphas]


class Case:
    """The evidence at one α, and the sentences that state it."""

    def __init__(self, view: View, alpha: float) -> None:
        self.view, self.alpha = view, alpha
        self.choice = view.recommended[alpha]
        self.name = self.choice.name
        self.rule = view.rule(self.name, alpha)
        self.chosen, self.rival = self.rule.held_out, view.rival(self.rule)
        self.allowed = [r for r in view.baselines_at(alpha) if r.feasible and r.name != self.name]
        self.whose = "mean" if alpha == 1 else "their mean"

    def finding(self) -> Finding:
        if not self.choice.informative:
            clear, (headline, detail) = False, self._all_tie()
        elif self.rule.learned:
            clear, (headline, detail) = bool(self.allowed), self._learned_wins(self.rule)
        else:
            clear, (headline, detail) = not self._close_rivals(), self._baseline_wins()
        who = "Mean outcome (α = 1)" if self.alpha == 1 else people(self.alpha)
        detail += [*self.ruled_out(), self._trimmed(), OFFER if needs_offer(self.view) else ""]
        if (whom := self.view.record.data.no_overlap) and whom not in headline:
            headline += f" There is no evidence {whom}."
        text = " ".join(map(sentence, filter(None, detail)))
        return Finding(self.alpha, f"{who}: {headline}", text, self.name, self.rule.rule, clear)

    def _trimmed(self) -> str:
        if not (rows := self.view.trimmed):
            return ""
        share = percent(rows / (rows + self.view.record.data.rows_used))
        return (
            f"This says nothing of people like the {share} of rows that were trimmed for lack of "
            "overlap."
        )

    def ruled_out(self) -> Iterator[str]:
        """The rule in force must not vanish from the finding because it cannot be recommended."""
        barred = [
            r
            for r in self.view.baselines_at(self.alpha)
            if r.ruled_out_by and r.name in self.view.record.study.get("incumbents", ())
        ]
        for rule in sorted(barred, key=lambda rule: -self.view.sign * rule.held_out.welfare)[
            :_MOST_NAMED
        ]:
            if rule.ruled_out_by == ("timing",):
                yield f"{self.doing(rule.name)} is set aside: it may date from after assignment."
            else:
                yield (
                    f"{self.doing(rule.name)} would give {self.amount(rule.held_out.welfare)}, "
                    f"treating {percent(rule.share_treated, 1)} of people, but breaks "
                    f"{in_words(rule.ruled_out_by)}."
                )

    def _all_tie(self) -> tuple[str, list[str]]:
        view = self.view
        sure = all(self.chosen.mean_gains[rule.name].ci[0] > 0 for rule in self.allowed)
        advice = self._advice() if sure else f"the best guess is to {self._advice()}"
        return f"every rule ties, so this α cannot choose. Going by the mean, {advice}.", [
            f"At least {stated_percent(self.alpha)} of people have the worst value of "
            f"{view.outcome}, {self.amount(self.chosen.welfare)}, whoever is treated.",
            self._effect_on_mean(),
            self.wider_alpha(),
        ]

    def wider_alpha(self) -> str:
        view = self.view
        if wider := [a for a in view.alphas if a > self.alpha and view.recommended[a].informative]:
            return f"The smallest α in this study that tells rules apart is {wider[0]:g}."
        return "Run the study again with a larger α."

    def _learned_wins(self, rule: EvaluatedRule) -> tuple[str, list[str]]:
        headline = f"{self._advice()}, which treats {percent(rule.share_treated)} of people."
        if not self.allowed:
            headline += " No baseline keeps the constraints, so it had none to beat."
        missed = [check.name for check in rule.constraints if not check.holds_held_out]
        return headline, [
            f"On held-out rows, {self._comparison()}",
            self._effect_on_mean(),
            f"On the data that chose it the rule reaches {self.amount(rule.inference.welfare)}, "
            "which tends to flatter it.",
            f"On held-out rows it misses the limit on {in_words(missed)}." if missed else "",
        ]

    def _baseline_wins(self) -> tuple[str, list[str]]:
        close = [self.doing(rule.name) for rule in self._close_rivals()]
        advice = self._advice()
        if close:
            rivals = in_words(close, "or") if len(close) < 4 else f"{len(close)} other baselines"
            advice = f"the best guess is to {advice}, but the data cannot tell that from {rivals}"
        detail = [self._comparison(), self._effect_on_mean()]
        rules = [
            rule for rule in self.view.rules_at(self.alpha) if can_beat_baselines(rule.policy_class)
        ]
        if not rules:
            return f"{advice}.", detail
        best = max(rules, key=lambda rule: self.view.sign * rule.held_out.welfare)
        headline = f"{self._not_beaten(best, len(rules))}. {sentence(advice)}."
        return headline, [*detail, self._challenge(best, len(rules))]

    def _not_beaten(self, best: EvaluatedRule, tried: int) -> str:
        gain = best.held_out.gains[self.name]
        subject = "no learned rule beats" if tried > 1 else f"{self.doing(best.name)} does not beat"
        if gain.ci[0] > 0:
            return f"{subject} every baseline on held-out rows by a wide enough margin"
        margin = " by more than chance" if gain.gain > 0 else ""
        return f"{subject} {self.doing(self.name)} on held-out rows{margin}"

    def _challenge(self, best: EvaluatedRule, tried: int) -> str:
        """How the best learned rule fared against the baseline that is recommended."""
        gain = best.held_out.gains[self.name]
        subject = f"the best {class_label(best.policy_class)} rule"
        if tried > 1:
            subject = f"the best of the {tried} classes, {class_label(best.policy_class)},"
        said = (
            f"{subject} reaches {self.amount(best.inference.welfare)} on the data that chose it, "
            f"and {self.amount(best.held_out.welfare)} on held-out rows: "
            f"{self.view.gain(gain, self.alpha)} against {self.doing(self.name)}."
        )
        if max(best.arm_shares.values(), default=best.share_treated or 1) == 1:
            said += f" Learned on all rows, it is simply to {best.rule}."
        elif gain.ci[0] > 0:
            said += (
                " That is not enough: a learned rule must beat every baseline, allowing for the "
                "number of classes tried."
            )
        return said

    def _comparison(self) -> str:
        if self.rival is None:
            return ""
        rival = self.view.rule(self.rival, self.alpha)
        allowed = "" if rival.feasible else ", which breaks the constraints"
        amount = f"{self.amount(self.chosen.welfare)} {self.view.unit}".rstrip()
        return (
            f"{self.whose} {self.view.outcome} would be {amount} {self.under(self.name)}, "
            f"against {self.amount(rival.held_out.welfare)} {self.under(rival.name)}{allowed}: "
            f"{self.view.gain(self.chosen.gains[rival.name], self.alpha)}."
        )

    def _effect_on_mean(self) -> str:
        if self.alpha == 1 or self.rival is None:
            return ""
        view, rival = self.view, self.rival
        gain = self.view.gain(self.chosen.mean_gains[rival], None)
        said = f"For the mean over {'them all' if view.trimmed else 'everyone'}, that is {gain}."
        if not self.choice.informative:
            said = f"Against {self.doing(rival)}, that choice makes {gain} in the mean."
        for_mean = view.recommended.get(1.0)
        if for_mean and for_mean.name not in (self.name, rival):
            theirs = view.rule(for_mean.name, 1.0).held_out.welfare
            said += (
                f" That mean would be {view.amount(self.chosen.mean.welfare)}, against "
                f"{view.amount(theirs)} under the rule recommended for α = 1."
            )
        return said

    def _close_rivals(self) -> list[EvaluatedRule]:
        return [rule for rule in self.allowed if not self.chosen.gains[rule.name].ci[0] > 0]

    def _advice(self) -> str:
        return self.view.phrases(self.name).advice

    def doing(self, name: str) -> str:
        return self.view.phrases(name).doing

    def under(self, name: str) -> str:
        return self.view.phrases(name).under

    def amount(self, value: float) -> str:
        return self.view.amount(value, self.alpha)


def needs_offer(view: View) -> bool:
    study = view.record.study
    is_estimated = study.get("propensity") == "estimate" and not study.get("strata")
    return is_estimated and not view.record.sensitivity and not view.arms


def weakest(view: View, name: str, alpha: float, itself: str | None = None) -> Breakdown | None:
    """The first gain to be lost, of those over the baselines that are allowed, but for `itself`."""
    rivals = view.feasible - {itself}
    found = (one for one in view.record.breakdown if (one.name, one.alpha) == (name, alpha))
    return min(
        (one for one in found if one.baseline in rivals),
        key=lambda one: one.odds or float("inf"),
        default=None,
    )


def hidden_sentence(view: View, found: Breakdown) -> str:
    gain = f"gain over {view.phrases(found.baseline).doing} at α = {found.alpha:g}"
    gain = f"the {gain}" if found.name != "treat_all" else f"treating everyone's {gain}"
    if found.odds == 1:
        return f"Even with no hidden cause of treatment, {gain} is not shown."
    if found.odds is None:
        return f"Even a hidden factor that moved the odds of treatment 100-fold would leave {gain}."
    measured = "".join(
        f"; the strongest measured one, {quoted(one.covariate)}, moves them {_fold(one.odds)}"
        for one in view.record.covariate_odds[:1]
    )
    return (
        f"A hidden factor that moved people's odds of treatment {_fold(found.odds)} could leave "
        f"{gain} unproven{measured}."
    )


def _fold(odds: float) -> str:
    return f"{significant(odds, 3 if odds < 2 else 2)}-fold"
