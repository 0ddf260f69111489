"""What a reader is told first: whom to treat, how sure that is, and what could overturn it."""

from collections.abc import Iterator

from alpha_ewm.common.numbers import percent, significant
from alpha_ewm.evaluation.entries import Answer, Breakdown
from alpha_ewm.results.decisions import Decision, decisions, goals, leading
from alpha_ewm.results.defending import OFFER, hidden_sentence, needs_offer, weakest
from alpha_ewm.results.finding import Case
from alpha_ewm.results.view import View, listed
from alpha_ewm.results.wording import sentence

# Characters of a rule that a heading can hold.
_LONGEST_IN_HEADING = 110


class Brief:
    def __init__(self, view: View) -> None:
        self.view, self.decisions = view, decisions(view)
        self.lead = leading(self.decisions)
        self.answers = sorted(
            (answer for one in self.decisions for answer in one.answers), key=lambda a: a.alpha
        )

    def label(self, answer: Answer) -> str:
        return self.view.label(answer.baseline) if answer.baseline else answer.rule

    def advice(self, answer: Answer) -> str:
        """What to do, as it reads after "to". A long rule is left to a table."""
        if answer.baseline:
            return self.view.phrases(answer.baseline).advice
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
    def shares(answer: Answer) -> str:
        """As in '"A" to 40% and "B" to 60%'."""
        given = sorted(answer.arm_shares.items(), key=lambda pair: -pair[1])
        return listed([f'"{arm}" to {percent(share)}' for arm, share in given if share > 1e-9])

    @staticmethod
    def is_short(answer: Answer) -> bool:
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
        if rows := chief.rows_to_settle:
            said += f" About {significant(float(f'{rows:.2g}'))} rows would show such a gain."
        return "Not shown", said

    def _rivals(self, answer: Answer) -> str:
        rivals = [r for r in self.view.baselines_at(answer.alpha) if r.name != answer.baseline]
        names = [self.view.phrases(rule.name).doing for rule in rivals if rule.feasible]
        return listed(names) if len(names) < 3 else f"all {len(names)} baselines"

    def effects(self, decision: Decision) -> str:
        """Who gains and who loses, in the mean."""
        answer, view = decision.chief, self.view
        said = view.gain
        if view.arms and answer.baseline:
            own = view.baselines[answer.baseline, answer.alpha].mean_gains.get("treat_none")
            return f"It brings people {said(own, None)}." if own else "No one's outcome changes."
        if answer.baseline in ("treat_all", "treat_none"):
            if "treat_all" not in view.baseline_names:  # Under a budget.
                return "No one's outcome changes."
            effect = view.baselines["treat_all", answer.alpha].mean_gains["treat_none"]
            return f"Treatment brings people {said(effect, None)}."
        groups = zip(
            ("Those it picks get", "The rest would get"), answer.held_out.effects, strict=True
        )
        return " ".join(f"{whom} {said(effect, None)}." for whom, (_, effect) in groups if effect)

    def cost(self, answer: Answer) -> str:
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
