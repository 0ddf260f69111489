"""The sweep over the tail cutoff η, which serves every α at once.

The best rule for a fixed η does not involve α. So the solver is asked once for each knot, every
answer is judged at its own exact η, and the winners are improved by asking again at that η.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from hashlib import blake2b

import numpy as np

from alpha_ewm.common.arrays import Flags, Floats
from alpha_ewm.nuisances.knots import shortfalls
from alpha_ewm.policies.base import PlugInSolver, Rule, Solution, Solver
from alpha_ewm.scores.criteria import MEAN, Criterion, Tail
from alpha_ewm.scores.curve import WelfareCurve
from alpha_ewm.scores.grid import ScoreGrid

# Welfares closer than this share of the outcome's range are tied.
WELFARE_TIE = 1e-12
# The range counts only up to this many times the distance from the worst outcome to the tail's
# cutoff, or one wild value above the tail would tie every rule.
TIE_RANGE = 1000
# This much of the mean reward is mixed into every reward, so that the solver breaks ties by it.
TIE_BREAK = 1e-9
SWEEP_ROUNDS = 4
# The solver is handed at most about so many numbers at once.
MOST_REWARDS = 12_000_000


@dataclass(frozen=True)
class Candidate:
    """A rule with its welfare at every α."""

    rule: Rule
    curve: WelfareCurve


class Pool:
    """The rules found so far under one set of row weights."""

    def __init__(self, grid: ScoreGrid, values: Floats, weights: Floats | None = None) -> None:
        self.grid = grid
        self.values = values
        self.weights = grid.weights if weights is None else weights
        self.exact = True
        self.asked: set[object] = set()
        self._candidates: dict[bytes, Candidate] = {}

    def __bool__(self) -> bool:
        return bool(self._candidates)

    def add(self, rule: Rule, treat: Flags | Floats | None = None) -> None:
        treat = rule.chance(self.values) if treat is None else treat
        is_sure = treat.dtype == bool
        key = np.packbits(treat > 0).tobytes() if is_sure else blake2b(treat.tobytes()).digest()
        twin = self._candidates.get(key)
        if twin is None:
            self._candidates[key] = Candidate(rule, self.grid.curve(treat, self.weights))
        elif rule.complexity() < twin.rule.complexity():
            self._candidates[key] = Candidate(rule, twin.curve)

    def accept(self, solution: Solution | None) -> None:
        self.exact &= solution is not None and solution.exact
        if solution is not None:
            self.add(solution.rule)

    def best(self, criterion: Criterion) -> Candidate:
        """The highest welfare; among ties the highest mean; then the simplest."""
        worst, span = self.grid.knots[0], self.grid.knots[-1] - self.grid.knots[0]
        tied = list(self._candidates.values())
        for judge in (criterion, MEAN):
            if len(tied) == 1:
                return tied[0]
            values = [judge.value(candidate.curve) for candidate in tied]
            cutoff = max(judge.cutoffs(tied[int(np.argmax(values))].curve))
            least = max(values) - WELFARE_TIE * min(span, TIE_RANGE * (cutoff - worst))
            tied = [one for one, value in zip(tied, values, strict=True) if value >= least]
        return min(tied, key=lambda candidate: candidate.rule.complexity())

    def weigh(self, reward: Floats) -> Floats:
        """The problem that the solver gets: weighted, and with ties broken by the mean."""
        mean = self.grid.mean_reward
        size, mean_size = np.abs(reward).sum(), np.abs(mean).sum()
        share = TIE_BREAK * size / mean_size if size > 0 and mean_size > 0 else 1.0
        return self.weights * (reward + share * mean)


def sweep(solver: Solver, pool: Pool, criteria: Sequence[Criterion]) -> Pool:
    """Fill `pool` with the best rule at each knot, then improve the winners."""
    # At the lowest knot no one falls short, so every rule ties.
    knots = pool.grid.knots[1:].tolist()
    pool.asked.update((knot,) for knot in knots)
    rewards = (pool.weigh(pool.grid.reward(knot)) for knot in knots)
    for solution in _solved(solver, pool.grid, rewards, [None] * len(knots)):
        pool.accept(solution)
    if pool:
        improve(solver, [pool], criteria)
    return pool


def follow(solver: Solver, pool: Pool, pilots: Mapping[Criterion, Solution]) -> Pool:
    """In the place of a sweep: search only at the cutoffs of rules that were found on fewer rows.

    Those rules may break a limit on all rows, so they are starts and no candidates.
    """
    grid, pool.exact = pool.grid, False
    questions = {}
    for criterion, pilot in pilots.items():
        curve = grid.curve(pilot.rule.chance(pool.values))
        questions[_question(grid, criterion, curve, True)] = criterion, curve, pilot.rule
    pool.asked.update(questions)
    rewards = (pool.weigh(one.reward(grid, curve)) for one, curve, _ in questions.values())
    for solution in _solved(solver, grid, rewards, [rule for *_, rule in questions.values()]):
        pool.accept(solution)
    if pool:
        improve(solver, [pool], list(pilots), roughly=True)
    return pool


def plug_in_sweep(solver: PlugInSolver, grid: ScoreGrid, values: Floats) -> Pool:
    """The rule at each knot, to be compared by plug-in welfare. That is linear between knots."""
    # The policy features may leave out confounders; inverse propensity weights make up for them.
    seen, weights = shortfalls(grid.outcome, grid.knots[1:]), grid.weights * grid.inverse_propensity
    solutions, predicted = solver.solve_by_arm(seen.T, grid.arm, grid.weights, weights)
    pool = Pool(grid.shrunk(np.pad(predicted, ((0, 0), (0, 0), (1, 0))), share=1.0), values)
    for solution in solutions:
        pool.accept(solution)
    return pool


def improve(
    solver: Solver,
    pools: Sequence[Pool],
    criteria: Sequence[Criterion],
    *,
    quick: bool = False,
    roughly: bool = False,
) -> None:
    """Alternate between the best η for a rule and the best rule for that η, in every pool."""
    for _ in range(SWEEP_ROUNDS):
        questions = []
        for pool in pools:
            for criterion in criteria:
                best = pool.best(criterion)
                key = _question(pool.grid, criterion, best.curve, quick or roughly)
                if key not in pool.asked:
                    pool.asked.add(key)
                    questions.append((pool, criterion, best))
        if not questions:
            return
        rewards = (pool.weigh(one.reward(pool.grid, best.curve)) for pool, one, best in questions)
        starts = [best.rule for _, _, best in questions]
        solutions = _solved(solver, pools[0].grid, rewards, starts, quick)
        for (pool, _, _), solution in zip(questions, solutions, strict=True):
            if solution is not None:
                pool.add(solution.rule)


def _solved(
    solver: Solver,
    grid: ScoreGrid,
    rewards: Iterator[Floats],
    starts: Sequence[Rule | None],
    quick: bool = False,
) -> Iterator[Solution | None]:
    size = max(MOST_REWARDS // grid.treated.size, 1)
    for first in range(0, len(starts), size):
        own = starts[first : first + size]
        batch = np.fromiter(rewards, (np.float64, grid.treated.shape), len(own))
        yield from solver.solve(batch, starts=own if any(own) else None, quick=quick)


def _question(grid: ScoreGrid, criterion: Criterion, curve: WelfareCurve, roughly: bool) -> object:
    """Equal for two requests that would give the solver the same problem, or nearly so."""
    cutoffs = criterion.cutoffs(curve)
    if not isinstance(criterion, Tail):
        return (criterion, cutoffs)
    if roughly:
        # Cutoffs within a quarter of the way between two knots have nearly the same rewards.
        return round(4 * float(np.interp(cutoffs[0], grid.knots, range(len(grid.knots)))))
    return cutoffs
