"""The best arm for everyone alike."""

from collections.abc import Sequence

import numpy as np

from alpha_ewm.common.arrays import Floats
from alpha_ewm.data.features import Features
from alpha_ewm.policies.base import Limits, Rule, Solution, Solver
from alpha_ewm.policies.fixed import SimpleRule
from alpha_ewm.solvers.trees.tree_search import TreeSolver
from alpha_ewm.study.option_groups import RuleOptions


class SimpleSolver:
    def __init__(self, features: Features, options: RuleOptions, limits: Limits | None) -> None:
        self._rows = len(features.values)
        self._allowed = [
            treat
            for treat in (False, True)
            if limits is None or limits.hold(np.full(self._rows, treat))
        ]

    def solve(
        self, rewards: Floats, *, starts: Sequence[Rule | None] | None = None, quick: bool = False
    ) -> list[Solution | None]:
        return [self._best(total) for total in rewards.sum(axis=1)]

    def seconds(self, *, quick: bool = False) -> float:
        return 1e-9 * self._rows

    def _best(self, total: float) -> Solution | None:
        if not self._allowed:
            return None
        treat = self._allowed[-1] if total > 0 else self._allowed[0]
        return Solution(SimpleRule(treat=treat), exact=True)


def build_for_arms(features: Features, options: RuleOptions) -> Solver:
    """A tree with nothing to ask about."""
    return TreeSolver(Features((), features.values[:, :0]), options.but(tree_depth=1), None)


RULE, build_solver = SimpleRule, SimpleSolver
