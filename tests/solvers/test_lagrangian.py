import numpy as np
import pytest
from scipy.optimize import linprog

from alpha_ewm.solvers.lagrangian import bracket_limit, price_limits


@pytest.mark.parametrize("limits", [1, 3])
@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_prices_approach_those_of_the_linear_program(limits, scale):
    """When any set of people may be treated, the least priced value is the program's optimum."""
    rng = np.random.default_rng(limits)
    reward = rng.normal(0.3, 1, 300)
    costs, bounds = rng.normal(1, 1, (limits, 300)) / 300, np.full(limits, 0.1)

    def search(prices):
        return None, scale * reward > prices @ costs

    prices = price_limits(scale * reward, costs, bounds, search, [], rounds=60).prices / scale
    priced_value = np.maximum(reward - prices @ costs, 0).sum() + prices @ bounds
    optimum = -linprog(-reward, costs, bounds, bounds=(0, 1)).fun
    assert priced_value == pytest.approx(optimum, rel=0.01)


def test_a_limit_that_does_not_bind_costs_nothing():
    reward = np.array([1.0, -1.0])
    pricing = price_limits(
        reward, np.ones((1, 2)), np.array([2.0]), lambda _: ("rule", reward > 0), [reward > 0], 9
    )
    assert (pricing.prices.tolist(), pricing.found) == ([0], ["rule"])


@pytest.mark.parametrize("bound", [0.1, 0.35, 0.9])
def test_the_bracket_holds_the_groups_on_either_side_of_the_limit(bound):
    """Five groups of equal cost, each treated whole. The first four gain."""
    reward, cost = np.array([5.0, 3, 2, 1, -1]), np.full(5, 0.2)
    found = bracket_limit(reward, cost, bound, lambda priced: (sum(priced > 0), priced > 0), 10)
    assert found == {0.1: (None, 1), 0.35: (1, 2), 0.9: (4, None)}[bound]
