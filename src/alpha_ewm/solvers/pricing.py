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
