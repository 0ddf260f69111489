"""From a run's results and the rules in force to a ruling for each α."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from alpha_ewm.api.results import Results
from alpha_ewm.common.arrays import Flags
from alpha_ewm.common.treatments import share_apart, summed
from alpha_ewm.data.sample import Sample
from alpha_ewm.policies.policy import Policy
from alpha_ewm.retraining import reasons
from alpha_ewm.retraining.basis import limits
from alpha_ewm.retraining.champions import Champion, assignment_of
from alpha_ewm.retraining.gate import Contest, judge
from alpha_ewm.retraining.history import LONGEST_RULE, Action, Basis, Decision, History
from alpha_ewm.retraining.relearning import ANSWER, relearn
from alpha_ewm.retraining.verdict import Verdict
from alpha_ewm.scores.building import Scores
from alpha_ewm.search.constraints import Constraint, build_constraints
from alpha_ewm.study.settings import RetrainSettings

# A rule that was learned up to a limit lands just beyond it on half of all new samples.
CHANCE_EXCESS = 3.0
MOST_LEDGERS = 6


@dataclass(frozen=True)
class Ruling:
    action: Action
    challenger: Policy
    reason: str
    changed: float | None = None
    verdict: Verdict | None = None
    warnings: tuple[str, ...] = ()
    in_doubt: bool = False
    """The champion's rows could not be recognised, so this run's stand in for them."""

    def noting(self, warnings: Sequence[str]) -> "Ruling":
        return replace(self, warnings=(*warnings, *self.warnings))

    def as_decision(self, history: History, version: int, basis: Basis) -> Decision:
        seen = history.decisions[-1].seen if self.action == "kept" else ()
        if self.action != "kept" or self.in_doubt:
            # The earlier ledgers stay ahead of this one, in case their key or columns return.
            seen = (*seen, basis.run_id)[-MOST_LEDGERS:]
        return Decision(
            model=history.model,
            number=history.next_number,
            action=self.action,
            version=version,
            before=history.champion,
            rule=self.challenger.text[:LONGEST_RULE],
            reason=self.reason,
            changed=self.changed,
            seen=seen,
            verdict=self.verdict,
            warnings=self.warnings,
            basis=basis,
        )


@dataclass(frozen=True)
class _Proposal:
    """The rule that a study puts to the gate at one α."""

    policy: Policy
    name: str
    """That of the baseline, if it is one."""
    relearned_as: str | None
    """None for a baseline."""
    why: str


def _propose(results: Results, alpha: float, candidate: str) -> _Proposal:
    if candidate == "answer":
        [answer] = [one for one in results.record.answers if one.alpha == alpha]
        name, how = answer.baseline or answer.name, ANSWER if answer.learned else None
        return _Proposal(results.answer(alpha), name, how, reasons.sureness(answer.shown))
    [choice] = [one for one in results.record.recommended if one.alpha == alpha]
    policy = results.recommended(alpha)
    return _Proposal(
        policy, policy.name, policy.policy_class if choice.learned else None, choice.reason
    )


def decide(
    settings: RetrainSettings,
    frame: pd.DataFrame,
    sample: Sample,
    results: Results,
    scores: Scores,
    histories: Mapping[float, History],
    champions: Mapping[float, Champion],
) -> dict[float, Ruling]:
    """A ruling for each history. `frame` holds the rows of `sample`, from before trimming.

    An α without an entry in `champions` has no rule in force that could be compared.
    """
    scored = np.isin(sample.rows, scores.sample.rows)
    constraints = build_constraints(
        scores.grid, scores.sample.groups, scores.sample.costs, settings.search.constraints
    )
    in_force = limits(settings.search.constraints, sample.roles)
    assigned: dict[str, Flags] = {}
    policies = {**results.answers, **results.policies}
    proposals = {alpha: _propose(results, alpha, settings.candidate) for alpha in histories}

    def treat(name: str) -> Flags:
        if name not in assigned:
            assigned[name] = assignment_of(policies[name], frame)[..., scored]
        return assigned[name]

    rulings, contests = {}, []
    for alpha, history in histories.items():
        proposal = proposals[alpha]
        if alpha not in champions:
            action: Action = "first" if history.champion is None else "replaced"
            reason = reasons.uncontested(history, settings.candidate, proposal.why)
            rulings[alpha] = Ruling(action, proposal.policy, reason)
            continue
        contest = _contest(alpha, champions[alpha], scored, proposal, results, treat)
        broken = _newly_broken(constraints, contest.champion, history, in_force)
        if broken and contest.changes(treat(proposal.name)):
            reason = reasons.breaks_new_limit(broken[0], contest.champion)
            rulings[alpha] = Ruling("replaced", proposal.policy, reason)
        else:
            contests.append(contest)

    eligible = {one.name for one in results.record.baselines if "timing" not in one.ruled_out_by}
    baselines = {name: treat(name) for name in results.policies if name in eligible}
    learn = partial(relearn, sample, scores, settings, baselines)
    verdicts = judge(scores.grid, contests, learn, settings.gate)
    for contest in contests:
        alpha, verdict = contest.alpha, verdicts[contest.alpha]
        name = verdict.winner or contest.recommended
        same = not contest.changes(treat(name))
        overstepped = [one for one in constraints if _clearly_breaks(one, contest.champion)]
        rulings[alpha] = Ruling(
            "promoted" if verdict.winner else "kept",
            proposals[alpha].policy if name == contest.recommended else policies[name],
            reasons.contested(
                verdict, settings.candidate, contest.recommended, same, champions[alpha].doubt
            ),
            verdict=verdict,
            in_doubt=champions[alpha].doubt is not None,
            warnings=tuple(
                reasons.outgrew_limit(one, contest.champion)
                for one in overstepped
                if not verdict.winner
            ),
        )
    for alpha, champion in champions.items():
        differ = share_apart(treat(rulings[alpha].challenger.name), champion.treat[..., scored])
        rulings[alpha] = replace(rulings[alpha], changed=scores.grid.mean(differ))
    return {alpha: rulings[alpha] for alpha in histories}


def _contest(
    alpha: float,
    champion: Champion,
    scored: Flags,
    proposal: _Proposal,
    results: Results,
    treat: Callable[[str], Flags],
) -> Contest:
    baselines = [one for one in results.record.baselines if one.alpha == alpha]
    return Contest(
        alpha,
        champion.treat[..., scored],
        champion.new[scored],
        baselines={one.name: treat(one.name) for one in baselines if one.feasible},
        recommended=proposal.name,
        learned=(proposal.relearned_as, treat(proposal.name)) if proposal.relearned_as else None,
    )


def _newly_broken(
    constraints: list[Constraint], treat: Flags, history: History, now: Mapping[str, object]
) -> list[Constraint]:
    """New since the last retrain, so that a roll back to a rule that breaks a limit stands."""
    last = history.last_retrain
    before = last.basis.limits if last and last.basis else {}
    return [
        one for one in constraints if before.get(one.name) != now[one.name] and not one.holds(treat)
    ]


def _clearly_breaks(constraint: Constraint, treat: Flags) -> bool:
    parts = np.array([summed(one * treat) for one in constraint.costs])
    errors = parts.std(axis=1) * np.sqrt(parts.shape[1])
    return not constraint.holds(treat) and bool(
        np.any(parts.sum(axis=1) > constraint.bound + CHANCE_EXCESS * errors)
    )
