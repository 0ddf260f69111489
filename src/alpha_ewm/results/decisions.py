"""The answers as a reader meets them: each distinct rule once, with the α that it serves."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from alpha_ewm.common.numbers import stated_percent
from alpha_ewm.evaluation.entries import Answer, AnswerEvaluation, Effects, Evaluation
from alpha_ewm.results.finding import Case
from alpha_ewm.results.view import View, listed


@dataclass(frozen=True)
class Decision:
    answers: tuple[Answer, ...]
    telling: tuple[Answer, ...]
    """Those of them at whose α the rules do not all tie."""

    @property
    def alphas(self) -> list[float]:
        return [answer.alpha for answer in self.answers]

    @property
    def chief(self) -> Answer:
        """The one whose figures are quoted: for the worst-off at which it is shown, if any."""
        return max(self.telling or self.answers, key=lambda answer: answer.shown)

    @property
    def goal(self) -> str:
        return goals(self.alphas)


def decisions(view: View) -> list[Decision]:
    """In the order of α. Results that hold no answers give their recommendations instead."""
    same: dict[Hashable, list[Answer]] = {}
    for answer in view.record.answers or [_recommended(view, alpha) for alpha in view.alphas]:
        # Two networks can read alike, and yet treat other people.
        drawn = view.record.details.answers.get(answer.name)
        key = answer.rule, answer.share_treated, drawn and drawn.region.share_treated
        same.setdefault(key, []).append(answer)
    return [
        Decision(tuple(own), tuple(a for a in own if view.recommended[a.alpha].informative))
        for own in same.values()
    ]


def leading(found: Sequence[Decision]) -> Decision:
    """The one that serves the most α; of equals one that is shown, and then the worst-off's."""
    return max(found, key=lambda one: (len(one.telling), one.chief.shown))


def goals(alphas: Sequence[float]) -> str:
    """As in "the worst-off 10% and 25%, and the mean"."""
    tails = [stated_percent(alpha) for alpha in alphas if alpha < 1]
    parts = [f"the worst-off {listed(tails)}"] if tails else []
    return (", and " if len(tails) > 1 else " and ").join(parts + ["the mean"] * (1 in alphas))


def _recommended(view: View, alpha: float) -> Answer:
    case = Case(view, alpha)
    found, figures = (
        case.finding(),
        {key: getattr(case.chosen, key) for key in Evaluation.model_fields},
    )
    return Answer(
        alpha=alpha,
        name=found.name,
        policy_class=case.learned.policy_class if case.learned else "baseline",
        rule=found.rule,
        learned=case.learned is not None,
        baseline=None if case.learned else found.name,
        shown=found.clear and bool(case.allowed),
        against=case.rival.name if case.rival and case.allowed else None,
        share_treated=(case.learned or case.chosen).share_treated,
        rows_to_settle=None,
        held_out=AnswerEvaluation(**figures, effects=Effects(treated=None, untreated=None)),
        constraints=case.learned.constraints if case.learned else (),
    )
