"""What a later study says of a saved rule, in words."""

import math

from scipy.special import ndtri

from alpha_ewm.common.numbers import percent, significant
from alpha_ewm.evaluation.entries import Breakdown, Promise
from alpha_ewm.results.defending import OFFER, hidden_sentence, needs_offer, weakest
from alpha_ewm.results.finding import Finding
from alpha_ewm.results.record import Baseline
from alpha_ewm.results.view import View, listed, people


class Review:
    def __init__(self, view: View) -> None:
        assert view.record.evaluated is not None
        self.view, self.saved = view, view.record.evaluated
        own = self.saved.alpha
        self.alpha = own if own is not None and own in view.alphas else view.alphas[0]
        """The one whose figures lead."""

    def now(self, alpha: float) -> Baseline:
        return self.view.baselines[self.saved.name, alpha]

    def then(self, alpha: float) -> Promise | None:
        return next((one for one in self.saved.promises if one.alpha == alpha), None)

    def rival(self, alpha: float) -> str:
        """The baseline over which its gain is least, of those allowed if any is."""
        gains, baselines = self.now(alpha).gains, self.view.baselines
        return min(
            self.others(alpha) or gains,
            key=lambda name: (not baselines[name, alpha].feasible, gains[name].gain),
        )

    def is_itself(self, name: str, alpha: float) -> bool:
        gain = self.now(alpha).mean_gains[name]
        return gain.gain == gain.se == 0

    def others(self, alpha: float) -> list[str]:
        """The baselines that treat other people than the rule does."""
        return [name for name in self.now(alpha).gains if not self.is_itself(name, alpha)]

    def is_shown(self, alpha: float) -> bool:
        gains = self.now(alpha).gains
        allowed = (one for one in self.others(alpha) if self.view.baselines[one, alpha].feasible)
        return all(
            gains[one].se > 0 and gains[one].ci[0] > 0 for one in (self.rival(alpha), *allowed)
        )

    def headline(self, alpha: float) -> str:
        rival = self.rival(alpha)
        doing = self.view.phrases(rival).doing
        if self.is_shown(alpha):
            return f"the rule beats {doing}"
        if self.now(alpha).gains[rival].ci[1] < 0:
            return f"the rule does worse than {doing}"
        if self.now(alpha).gains[rival].ci[0] > 0:
            return f"the rule beats {doing}, but is not shown to beat every baseline"
        return f"this study cannot tell the rule from {doing}"

    def promise(self, alpha: float) -> str:
        """The gain that its own study led one to expect, and whether chance explains the gap."""
        then, rival = self.then(alpha), self.rival(alpha)
        if then is None or rival not in then.gains:
            return ""
        promised, found = then.gains[rival], self.now(alpha).gains[rival]
        level = self.view.record.study["level"]
        margin = ndtri((1 + level) / 2) * math.hypot(promised.se, found.se)
        verdict = "Chance could explain the difference."
        if abs(gap := found.gain - promised.gain) > margin:
            verdict = f"It {'exceeds' if gap > 0 else 'falls short of'} that by more than chance."
        word = "gain" if promised.gain >= 0 else "loss"
        amount = self.view.amount(abs(promised.gain), alpha)
        return f"Its own study promised a {word} of {amount}. {verdict}"

    def finding(self, alpha: float) -> Finding:
        view, now = self.view, self.now(alpha)
        detail = (
            f"It treats {percent(now.share_treated)} of people, and makes "
            f"{view.gain(now.gains[self.rival(alpha)], alpha)}. {self.promise(alpha)}"
        )
        headline = f"{people(alpha)}: {self.headline(alpha)}."
        return Finding(alpha, headline, detail.strip(), now.name, now.rule, self.is_shown(alpha))

    @property
    def breakdown(self) -> Breakdown | None:
        same = (name for name in self.now(self.alpha).gains if self.is_itself(name, self.alpha))
        return weakest(self.view, self.saved.name, self.alpha, next(same, None))

    @property
    def major_warnings(self) -> list[str]:
        warnings = list(self.view.record.major_warnings or ())
        if missed := [
            f"{one.name} ({significant(one.held_out)} against {significant(one.limit)})"
            for one in self.saved.constraints
            if not one.holds_held_out
        ]:
            warnings.append(f"On these rows the rule misses its limit on {listed(missed)}.")
        if needs_offer(self.view):
            warnings.append(OFFER)
        elif self.breakdown:
            warnings.append(hidden_sentence(self.view, self.breakdown))
        return warnings

    @property
    def minor_warnings(self) -> list[str]:
        return [text for text in self.view.record.warnings if text not in self.major_warnings]
