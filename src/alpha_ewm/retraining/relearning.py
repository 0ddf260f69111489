"""The study's own search, on some of the rows only."""

from collections.abc import Mapping

import numpy as np

from alpha_ewm.common.arrays import Flags, Floats
from alpha_ewm.data.folds import Fold
from alpha_ewm.data.sample import Sample
from alpha_ewm.nuisances.blas import one_thread
from alpha_ewm.nuisances.fitting import TrainingSample, fit_fold
from alpha_ewm.nuisances.models import DEFAULT_MODELS
from alpha_ewm.scores.building import Scores
from alpha_ewm.scores.criteria import Tail
from alpha_ewm.search.answering import choose_on
from alpha_ewm.search.problem import SearchProblem
from alpha_ewm.search.ties import with_lotteries
from alpha_ewm.study.settings import RetrainSettings

# Stands in the place of a policy class: the whole choice of an answer is made again.
ANSWER = "answer"


@one_thread()
def relearn(
    sample: Sample,
    scores: Scores,
    settings: RetrainSettings,
    baselines: Mapping[str, Flags],
    policy_class: str,
    training: Flags,
) -> dict[float, Flags | Floats]:
    """Each α's assignment of every scored row. `sample` is the one from before trimming."""
    if not (scores.grid.in_arms & training & scores.sample.observed).any(axis=1).all():
        return {}
    if policy_class == ANSWER:
        chosen = choose_on(training, scores, baselines, settings.search)
        return {alpha: one.treat for alpha, one in chosen.items()}
    predicted = None
    if settings.search.plug_in_share:
        # The search leans on the outcome models, and the study's own have seen the later rows.
        later = Fold(0, 0, ~np.isin(sample.rows, scores.sample.rows[training]))
        fit = fit_fold(later, TrainingSample.of(sample), settings.nuisances, DEFAULT_MODELS)
        predicted = fit.shortfalls[:, np.isin(sample.rows, scores.sample.rows)]
    problem = SearchProblem.of(scores, settings.search, predicted=predicted).take(training)
    tails, values = [*map(Tail, settings.search.alphas)], scores.sample.features.values
    found = with_lotteries(problem, policy_class, problem.solve(policy_class, tails))
    return {tail.alpha: found[tail].rule.chance(values) for tail in tails if found}
