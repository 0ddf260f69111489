"""Searches for a network: train on a smooth loss, then set the cutoff on the true reward."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import cast

import numpy as np

from alpha_ewm.common.arrays import Flags, Floats
from alpha_ewm.data.features import Features
from alpha_ewm.data.matrix import DesignMatrix
from alpha_ewm.policies.base import Limits, Rule, Solution
from alpha_ewm.policies.network import Input, NetworkRule, Unit
from alpha_ewm.solvers.cutoff import TIE, best_cutoff
from alpha_ewm.solvers.pricing import price_limits
from alpha_ewm.solvers.training import Singles, Trainer
from alpha_ewm.study.rules import RuleOptions

RESTARTS = 2
STEPS, RATE = 600, 0.05
PRICED_STEPS, PRICED_RATE, PRICING_ROUNDS = 120, 0.03, 8
# Problems are trained together while their hidden layers hold about this many numbers.
NUMBERS_AT_ONCE = 200_000


class NetworkSolver:
    def __init__(self, features: Features, options: RuleOptions, limits: Limits | None) -> None:
        self._values, self._limits = np.asfortranarray(features.values), limits
        self._width = options.network_width
        self._inputs = tuple(_varying_inputs(features))
        matrix = np.ones((len(self._values), len(self._inputs) + 1), dtype=np.float32)
        for index, column in enumerate(self._inputs):
            matrix[:, index] = column.standardised(self._values)
        self._trainer = Trainer(matrix, options.seed)

    def solve(
        self, rewards: Floats, *, starts: Sequence[Rule | None] | None = None, quick: bool = False
    ) -> list[Solution | None]:
        """A start is kept, with a new cutoff, if no new network beats it. `quick` saves nothing."""
        starts = starts or [None] * len(rewards)
        untrained = self._trainer.untrained(RESTARTS, self._width)
        together = max(1, NUMBERS_AT_ONCE // (RESTARTS * self._width * self._trainer.batch))
        solutions = []
        for first in range(0, len(rewards), together):
            some = rewards[first : first + together]
            trained = self._trainer.train(np.stack([untrained] * len(some)), some, STEPS, RATE)
            for reward, networks, start in zip(some, trained, starts[first:], strict=False):
                solutions.append(self._finish(reward, networks, start))
        return solutions

    def seconds(self, *, quick: bool = False) -> float:
        per_row = self._width * (len(self._inputs) + 8)
        step = self._trainer.batch * per_row * 2.5e-10
        cutoff = 2e-4 + len(self._values) * (per_row * 5e-10 + 5e-8)
        free = RESTARTS * (STEPS * (step + 2e-6) + cutoff)
        if self._limits is None:
            return free
        return free + PRICING_ROUNDS * (PRICED_STEPS * (step + 4e-5) + 4 * cutoff)

    def _finish(self, reward: Floats, networks: Singles, start: Rule | None) -> Solution | None:
        rules = [self._as_rule(network) for network in networks]
        if self._limits is not None:
            priced = self._price(reward, networks[0], self._limits)
            rules += [self._as_rule(network) for network in priced]
        if isinstance(start, NetworkRule):
            rules.append(start)
        best, best_total, margin = None, -np.inf, TIE * np.abs(reward).sum()
        for rule in rules:
            score = rule.score(self._values)
            cutoff = best_cutoff(score, reward, self._limits)
            if cutoff is not None and (total := reward @ (score > cutoff)) > best_total + margin:
                best, best_total = _with_cutoff(rule, cutoff), float(total)
        return None if best is None else Solution(best, exact=False)

    def _price(self, reward: Floats, network: Singles, limits: Limits) -> list[Singles]:
        """Networks that pay for the limits, and blends of them, which may fall between."""

        def treated(network: Singles, priced: Floats) -> Flags:
            score = self._as_rule(network).score(self._values)
            return score > cast(float, best_cutoff(score, priced, None))

        def search(prices: Floats) -> tuple[Singles, Flags]:
            priced = reward - prices @ limits.costs
            trained = self._trainer.train(
                network[None, None], priced[None], PRICED_STEPS, PRICED_RATE
            )
            return trained[0, 0], treated(trained[0, 0], priced)

        free = treated(network, reward)
        if limits.hold(free):
            return []
        found = price_limits(
            reward, limits.costs, limits.bounds, search, [free], PRICING_ROUNDS
        ).found
        return found + [(one + other) / 2 for one, other in pairwise(found)]

    def _as_rule(self, network: Singles) -> NetworkRule:
        """Short numbers for the policy file, without the units that training shut down."""
        strengths = np.abs(network[:-1, -1]) * np.abs(network[:-1, :-2]).sum(axis=1)
        live = network[:-1][strengths > 1e-4 * strengths.max()]
        rows = [[float(f"{number:.6g}") for number in row] for row in live.tolist()]
        units = tuple(Unit(weights=tuple(row[:-2]), bias=row[-2], output=row[-1]) for row in rows)
        return NetworkRule(inputs=self._inputs if units else (), units=units, cutoff=0)


def _with_cutoff(rule: NetworkRule, cutoff: float) -> NetworkRule:
    if np.isinf(cutoff):
        return NetworkRule(cutoff=-1 if cutoff < 0 else 0)
    return rule.model_copy(update={"cutoff": cutoff})


def _varying_inputs(features: Features) -> Iterator[Input]:
    for column in DesignMatrix.of(features.specs).columns:
        values = column.read(features.values)
        low, high = values.min(), values.max()
        if low < high:
            unit = (values - low) / (high - low)  # Squares of the values themselves may overflow.
            # Scaled by its standard deviation, a rare flag would escape the prior.
            spread = 0.5 if np.all((unit == 0) | (unit == 1)) else unit.std()
            centre, scale = low + (high - low) * unit.mean(), (high - low) * spread
            yield Input(**column.model_dump(), centre=centre, scale=scale)


RULE, build_solver = NetworkRule, NetworkSolver
WITHOUT_UNIFORM = (
    "A network is found by local search, which may miss the best one, so there is no interval "
    "for the best of the class."
)
