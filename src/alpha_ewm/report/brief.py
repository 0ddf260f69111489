"""What a reader is told first: whom to treat, how sure that is, and whether α matters."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from statistics import NormalDist

from alpha_ewm.common.numerals import percent, significant, stated_percent
from alpha_ewm.evaluation.entries import Breakdown, TradeOff
from alpha_ewm.evaluation.evaluated import EvaluatedRule
from alpha_ewm.record.phrases import sentence
from alpha_ewm.report.finding import OFFER, Case, hidden_sentence, needs_offer, weakest
from alpha_ewm.report.view import View, in_words

# Characters of a rule that a heading can hold.
_LONGEST_IN_HEADING = 110


@dataclass(frozen=True)
class DistinctAnswer:
    answers: tuple[EvaluatedRule, ...]
    telling: tuple[EvaluatedRule, ...]
    """Those of them at whose α the rules do not all tie."""

    @property
    def alphas(self) -> list[float]:
        return [answer.alpha for answer in self.answers]

    @property
    def chief(self) -> EvaluatedRule:
        """The one whose figures are quoted: for the worst-off at which it is shown, if any."""
        return max(self.telling or self.answers, key=lambda answer: answer.shown)

    @property
    def goal(self) -> str:
        return goals(self.alphas)


def distinct_answers(view: View) -> list[DistinctAnswer]:
    """In the order of α. Results that hold no answers give their recommendations instead."""
    same: dict[Hashable, list[EvaluatedRule]] = {}
    for answer in view.answers or [_recommended(view, alpha) for alpha in view.alphas]:
        # Two networks can read alike, and yet treat other people.
        drawn = view.record.details.answers.get(answer.name)
        key = answer.rule, answer.share_treated, drawn and drawn.region.share_treated
        same.setdefault(key, []).append(answer)
    return [
        DistinctAnswer(tuple(own), tuple(a for a in own if view.recommended[a.alpha].informative))
        for own in same.values()
    ]


def leading(found: Sequence[DistinctAnswer]) -> DistinctAnswer:
    """The one that serves the most α; of equals one that is shown, and then the worst-off's."""
    return max(found, key=lambda one: (len(one.telling), one.chief.shown))


def goals(alphas: Sequence[float]) -> str:
    """As in "the worst-off 10% and 25%, and the mean"."""
    tails = [stated_percent(alpha) for alpha in alphas if alpha < 1]
    parts = [f"the worst-off {in_words(tails)}"] if tails else []
    return (", and " if len(tails) > 1 else " and ").join(parts + ["the mean"] * (1 in alphas))


def _recommended(view: View, alpha: float) -> EvaluatedRule:
    case = Case(view, alpha)
    return case.rule.but(
        baseline=None if case.rule.learned else case.name,
        shown=case.finding().clear and bool(case.allowed),
        against=case.rival if case.allowed else None,
    )


class Brief:
    def __init__(self, view: View) -> None:
        self.view, self.decisions = view, distinct_answers(view)
        self.lead = leading(self.decisions)
        self.answers = sorted(
            (answer for one in self.decisions for answer in one.answers), key=lambda a: a.alpha
        )

    def label(self, answer: EvaluatedRule) -> str:
        if answer.policy_class == "scorecard":
            return f"by its card: {self._decision(answer)}"
        return self.view.label(answer.baseline) if answer.baseline else answer.rule

    def _decision(self, answer: EvaluatedRule) -> str:
        return next(one.decision for one in self.view.record.rankings if one.alpha == answer.alpha)

    def advice(self, answer: EvaluatedRule) -> str:
        """What to do, as it reads after "to". A long rule is left to a table."""
        if answer.baseline:
            return self.view.phrases(answer.baseline).advice
        if answer.policy_class == "scorecard" and not self.view.arms:
            return f"offer the programme {self._decision(answer).removeprefix('treat ')}"
        if answer.policy_class == "scorecard":
            return f"follow the card, which gives {self.shares(answer)}"
        if self.view.arms:
            return (
                answer.rule
                if self.is_short(answer)
                else f"follow the rule that gives {self.shares(answer)}"
            )
        if self.is_short(answer):
            return f"offer the programme {answer.rule.removeprefix('treat ')}"
        return f"offer the programme to the {percent(answer.share_treated)} whom its rule picks"

    @staticmethod
    def shares(answer: EvaluatedRule) -> str:
        """As in '"A" to 40% and "B" to 60%'."""
        given = sorted(answer.arm_shares.items(), key=lambda pair: -pair[1])
        return in_words([f'"{arm}" to {percent(share)}' for arm, share in given if share > 1e-9])

    @staticmethod
    def is_short(answer: EvaluatedRule) -> bool:
        rule = answer.rule
        is_plain = rule.startswith(("treat if", 'give "')) and "\n" not in rule
        return is_plain and len(rule) <= _LONGEST_IN_HEADING

    def verdict(self) -> tuple[str, str]:
        """Whether the leading answer's gain is shown: a word or two, and what they mean."""
        chief, telling = self.lead.chief, self.lead.telling
        if not telling:
            wider = Case(self.view, self.answers[-1].alpha).wider_alpha()
            return "Not shown", f"Every rule ties at this α, so the mean decided. {wider}"
        if chief.against is None:
            return "Not shown", "No other baseline keeps the constraints, so it had none to beat."
        rival = self.view.phrases(chief.against).doing
        if chief.shown:
            said = f"It beats {self._rivals(chief)} by more than chance"
            unsure = [answer.alpha for answer in telling if not answer.shown]
            return "Shown", f"{said}, except for {goals(unsure)}." if unsure else f"{said}."
        if chief.held_out.gains[chief.against].ci[1] < 0:
            return "Not shown", f"Rules chosen in this way did worse than {rival}, which is safer."
        said = f"It is a best guess. The data cannot tell it from {rival}, so cost may decide."
        if size := self.view.size_to_settle(chief):
            return "Not shown", f"{said} It may take {size} to show such a gain."
        return "Not shown", f"{said} How large a study would settle it cannot be told."

    def _rivals(self, answer: EvaluatedRule) -> str:
        rivals = [r for r in self.view.baselines_at(answer.alpha) if r.name != answer.baseline]
        names = [self.view.phrases(rule.name).doing for rule in rivals if rule.feasible]
        return in_words(names) if len(names) < 3 else f"all {len(names)} baselines"

    def effects(self, decision: DistinctAnswer) -> str:
        """Who gains and who loses, in the mean."""
        answer, view = decision.chief, self.view
        said = view.gain
        if view.arms and answer.baseline:
            own = view.baselines[answer.baseline, answer.alpha].held_out.mean_gains.get(
                "treat_none"
            )
            return f"It brings people {said(own, None)}." if own else "No one's outcome changes."
        if answer.baseline in ("treat_all", "treat_none"):
            if "treat_all" not in view.baseline_names:  # Under a budget.
                return "No one's outcome changes."
            effect = view.baselines["treat_all", answer.alpha].held_out.mean_gains["treat_none"]
            return f"Treatment brings people {said(effect, None)}."
        groups = zip(("Those it picks get", "The rest would get"), answer.effects, strict=True)
        return " ".join(f"{whom} {said(effect, None)}." for whom, (_, effect) in groups if effect)

    def limit(self) -> str:
        """On places. `cost` tells that on money."""
        study = self.view.record.study
        if budget := study.get("budget"):
            whom = "clusters" if study.get("whole_clusters") else "people"
            return f"There are places for {stated_percent(budget)} of {whom}."
        return "" if study.get("spend") else "No limit was set on places or money."

    def cost(self, answer: EvaluatedRule) -> str:
        if answer.mean_cost is None:
            return ""
        spend = self.view.record.study.get("spend")
        limit = "" if spend is None else f", within the limit of {significant(spend)}"
        return f"It costs {significant(answer.mean_cost)} per person{limit}."

    @property
    def breakdown(self) -> Breakdown | None:
        """That of the leading answer; or, if it has no gain to lose, that of treating all."""
        chief = self.lead.chief
        own = weakest(self.view, chief.name, chief.alpha, chief.baseline)
        if own is None or own.odds != 1:
            return own
        others = (
            one
            for one in sorted(self.view.record.breakdown, key=lambda one: one.alpha != chief.alpha)
            if (one.name, one.baseline) == ("treat_all", "treat_none") and one.odds != 1
        )
        return next(others, own)

    @property
    def major_warnings(self) -> list[str]:
        record = self.view.record
        recorded = record.warnings if record.major_warnings is None else record.major_warnings
        return [*recorded, *self._cautions(), *self._missed("parity_gap", "no_harm", "mean_floor")]

    @property
    def minor_warnings(self) -> list[str]:
        major, every = (
            self.major_warnings,
            (*self.view.record.warnings, *self._missed("budget", "spend")),
        )
        return [text for text in every if text not in major]

    def _cautions(self) -> Iterator[str]:
        if needs_offer(self.view):
            yield OFFER
        elif self.breakdown:
            yield hidden_sentence(self.view, self.breakdown)
        yield from map(sentence, Case(self.view, self.lead.chief.alpha).ruled_out())

    def _missed(self, *limits: str) -> Iterator[str]:
        for limit in limits:
            if missed := {
                answer.alpha: check
                for answer in self.answers
                for check in answer.constraints
                if answer.learned and check.name == limit and not check.holds_held_out
            }:
                worst = max(missed.values(), key=lambda one: abs(one.held_out - one.limit))
                yield (
                    f"On held-out rows, the limit on {limit} is missed for {goals([*missed])}: "
                    f"{significant(worst.held_out, 4)} against {significant(worst.limit, 4)}."
                )


class AlphaChoice:
    def __init__(self, brief: Brief) -> None:
        self.brief, self.view = brief, brief.view
        self._trade_offs = {(t.answer_alpha, t.alpha): t for t in self.view.record.trade_offs}
        self.alphas = [a for a in self.view.alphas if self.view.recommended[a].informative]

    def loss(self, decision: DistinctAnswer, alpha: float) -> TradeOff:
        """Of the α that share a rule, the nearest speaks for it. So it loses nothing to itself."""
        return self._trade_offs[min(decision.alphas, key=lambda own: abs(own - alpha)), alpha]

    def whether_it_matters(self) -> str:
        """It does if no answer serves every α, that is, if each is clearly behind at one."""
        found = self.brief.decisions
        if len(self.view.alphas) == 1:
            return ""
        if len(found) == 1:
            return "The choice of α does not matter here: every α has the same answer."
        if not self._trade_offs or not self.alphas:
            return ""
        losses = [[self.loss(one, alpha) for alpha in self.alphas] for one in found]
        others = [loss for own in losses for loss in own if loss.alpha != loss.answer_alpha]
        # One of many comparisons is likely to look clear, so they share the chance of error.
        z = -NormalDist().inv_cdf((1 - self.view.record.study["level"]) / 2 / len(others))
        is_behind = [any(one.loss > z * one.se > 0 for one in own) for own in losses]
        if not any(is_behind):
            return "The answers differ, but none is clearly behind another at any α."
        worst = [max(own, key=lambda one: one.loss) for own in losses]
        at = min(range(len(found)), key=lambda at: (is_behind[at], worst[at].loss))
        name, loss = self._named(found[at]), worst[at]
        if not is_behind[at]:
            return (
                f"The answers differ, but {name} may serve every α: it is clearly behind at none."
            )
        return (
            "The choice of α matters here: each answer is clearly behind at another α. "
            f"{sentence(name)} loses least ({self._amount(loss.loss, loss.alpha)} at worst, as "
            "estimated)."
        )

    def floor(self) -> str:
        """The paper's second reading of α."""
        answers = (one for one in self.brief.answers if one.alpha in self.alphas and one.alpha < 1)
        bound = "ceiling" if self.view.lower_is_better else "floor"
        said = f"The mean of the worst-off share α is also a {bound} for the mean of any group"
        if (answer := next(answers, None)) is None:
            return f"{said} that makes up that share or more, however it is defined."
        figures, view = answer.held_out, self.view
        return (
            f"{said} of that size or more, however it is defined: under the answer for "
            f"{goals([answer.alpha])}, no group of {stated_percent(answer.alpha)} of people would "
            f"average {'more' if view.lower_is_better else 'less'} than "
            f"{self._amount(figures.welfare, answer.alpha)} ({view.level} interval "
            f"{view.span(figures.ci, answer.alpha)})."
        )

    def _named(self, decision: DistinctAnswer) -> str:
        if name := decision.chief.baseline:
            return self.view.phrases(name).doing
        return f"the answer for {decision.goal}"

    def _amount(self, value: float, alpha: float) -> str:
        return f"{self.view.amount(value, alpha)} {self.view.unit}".rstrip()
