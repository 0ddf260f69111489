"""The choice of an answer for each α, on one set of rows: all of them, or all but a fold."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from alpha_ewm.common.arrays import Flags, Floats
from alpha_ewm.common.memory import room_for
from alpha_ewm.data.features import Features
from alpha_ewm.data.sample import Sample
from alpha_ewm.nuisances.blas import one_thread
from alpha_ewm.nuisances.fitting import with_stratum
from alpha_ewm.scores.building import Scores
from alpha_ewm.scores.criteria import Tail
from alpha_ewm.search.chooser import Chooser, Chosen
from alpha_ewm.search.problem import SearchProblem
from alpha_ewm.search.searches import search_bytes
from alpha_ewm.study.classes import can_beat_baselines
from alpha_ewm.study.settings import SearchSettings

# Rewards are pooled on at most so many rows, which bounds their time and memory.
MOST_POOLED = 150_000
# A limit that they keep, but the other rows break, is lowered by the excess and this share.
LEAST_CUT = 5e-4


@dataclass(frozen=True)
class Answering:
    fold: int | None
    """As in `Search`."""

    @property
    def label(self) -> str:
        return "all rows" if self.fold is None else f"without fold {self.fold + 1}"


def plan_answers(scores: Scores) -> list[Answering]:
    return [Answering(fold) for fold in (None, *range(len(scores.folds)))]


def choose_answers(
    job: Answering,
    scores: Scores,
    baselines: Mapping[str, Flags | Floats],
    settings: SearchSettings,
) -> dict[float, Chosen]:
    """Each with its assignment of the fold, or else of all rows. α = 1 is there for trade-offs."""
    if job.fold is None:
        return choose_on(
            np.ones(len(scores.sample), dtype=bool), scores, baselines, settings, ranking=True
        )
    fold = scores.folds[job.fold]
    chosen = choose_on(~fold.held_out, scores, baselines, settings, fold.repeat)
    return {a: replace(one, treat=one.treat[..., fold.held_out]) for a, one in chosen.items()}


def choose_on(
    rows: Flags,
    scores: Scores,
    baselines: Mapping[str, Flags | Floats],
    settings: SearchSettings,
    repeat: int | None = None,
    ranking: bool = False,
) -> dict[float, Chosen]:
    """Each assigns every row, though it was chosen on `rows`."""
    whole, sample = SearchProblem.of(scores, settings, repeat), scores.sample
    constraints = whole.constraints(rows)
    feasible = {
        name: treat
        for name, treat in baselines.items()
        # A lottery is sized to spend the limit on all rows, whatever these few would cost.
        if all(
            c.holds(treat[..., rows]) or (c.name == "spend" and np.any(treat % 1.0))
            for c in constraints
        )
    }
    pooled = rows.copy()
    pooled[rows] = np.random.default_rng(settings.solver.seed).permutation(rows.sum()) < MOST_POOLED
    # A budget that is set on a sample can be corrected. Other constraints need all their rows.
    searched = pooled if all(one.is_allowance for one in constraints) else rows

    def for_everyone(chooser: Chooser, tail: Tail) -> Chosen:
        cut = dict.fromkeys((one.name for one in constraints), 0.0)
        while True:
            found = chooser.answer(tail)
            if found.rule is None:
                return replace(found, treat=baselines[found.source])
            treat = found.rule.chance(sample.features.values)
            broken = [c for c in constraints if c.is_allowance and not c.holds(treat[..., rows])]
            if not broken or searched.sum() == rows.sum():
                return replace(found, treat=treat)
            if any(cut[one.name] > one.limit for one in broken):  # Nothing is left to cut.
                return Chosen("treat_none", None, baselines["treat_none"])
            for one in broken:
                excess = one.reading(treat[..., rows]) - one.limit
                cut[one.name] = 2 * cut[one.name] + excess + LEAST_CUT * one.limit
            chooser = chooser.under({c.name: max(c.limit - cut[c.name], 0) for c in constraints})

    with room_for(search_bytes(scores) * searched.mean()), one_thread():
        own = {name: treat[..., searched] for name, treat in feasible.items()}
        predictors = _predictors(sample, pooled, settings)
        chooser = Chooser(whole.take(searched), pooled[searched], predictors, own)
        found = {a: for_everyone(chooser, Tail(a)) for a in sorted({*settings.alphas, 1.0})}
        priorities = chooser.priorities() if ranking else {}
    return {alpha: replace(one, priority=priorities.get(alpha)) for alpha, one in found.items()}


def _predictors(sample: Sample, rows: Flags, settings: SearchSettings) -> Features:
    """The covariates, and those policy features that say more than one of them does."""
    covariates, features = with_stratum(sample).take(rows), sample.features.take(rows)
    if not any(map(can_beat_baselines, settings.policy_classes)):
        return covariates
    known = {frozenset(factor.column for factor in one.factors) for one in covariates.specs}
    new = [
        at
        for at, one in enumerate(features.specs)
        if frozenset(factor.column for factor in one.factors) not in known
    ]
    specs = (*covariates.specs, *(features.specs[at] for at in new))
    return Features(specs, np.column_stack([covariates.values, features.values[:, new]]))
