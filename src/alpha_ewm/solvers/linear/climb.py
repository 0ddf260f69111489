"""The search in any number of columns: many starts climb, and fewer go on after each round."""

import numpy as np

from alpha_ewm.common.arrays import Floats, Indices
from alpha_ewm.solvers.linear.frames import Frame, times, unit_rows
from alpha_ewm.solvers.linear.rounds import Round, play
from alpha_ewm.solvers.linear.schedule import FULL, FULL_EFFORT_POINTS, QUICK, plan_rounds
from alpha_ewm.solvers.linear.tallies import NOTHING, Problems, judge

# Many points are first pooled in about this many cells, where many starts can be afforded.
CELLS = 4096
JITTERS = 2048


class Climb:
    def __init__(self, columns: Floats, frame: Frame, seed: int, *, quick: bool) -> None:
        """`frame` is an even frame of the columns."""
        self.points, self.inward, self.outward = frame.points, frame.inward, frame.outward
        generator, effort = np.random.default_rng(seed), QUICK if quick else FULL
        # About its median, so that the weight of a rare 0/1 column moves only those who have it.
        medians = np.median(columns[:, :: columns.shape[1] // CELLS + 1], axis=1)
        singly = unit_rows(self.inward[:, :-1].T - medians[:, None] * self.inward[:, -1])
        singly *= np.exp(generator.uniform(-1, 0, size=(len(singly), 1)))
        self.rounds = plan_rounds(self.points, np.ascontiguousarray(singly), effort, generator)
        self.random = unit_rows(generator.normal(size=(effort.broad[0], len(self.points))))
        self.jitter = generator.gumbel(size=JITTERS)
        self.cells = None
        if columns.shape[1] > 2 * FULL_EFFORT_POINTS and 2 ** len(frame.basis) <= CELLS:
            self.cells = _cells([columns[index] for index in frame.basis])
            centres = np.array([np.bincount(self.cells, axis) for axis in self.points], np.float64)
            self.centres = np.ascontiguousarray(unit_rows(centres.T).T)
            self.cell_rounds = plan_rounds(self.centres, singly[:0].copy(), effort, generator)[:3]

    def search(self, problems: Problems, starts: Floats) -> tuple[Indices, Floats]:
        """Each row's best total and weights. Neighbouring rows lend each other their rules."""
        totals, weights = np.full(len(starts), NOTHING), np.zeros((len(starts), len(self.points)))
        scores, bounds = np.empty(self.points.shape[1]), problems.bounds
        for row, offered in enumerate(unit_rows(starts)):
            tallies = problems.tallies(row)
            known = [start for start in (*offered, weights[row - 1]) if start.any()]
            fresh = self._fresh_starts(self.points, tallies)
            if self.cells is not None:
                pooled = np.array([np.bincount(self.cells, tally) for tally in tallies], np.int64)
                entering = self._fresh_starts(self.centres, pooled)
                _, rough = self._contest(
                    self.cell_rounds, self.centres, pooled, bounds, [], entering
                )
                fresh = np.vstack([rough, fresh])
            totals[row], weights[row] = self._contest(
                self.rounds, self.points, tallies, bounds, known, fresh
            )
        for row in reversed(range(len(starts) - 1)):
            total, _ = judge(self.points, problems.tallies(row), bounds, weights[row + 1], scores)
            if total > totals[row]:
                totals[row], weights[row] = total, weights[row + 1]
        return totals, weights

    def _fresh_starts(self, points: Floats, tallies: Indices) -> Floats:
        """The regression of the rewards on the points, whose axes are orthogonal; then chance."""
        regression = unit_rows(times(points, tallies[0].astype(np.float64)))
        return np.vstack([regression, self.random]) if regression.any() else self.random

    def _contest(
        self,
        rounds: list[Round],
        points: Floats,
        tallies: Indices,
        bounds: Indices,
        known: list[Floats],
        fresh: Floats,
    ) -> tuple[int, Floats]:
        """The best total and weights after the rounds. `known` rules are never lost."""
        scores = np.empty(points.shape[1])
        best, standing, champion = NOTHING, -np.inf, fresh[0]
        for start in known:
            verdict = judge(points, tallies, bounds, start, scores)
            if verdict > (best, standing):
                (best, standing), champion = verdict, start
        rivals = fresh[: rounds[0].rivals]
        rivals, leading = np.vstack([rivals, champion]) if known else rivals.copy(), -np.inf
        for number, plan in enumerate(rounds):
            if number:
                # Blurring may have led every rival away from the best rule so far.
                if not plan.steps and standing > leading:
                    rivals = np.vstack([champion, rivals])
                rivals = rivals[: plan.rivals]
            totals, standings = np.empty(len(rivals), dtype=np.int64), np.empty(len(rivals))
            play(plan, points, tallies, bounds, self.jitter, rivals, totals, standings)
            order = (-standings).argsort(kind="stable")
            leader = totals.argmax() if totals.max() > NOTHING else order[0]
            if (totals[leader], standings[leader]) > (best, standing):
                best, standing, champion = totals[leader], standings[leader], rivals[leader]
            rivals, leading = rivals[order], standings[order[0]]
        return best, champion


def _cells(columns: list[Floats]) -> Indices:
    """Number the occupied cells of a grid of quantiles."""
    slices = int(CELLS ** (1 / len(columns)) + 1e-9)
    cells = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        edges = np.quantile(column[:: len(column) // CELLS], np.arange(1, slices) / slices)
        cells = cells * slices + np.searchsorted(edges, column)
    return (np.cumsum(np.bincount(cells) > 0) - 1)[cells]
