"""The search for a linear index for each of several arms. It is local, from several starts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from alpha_ewm.common.arrays import Floats, gains_by_arm
from alpha_ewm.data.features import Column, DesignMatrix, Features
from alpha_ewm.policies.base import Rule, Solution
from alpha_ewm.policies.highest import HighestRule
from alpha_ewm.policies.linear import LinearRule, Term
from alpha_ewm.policies.tree import same_for_all
from alpha_ewm.solvers.cutoff import SortedColumn, limit_arrays
from alpha_ewm.solvers.linear.ascent import in_blocks, move_along_lines, soften
from alpha_ewm.solvers.linear.coordinates import even_frame, orthogonal_frame, times
from alpha_ewm.solvers.linear.span import number_kinds
from alpha_ewm.study.option_groups import RuleOptions

DIGITS = 5
# Fewer points than this get more effort, as their optimum depends more on single rows.
AMPLE_POINTS, MOST_EFFORT = 16_000, 8
# How blurred the choice of arm is, in mean leads of the best arm over the next.
COARSE, MIDDLE, FINE = 0.8, 0.15, 0.02
NEVER_GIVEN = -1e30


@dataclass(frozen=True)
class ArmIndices:
    """Weights on the columns for each arm, the intercept last. An unused arm's is `NEVER_GIVEN`."""

    columns: Sequence[Column]
    matrix: Floats
    """Columns × rows."""
    arms: tuple[str, ...]

    def weights(self, rule: HighestRule) -> Floats:
        places = {(c.feature, c.level, c.missing): at for at, c in enumerate(self.columns)}
        weights = np.zeros((len(self.arms), len(self.columns) + 1))
        for own, index in zip(weights, rule.indices, strict=True):
            own[-1] = -index.cutoff if index else NEVER_GIVEN
            for term in index.terms if isinstance(index, LinearRule) else ():
                own[places[term.feature, term.level, term.missing]] = term.coefficient
        return weights

    def rule(self, weights: Floats, digits: int = DIGITS) -> Rule:
        """Without the arms that no one gets, and rounded to so many digits of the chief term."""
        given = np.unique((times(weights[:, :-1], self.matrix) + weights[:, -1:]).argmax(axis=0))
        if len(given) == 1:
            return same_for_all(int(given[0]), self.arms)
        weights, spreads = weights - weights[given[0]], self.matrix.std(axis=1)
        weights *= 10 / np.abs(weights[given, :-1] * spreads).max()
        places = [digits - 2 + round(math.log10(spread)) for spread in spreads]
        indices: list[LinearRule | None] = [None] * len(self.arms)
        for arm in given:
            *exact, intercept = weights[arm].tolist()
            short = [*map(round, exact, places)]
            intercept += float(np.subtract(exact, short) @ self.matrix.mean(axis=1))
            pairs = zip(self.columns, short, strict=True)
            terms = tuple(Term(**vars(column), coefficient=one) for column, one in pairs if one)
            indices[arm] = LinearRule(terms=terms, cutoff=round(-intercept, digits - 1) + 0.0)
        return HighestRule(arms=self.arms, indices=tuple(indices))


class IndexSolver:
    def __init__(self, features: Features, options: RuleOptions) -> None:
        design = DesignMatrix.of(features.specs)
        matrix = design.matrix(features.values).T
        varying = np.flatnonzero(np.ptp(matrix, axis=1) > 0)
        rows = len(features.values)
        rankings = [SortedColumn(column, *limit_arrays(None, rows)) for column in matrix[varying]]
        # People with equal features are one point.
        kinds = number_kinds(rankings) if rankings else np.zeros(rows, dtype=np.int64)
        self._kinds = np.arange(rows) if kinds is None else kinds
        points = np.ascontiguousarray(matrix[varying][:, np.unique(self._kinds, True)[1]])
        columns = [design.columns[at] for at in varying]
        self._indices, self._seed = ArmIndices(columns, points, options.several_arms), options.seed
        self._frame = even_frame(orthogonal_frame(points))
        self._blocks = in_blocks(self._frame.points)
        self._effort = min(max(AMPLE_POINTS // points.shape[1], 1), MOST_EFFORT)

    def solve(
        self, rewards: Floats, *, starts: Sequence[Rule | None] | None = None, quick: bool = False
    ) -> list[Solution | None]:
        solutions: list[Solution | None] = []
        for reward, start in zip(rewards, starts or [None] * len(rewards), strict=True):
            # Neighbouring problems lend each other their rules.
            start = start or (solutions[-1].rule if solutions and solutions[-1] else None)
            rule = self._search(reward, start, quick)
            solutions.append(Solution(rule, exact=not self._indices.columns))
        return solutions

    def seconds(self, *, quick: bool = False) -> float:
        passes = self._effort * (150 if quick else 600)
        return 1e-3 + 3e-10 * passes * self._frame.points.size * len(self._indices.arms)

    def _search(self, reward: Floats, start: Rule | None, quick: bool) -> Rule:
        arms, values = self._indices.arms, self._indices.matrix
        gains = gains_by_arm(np.array([np.bincount(self._kinds, one) for one in reward]))
        constant = same_for_all(int(gains.sum(axis=1).argmax()), arms)
        if not len(values) or not gains.any():
            return constant
        gains = (gains - gains.mean(axis=0)) / np.abs(gains).max()
        offered = self._indices.weights(start) if isinstance(start, HighestRule) else None
        total, weights = self._climb(gains, offered, quick)
        if total <= gains.sum(axis=1).max() + 1e-9 * np.abs(gains).sum():
            return constant
        return self._indices.rule(times(weights, self._frame.outward.T))

    def _climb(self, gains: Floats, offered: Floats | None, quick: bool) -> tuple[float, Floats]:
        points, rng = self._frame.points, np.random.default_rng(self._seed)
        blocks, effort = in_blocks(gains), self._effort * (1 if quick else 3)

        def blurred(weights: Floats, first: float, last: float, steps: int) -> tuple[float, Floats]:
            return soften(self._blocks, blocks, weights, np.geomspace(first, last, steps))

        def best(found: list[tuple[float, Floats]], count: int) -> list[tuple[float, Floats]]:
            return sorted(found, key=lambda one: -one[0])[:count]

        regression = np.einsum("ar,dr->ad", gains, points)
        fresh = [regression, *rng.normal(size=(effort, *regression.shape))]
        found = best([blurred(one, COARSE, MIDDLE, 16) for one in fresh], (effort + 1) // 2)
        if offered is not None:
            # An arm that it never gives starts just behind the others, from where it can return.
            given = offered[:, -1] > NEVER_GIVEN
            offered[~given] = offered[given].mean(axis=0)
            own = times(offered, self._frame.inward.T)
            own[~given] -= (
                1e-3
                * np.abs(own).max()
                * self._frame.inward[:, -1]
                / np.abs(self._frame.inward[:, -1]).max()
            )
            found.append((0.0, own))
        found = best([blurred(one, MIDDLE, FINE, 20) for _, one in found], 1 if quick else 2)
        turns = rng.normal(size=(4 * effort * len(gains), len(points)))
        return best([move_along_lines(points, gains, one, turns) for _, one in found], 1)[0]
