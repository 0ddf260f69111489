"""Help with the one choice that is the reader's own: α."""

from statistics import NormalDist

from alpha_ewm.common.numbers import stated_percent
from alpha_ewm.evaluation.entries import TradeOff
from alpha_ewm.results.brief import Brief
from alpha_ewm.results.decisions import Decision, goals


class Choosing:
    def __init__(self, brief: Brief) -> None:
        self.brief, self.view = brief, brief.view
        self._trade_offs = {(t.answer_alpha, t.alpha): t for t in self.view.record.trade_offs}
        self.alphas = [a for a in self.view.alphas if self.view.recommended[a].informative]

    def loss(self, decision: Decision, alpha: float) -> TradeOff:
        """Of the α that share a rule, the nearest speaks for it. So it loses nothing to itself."""
        return self._trade_offs[min(decision.alphas, key=lambda own: abs(own - alpha)), alpha]

    def whether_it_matters(self) -> str:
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
        matters = any(one.loss > z * one.se > 0 for one in others)
        worst = [max(own, key=lambda one: one.loss) for own in losses]
        least, decision = min(
            zip(worst, found, strict=True), key=lambda pair: (pair[0].loss, -len(pair[1].telling))
        )
        cost = f"{self._amount(least.loss, least.alpha)} at worst" if least.loss > 0 else "nothing"
        return (
            f"The choice of α {'matters' if matters else 'is not shown to matter'} here; across "
            f"all of them, {self._named(decision)} loses least ({cost}, as estimated)."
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

    def _named(self, decision: Decision) -> str:
        if name := decision.chief.baseline:
            return self.view.phrases(name).doing
        return f"the answer for {decision.goal}"

    def _amount(self, value: float, alpha: float) -> str:
        return f"{self.view.amount(value, alpha)} {self.view.unit}".rstrip()
