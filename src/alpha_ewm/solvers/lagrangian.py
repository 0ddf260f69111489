"""Prices that make a search without limits respect them: the Lagrangian, by cutting planes.

A search that pays `prices @ costs` for each treated row finds rules that are the best for what
they spend. The prices are set so that those rules fall close to the limits, on either side. It is
left to the caller to make a rule that keeps them.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from alpha_ewm.common.arrays import Flags, Floats

Best = TypeVar("Best")

# Times the absolute sum of the rewards. Only limits that no known rule keeps drive prices so high.
HIGHEST_PRICE = 1e3
# Pricing stops once a search beats the known rules by less than this share of the value at stake.
CLOSE_ENOUGH = 1e-3


@dataclass(frozen=True)
class Pricing(Generic[Best]):
    """What `price_limits` met on its way."""

    prices: Floats
    """The last prices that were tried."""
    found: list[Best]
    """What the search returned in each round."""


def price_limits(
    reward: Floats,
    costs: Floats,
    bounds: Floats,
    search: Callable[[Floats], tuple[Best, Flags]],
    known: Iterable[Flags],
    rounds: int,
    constants: Sequence[Flags] = (),
) -> Pricing[Best]:
    """`search(prices)` returns a rule and whom it treats. `costs` is limits × rows.

    `known` holds assignments of the class, such as the best one without limits, which save rounds.
    `constants` are those that give everyone one arm, if not just to treat no one or everyone.

    Each round searches at the prices λ ≥ 0 that minimise, over the rules π known so far,

        max over π of  reward · π − λ · (costs · π − bounds),

    which is the cutting-plane method on the Lagrangian dual.
    """
    scale = float(np.abs(reward).sum()) or 1.0
    constants = constants or [np.full(len(reward), treat) for treat in (False, True)]
    treated = [*constants, *known]
    values = np.array([reward @ treat for treat in treated]) / scale
    excess = np.array([costs @ treat - bounds for treat in treated])
    prices, found = np.zeros(len(bounds)), []
    for _ in range(rounds):
        prices = _cheapest_prices(values, excess)
        expected = np.max(values - excess @ prices)
        rule, treat = search(prices * scale)
        found.append(rule)
        values = np.append(values, reward @ treat / scale)
        excess = np.vstack([excess, costs @ treat - bounds])
        at_stake = values.max() - values[: len(constants)].max()
        if values[-1] - excess[-1] @ prices - expected <= CLOSE_ENOUGH * at_stake + 1e-12:
            break
    return Pricing(prices * scale, found)


def bracket_limit(
    reward: Floats,
    cost: Floats,
    bound: float,
    search: Callable[[Floats], tuple[Best, Flags]],
    rounds: int,
) -> tuple[Best | None, Best | None]:
    """For one limit, the rules on either side of it that are best at one price λ.

    `search` is given reward − λ · cost. The first is None for treating no one, and the second where
    the best rule keeps the limit unpriced. Each λ is that at which the two tie:

        λ = (reward of beyond − reward of within) / (cost of beyond − cost of within).

    This is `price_limits` with only two planes kept, and run to the end. That function cannot stand
    in: its λ differs in the last digits, and an inexact search then finds other rules.
    """
    within: tuple[Best | None, float, float] = None, 0.0, 0.0
    beyond, price = None, 0.0
    for _ in range(rounds):
        found, treat = search(reward - price * cost)
        rule = found, float(reward[treat].sum()), float(cost[treat].sum())
        if rule[1] - within[1] - price * (rule[2] - within[2]) <= 1e-9 * np.abs(reward).sum():
            break
        within, beyond = (rule, beyond) if rule[2] <= bound else (within, rule)
        if beyond is None:
            break
        price = (beyond[1] - within[1]) / (beyond[2] - within[2])
    return within[0], beyond[0] if beyond else None


def _cheapest_prices(values: Floats, excess: Floats) -> Floats:
    """The prices at which the best of the known rules, after paying, is worth least."""
    rules, limits = excess.shape
    if limits == 1:
        # The answer is where two lines cross; a linear program would cost more than a small search.
        slopes = np.subtract.outer(excess[:, 0], excess[:, 0])
        crossings = np.subtract.outer(values, values)[slopes > 1e-14] / slopes[slopes > 1e-14]
        tried = np.unique(np.clip([0.0, HIGHEST_PRICE, *crossings], 0, HIGHEST_PRICE))
        return tried[[np.argmin((values[:, None] - excess * tried).max(axis=0))]]
    from scipy.optimize import linprog

    program = linprog(
        c=[1.0] + [0.0] * limits,
        A_ub=np.column_stack([-np.ones(rules), -excess]),
        b_ub=-values,
        bounds=[(None, None)] + [(0, HIGHEST_PRICE)] * limits,
    )
    # Any prices are valid, so a program that fails numerically only weakens the search.
    return np.maximum(program.x[1:], 0) if program.success else np.zeros(limits)
