"""The searches of a study: for each class, one on all rows and one without each fold."""

from dataclasses import dataclass

import numpy as np

from alpha_ewm.common.arrays import Flags, Floats
from alpha_ewm.common.memory import room_for
from alpha_ewm.errors import InputError
from alpha_ewm.nuisances.blas import one_thread
from alpha_ewm.policies.base import Solution
from alpha_ewm.scores.building import Scores
from alpha_ewm.scores.criteria import Criterion, Gini, Quantile, Tail
from alpha_ewm.search.floor import explain_infeasible, highest_mean
from alpha_ewm.search.problem import SearchProblem
from alpha_ewm.search.ties import with_lotteries
from alpha_ewm.study.settings import SearchSettings


@dataclass(frozen=True)
class Search:
    policy_class: str
    fold: int | None = None
    """The position in `Scores.folds` of the fold that is left out."""
    curve_budget: float | None = None
    """For a point of the budget curve, what replaces the study's budget or spend."""

    @property
    def label(self) -> str:
        rows = "all rows" if self.fold is None else f"without fold {self.fold + 1}"
        budget = "" if self.curve_budget is None else f", budget {self.curve_budget:g}"
        return f"{self.policy_class}, {rows}{budget}"


@dataclass(frozen=True)
class Optima:
    """What a search found for each criterion."""

    solutions: dict[Criterion, Solution]
    treat: dict[Criterion, Flags | Floats]
    """The assignment of the fold that was left out, or else of all rows."""


def plan_searches(scores: Scores, settings: SearchSettings) -> list[Search]:
    return [
        Search(name, fold, budget)
        for budget in (None, *settings.budget_curve)
        for fold in (None, *range(len(scores.folds)))
        for name in settings.policy_classes
    ]


def run_search(search: Search, scores: Scores, settings: SearchSettings) -> Optima:
    with room_for(search_bytes(scores)), one_thread():
        return _search(search, scores, settings)


def search_bytes(scores: Scores) -> float:
    """Roughly what one search holds."""
    return 35.0 * scores.sample.features.values.size + 80 * scores.grid.treated.size


def _search(search: Search, scores: Scores, settings: SearchSettings) -> Optima:
    features, predicted = scores.sample.features, scores.predictions
    if search.fold is None:
        average = np.mean(predicted, axis=0) if predicted else None
        problem = SearchProblem.of(scores, settings, predicted=average)
    else:
        fold, own = scores.folds[search.fold], predicted[search.fold] if predicted else None
        problem = SearchProblem.of(scores, settings, fold.repeat, own).take(~fold.held_out)
    criteria: list[Criterion] = [*map(Tail, settings.alphas)]
    if search.curve_budget is None:
        criteria += [*map(Gini, settings.gini), *map(Quantile, settings.quantiles)]
    else:
        problem = problem.on_curve(search.curve_budget)

    if not (solutions := problem.solve(search.policy_class, criteria)):
        nearest = highest_mean(problem, search.policy_class)
        treat = nearest.chance(problem.features.values)
        # A search that is not exact can miss a floor that the rule with the best mean meets.
        meets = all(constraint.holds(treat) for constraint in problem.constraints())
        # A floor that the study can meet may be out of reach on fewer rows or a smaller budget.
        if not meets and search == Search(search.policy_class):
            raise InputError(explain_infeasible(problem, search.policy_class))
        solutions = dict.fromkeys(criteria, Solution(nearest, exact=False))
    solutions = with_lotteries(problem, search.policy_class, solutions)
    values = (features if search.fold is None else features.take(fold.held_out)).values
    return Optima(solutions, {one: best.rule.chance(values) for one, best in solutions.items()})
