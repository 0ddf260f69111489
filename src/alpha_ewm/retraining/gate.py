"""The promotion gate: which challengers have beaten their champions, allowing for every try.

The risk of a false promotion is spent in equal parts on the refreshes of the horizon. A refresh's
part is shared among the α's by Holm's method, and an α's share among all the rules that could have
been its challenger. These bounds hold however the tests depend on each other, and they need no
count of earlier tests, which a crash or a roll back could falsify.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from alpha_ewm.common.arrays import Flags, Floats
from alpha_ewm.common.treatments import summed
from alpha_ewm.retraining.evidence import compare, shortage
from alpha_ewm.retraining.turns import assign_in_turn, split_blocks
from alpha_ewm.retraining.verdict import Comparison, Verdict
from alpha_ewm.scores.grid import ScoreGrid
from alpha_ewm.study.classes import can_beat_baselines
from alpha_ewm.study.settings import GateSettings


@dataclass(frozen=True)
class Contest:
    """One α. Every array has an entry for each row of the scores."""

    alpha: float
    champion: Flags
    new: Flags
    baselines: Mapping[str, Flags]
    """Those that keep the study's constraints."""
    recommended: str
    """The name of the rule that the study puts forward."""
    learned: tuple[str, Flags] | None = None
    """The class and the assignment of that rule, unless that is a baseline."""

    @property
    def rivals(self) -> dict[str, Flags]:
        """The baselines that would change something."""
        return {name: treat for name, treat in self.baselines.items() if self.changes(treat)}

    def changes(self, treat: Flags) -> bool:
        return not np.array_equal(treat, self.champion)


def judge(
    grid: ScoreGrid,
    contests: Sequence[Contest],
    learn: Callable[[str, Flags], Mapping[float, Flags | Floats]],
    settings: GateSettings,
) -> dict[float, Verdict]:
    """A verdict for each contest's α. `learn` is a `Learner`, once given a policy class."""
    searched: dict[tuple[str, bytes], dict[float, Floats]] = {}

    def in_turn(policy_class: str, new: Flags) -> dict[float, Floats]:
        # One search serves every α whose champion saw the same rows.
        if (key := (policy_class, new.tobytes())) not in searched:
            turns = split_blocks(new, grid.clusters, settings.seed)
            searched[key] = assign_in_turn(turns, partial(learn, policy_class))
        return searched[key]

    verdicts, evidence = {}, []
    for contest in contests:
        if missing := shortage(grid, contest.new, contest.alpha, settings.min_new_rows):
            verdicts[contest.alpha] = Verdict(new_rows=int(contest.new.sum()), shortage=missing)
        else:
            evidence.append((contest, _comparisons(grid, contest, in_turn)))

    classes = list(filter(can_beat_baselines, settings.policy_classes))
    passed: set[float] = set()
    while True:
        for contest, comparisons in evidence:
            open_alphas = len(settings.alphas) - len(passed - {contest.alpha})
            candidates = max(len(classes) + len(contest.rivals), 1)
            level = settings.promotion_risk / (
                settings.promotion_horizon * open_alphas * candidates
            )
            verdicts[contest.alpha] = _verdict(contest, comparisons, level)
        winners = {alpha for alpha, verdict in verdicts.items() if verdict.winner}
        if winners == passed:
            return verdicts
        passed = winners


def _comparisons(
    grid: ScoreGrid, contest: Contest, in_turn: Callable[[str, Flags], dict[float, Floats]]
) -> tuple[Comparison, ...]:
    entrants: list[tuple[str, Flags | Floats, Flags]] = [
        (name, treat, contest.new) for name, treat in contest.rivals.items()
    ]
    if contest.learned and contest.changes(contest.learned[1]):
        assigned = in_turn(contest.learned[0], contest.new).get(contest.alpha)
        if assigned is not None:
            entrants.insert(0, (contest.recommended, assigned, ~np.isnan(summed(assigned))))
    return tuple(
        compare(name, grid.take(rows), treat[..., rows], contest.champion[..., rows], contest.alpha)
        for name, treat, rows in entrants
    )


def _verdict(contest: Contest, comparisons: tuple[Comparison, ...], level: float) -> Verdict:
    # The recommendation rests on old and new rows together. After effects have turned, it can
    # still be the champion while the new rows show a baseline to be better; then that one wins.
    passing = [one for one in comparisons if one.p_value is not None and one.p_value <= level]
    best = max(passing, key=lambda one: (one.name == contest.recommended, one.gain), default=None)
    return Verdict(
        winner=best.name if best else None,
        new_rows=int(contest.new.sum()),
        comparisons=comparisons,
        p_needed=level,
    )
