"""The answer for each α in plain words: whom to treat, and how sure that is."""

from collections.abc import Iterator

from alpha_ewm.common.numbers import percent, significant, stated_percent
from alpha_ewm.evaluation.entries import Answer
from alpha_ewm.results.finding import Case, Finding, findings
from alpha_ewm.results.record import Record
from alpha_ewm.results.view import View, listed


def advice(record: Record) -> list[Finding]:
    """What a reader is told first: the answers, or the recommendations where there are none."""
    view = View(record)
    return [_Told(view, one).finding() for one in record.answers] or findings(record)


class _Told(Case):
    def __init__(self, view: View, answer: Answer) -> None:
        super().__init__(view, answer.alpha)
        self.answer, self.held_out = answer, answer.held_out

    def finding(self) -> Finding:
        answer = self.answer
        what = f"{answer.rule}. That is {percent(answer.share_treated)} of people."
        if answer.baseline:
            what = f"{self.view.phrases(answer.baseline).advice}."
        detail = [*self._evidence(), self._effects(), self._caution()]
        if missed := [one.name for one in answer.constraints if not one.holds_held_out]:
            detail.append(f"On held-out rows it misses the limit on {listed(missed)}.")
        headline = f"{what} {self._sureness()}"
        return self.worded(headline, detail, answer.name, answer.rule, answer.shown)

    def _sureness(self) -> str:
        if not self.choice.informative:
            return "Every rule ties at this α, so that goes by the mean."
        if self.answer.shown:
            return "The gain is shown."
        if self.answer.against is None:
            return "No other baseline keeps the constraints, so it had none to beat."
        return f"This is the best guess: it is not shown to beat {self.doing(self.answer.against)}."

    def _evidence(self) -> Iterator[str]:
        view, rival, held_out = self.view, self.answer.against, self.held_out
        if not self.choice.informative:
            yield (
                f"At least {stated_percent(self.alpha)} of people have the worst value of "
                f"{view.outcome}, whoever is treated."
            )
            yield self.wider_alpha()
        elif rival is not None:
            amount = f"{self.amount(held_out.welfare)} {view.unit}".rstrip()
            theirs = self.amount(view.baselines[rival, self.alpha].welfare)
            yield (
                f"On held-out rows, {self.whose} {view.outcome} would be {amount} under a rule "
                f"chosen in this way, against {theirs} {self.under(rival)}: "
                f"{self.gain(held_out.gains[rival], self.alpha)}."
            )
            if rows := self.answer.rows_to_settle:
                yield f"A study of about {significant(float(f'{rows:.2g}'))} rows would settle it."
        if rival is not None and self.alpha < 1:
            gain = self.gain(held_out.mean_gains[rival], None)
            yield f"For the mean, against {self.doing(rival)}, that is {gain}."

    def _effects(self) -> str:
        treated, rest = self.held_out.effects.treated, self.held_out.effects.untreated
        if not self.answer.learned or treated is None or rest is None:
            return ""
        return (
            f"In the mean, treatment brings those whom it picks {self.gain(treated, None)}, "
            f"and would bring the rest {self.gain(rest, None)}."
        )

    def _caution(self) -> str:
        if self.answer.shown or self.name == self.answer.baseline:
            return ""
        return f"The cautious choice is to {self.view.phrases(self.name).advice}."
