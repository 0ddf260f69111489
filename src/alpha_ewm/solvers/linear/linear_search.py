"""The search for a linear rule, from the simplest rules up: a richer one must earn more to win."""

from collections.abc import Iterable, Sequence
from functools import lru_cache, partial
from itertools import combinations
from math import comb

import numpy as np

from alpha_ewm.common.arrays import Floats
from alpha_ewm.data.features import DesignMatrix, Factor, Features
from alpha_ewm.policies.base import Limits, Rule, Solution, Solver
from alpha_ewm.policies.linear import LinearRule, Term
from alpha_ewm.policies.question import number_between
from alpha_ewm.solvers.cutoff import SortedColumn, limit_arrays
from alpha_ewm.solvers.linear.decimals import gap, scores_and_doubts, shorten
from alpha_ewm.solvers.linear.indices import IndexSolver
from alpha_ewm.solvers.linear.level_scores import LevelScoreSolver, has_many_levels
from alpha_ewm.solvers.linear.selection import SHORTLIST, FeatureSelection, Leaders
from alpha_ewm.solvers.linear.span import FAN_ROWS, PLANE_POINTS, Halfspace, Span
from alpha_ewm.study.option_groups import RuleOptions

# In a plane with this few points the exact search is also the quickest.
SMALL_PLANE = 200
# Under `max_features`, every set of features is tried if there are this few...
FEW_SETS = 10
# ...or if they are pairs, and pairs × people stays below this.
PAIR_WORK = 50_000
CACHED_SPANS, CACHED_PEOPLE = 64, 2_000_000


class LinearSolver:
    def __init__(self, features: Features, options: RuleOptions, limits: Limits | None) -> None:
        self.search = options.search
        self.people = len(features.values)
        design = DesignMatrix.of(features.specs)
        matrix = design.matrix(features.values).T
        varying = np.flatnonzero(matrix.min(axis=1) < matrix.max(axis=1))
        self.columns = [design.columns[index] for index in varying]
        self.matrix = matrix if len(varying) == len(matrix) else matrix[varying]
        self.places = {(c.feature, c.level, c.missing): at for at, c in enumerate(self.columns)}
        self.limits = limit_arrays(limits, self.people)
        self.rankings = [SortedColumn(column, *self.limits) for column in self.matrix]
        self.owners = np.array([column.feature for column in self.columns], dtype=np.int64)
        self.spreads = np.array([np.abs(column - column.mean()).mean() for column in self.matrix])
        self.features = np.unique(self.owners).tolist()
        self.cap = min(options.max_features or len(self.features), len(self.features))
        self.plain = [
            feature
            for feature in self.features
            if features.specs[feature].factors == (Factor(column=features.specs[feature].name),)
        ]
        cached = min(CACHED_SPANS, CACHED_PEOPLE // self.people + 2)
        self._spans = lru_cache(cached)(
            partial(Span, self.matrix, self.rankings, self.limits, options)
        )

    def solve(
        self, rewards: Floats, *, starts: Sequence[Rule | None] | None = None, quick: bool = False
    ) -> list[Solution | None]:
        rewards = np.ascontiguousarray(rewards, dtype=np.float64)
        rows = list(range(len(rewards)))
        if not rows:
            return []
        offered = np.array([self._weights(start) for start in starts or [None] * len(rows)])
        leaders = Leaders(rewards, offered, self.rankings, self.limits)
        challenge = partial(self._challenge, quick=quick)
        for features in self._feature_sets():
            if (span := self.span(features)) is not None:
                challenge(leaders, span, rows, False)
        selection = FeatureSelection(self.owners, self.spreads, self.span, challenge)
        if not self._tries_every_set():
            selection.choose(leaders, self.cap, quick=quick)
        if not quick:
            selection.prune(leaders)
        return [
            Solution(self._rule(found, short=not quick), bool(exact))
            if found.total > -np.inf
            else None
            for found, exact in zip(leaders.found, leaders.exact, strict=True)
        ]

    def seconds(self, *, quick: bool = False) -> float:
        seconds = 3e-5 + 6e-9 * self.people * len(self.columns)
        if self._tries_every_set():
            sets = self._feature_sets()
            searches = [(features, max(1, len(sets) / 2), quick) for features in sets[:2]]
        else:
            capped, trials = tuple(self.features[: self.cap]), 3 * SHORTLIST * (self.cap - 1)
            searches = [(tuple(self.features), 1, True), (capped, trials, True), (capped, 1, quick)]
        for features, times, light in searches:
            if (span := self.span(features)) is not None:
                exact = self._is_exact(span, FAN_ROWS, quick=light)
                seconds += times * span.seconds(exact=exact, quick=light)
        return seconds

    def span(self, features: Iterable[int]) -> Span | None:
        """The span of these features' columns; None if a single column says it all."""
        wanted = set(features)
        columns = tuple(at for at, column in enumerate(self.columns) if column.feature in wanted)
        span = self._spans(columns) if len(columns) > 1 else None
        return span if span is not None and span.rank > 1 else None

    def _tries_every_set(self) -> bool:
        sets = comb(len(self.features), self.cap)
        affordable = self.search == "auto" and sets * self.people <= PAIR_WORK
        pairs = self.cap == 2 and (self.search == "exact" or affordable)
        return self.cap < 2 or sets <= FEW_SETS or pairs

    def _feature_sets(self) -> list[tuple[int, ...]]:
        sets = list(combinations(self.features, self.cap)) if self._tries_every_set() else []
        # Adding terms such as edu^2 to two columns must never lose the exact rule on those two.
        if len(self.plain) == 2 < self.cap:
            sets.insert(0, tuple(self.plain))
        return sets

    def _is_exact(self, span: Span, rows: int, *, quick: bool) -> bool:
        if span.rank > 2 or self.search != "auto":
            return span.rank == 2 and self.search == "exact"
        hurried = quick and rows >= FAN_ROWS and span.count > SMALL_PLANE
        return span.count <= PLANE_POINTS and not hurried

    def _challenge(
        self, leaders: Leaders, span: Span, rows: list[int], ties_win: bool, *, quick: bool
    ) -> None:
        exact = self._is_exact(span, len(rows), quick=quick)
        leaders.challenge(span, rows, exact=exact, quick=quick, ties_win=ties_win)

    def _weights(self, rule: Rule | None) -> Floats:
        """A start as weights on our columns, intercept last. Zeros stand for no start."""
        weights = np.zeros(len(self.columns) + 1)
        if isinstance(rule, LinearRule):
            weights[-1] = -rule.cutoff
            for term in rule.terms:
                if (place := self.places.get((term.feature, term.level, term.missing))) is not None:
                    weights[place] = term.coefficient
        return weights

    def _rule(self, found: Halfspace, *, short: bool) -> LinearRule:
        coefficients, cutoff = found.coefficients, found.cutoff
        if short and found.span is not None:
            values = found.span.values
            treat = scores_and_doubts(values, coefficients)[0] > cutoff
            coefficients = shorten(values, coefficients, treat)
            cutoff = number_between(*gap(*scores_and_doubts(values, coefficients), treat))
        terms = tuple(
            Term(**vars(self.columns[column]), coefficient=coefficient)
            for column, coefficient in zip(found.columns, coefficients.tolist(), strict=True)
            if coefficient
        )
        return LinearRule(terms=terms, cutoff=cutoff + 0.0)


def build_solver(features: Features, options: RuleOptions, limits: Limits | None) -> Solver:
    build = partial(LinearSolver, options=options, limits=limits)
    if any(map(has_many_levels, features.specs)):
        return LevelScoreSolver(features, build, limits, options.max_features)
    return build(features)


def build_for_arms(features: Features, options: RuleOptions) -> Solver:
    build = partial(IndexSolver, options=options)
    is_wide = any(map(has_many_levels, features.specs))
    return LevelScoreSolver(features, build) if is_wide else build(features)


RULE = LinearRule
