"""What a reader is told of a card: who comes first, and which other orders it beats."""

from collections.abc import Iterator
from dataclasses import dataclass

from alpha_ewm.evaluation.entries import Ranking
from alpha_ewm.policies.scorecard import HOW_TO_SCORE, card_text
from alpha_ewm.record.phrases import sentence
from alpha_ewm.report.brief import Brief, goals
from alpha_ewm.report.view import View, in_words

_RIVALS = {
    "treat_none": "no programme",
    "lottery": "a lottery",
    "need": "ranking by need",
    "impact": "the card for the mean",
}


def rival_label(name: str) -> str:
    """`name` is a key of `area`. Any but our own is one of the study's `priorities`."""
    first = "lowest" if name.startswith("-") else "highest"
    return _RIVALS.get(name) or f'ranking by {first} "{name[name[0] in "+-" :]}"'


@dataclass(frozen=True)
class RankingBrief:
    view: View
    ranking: Ranking

    @property
    def goal(self) -> str:
        return goals([self.ranking.alpha])

    @property
    def is_answer(self) -> bool:
        """The answer for its α is this card with a cut-off."""
        own = (one for one in self.view.answers if one.alpha == self.ranking.alpha)
        return any(one.policy_class == "scorecard" for one in own)

    @property
    def use(self) -> str:
        """How to get from the card to an order."""
        return f"{HOW_TO_SCORE} " * bool(self.ranking.lines) + f"{sentence(self.ranking.order)}."

    def text(self) -> str:
        ranking = self.ranking
        rows = [(line.condition, line.points) for line in ranking.lines]
        use = ranking.decision if self.is_answer else ranking.order
        return card_text(use, rows, self.view.arms) if rows else self.use

    def verdict(self) -> tuple[str, str]:
        """Whether its area over a lottery is shown: a word or two, and what they mean."""
        ranking, lottery = self.ranking, self.ranking.area["lottery"]
        said = []
        if lottery.se > 0:
            means = "money" if ranking.per_cost else "places"
            gain = self.view.gain(lottery, ranking.alpha)
            said = [f"Against a lottery for the same {means}, it averages {gain}."]
        return "Shown" if ranking.shown else "Not shown", " ".join([*said, *self._against_rivals()])

    def _against_rivals(self) -> Iterator[str]:
        areas = {k: one for k, one in self.ranking.area.items() if k not in ("lottery", "impact")}
        beaten = [rival_label(name) for name, one in areas.items() if one.is_shown]
        ahead = [rival_label(name) for name, one in areas.items() if one.se > 0 > one.ci[1]]
        level = [label for label in map(rival_label, areas) if label not in (*beaten, *ahead)]
        if beaten:
            yield f"It beats {in_words(beaten)}."
        for labels, how in ((ahead, "better"), (level, "about as well")):
            if labels:
                yield f"{sentence(in_words(labels))} {'do' if labels[1:] else 'does'} {how}."


def ranking_briefs(brief: Brief) -> list[RankingBrief]:
    """Earlier releases made none. The first is the leading answer, if that is a card.

    Otherwise it is the card for the worst-off at which one is shown, as for the answers.
    """
    view, chief = brief.view, brief.lead.chief

    def turn(one: Ranking) -> tuple[bool, ...]:
        is_lead = (chief.policy_class, chief.alpha) == ("scorecard", one.alpha)
        return is_lead, one.shown, view.recommended[one.alpha].informative

    lead = max(view.record.rankings, key=turn, default=None)
    return [
        RankingBrief(view, one) for one in sorted(view.record.rankings, key=lambda r: r is not lead)
    ]
