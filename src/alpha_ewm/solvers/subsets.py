"""The best subset of a category's levels under limits: a small knapsack, by branch and bound."""

import numpy as np

from alpha_ewm.common.arrays import Flags, Floats, Indices
from alpha_ewm.common.compiling import kernel

PRICING_SWEEPS = 3


def best_subset(
    rewards: Floats, costs: Floats, bounds: Floats, margin: float, steps: int
) -> tuple[float, Flags, bool]:
    """The best total (−∞ if none was found), its levels, and whether `steps` sufficed to prove it.

    `rewards` and each row of `costs` have one entry for each level.
    """
    gaining = rewards > margin / len(rewards)
    if np.all(costs[:, gaining].sum(axis=1) <= bounds):
        return float(rewards[gaining].sum()), gaining, True
    prices = _prices(rewards, costs, bounds)
    net = rewards - (prices[:, None] * costs).sum(axis=0)
    # The clearest levels are decided first, so that backtracking varies the doubtful ones.
    order = np.argsort(-np.abs(net), kind="stable")
    ordered = np.ascontiguousarray(costs[:, order].T)
    refunds = np.zeros((len(order) + 1, len(bounds)))
    refunds[:-1] = np.cumsum(np.minimum(ordered, 0)[::-1], axis=0)[::-1]
    ceiling = np.maximum(net, 0).sum() + (prices * bounds).sum()
    chosen = np.zeros(len(order), dtype=bool)
    total, proven = _branch(
        rewards[order], net[order], ordered, bounds - refunds, ceiling - margin, steps, chosen
    )
    return total, chosen[np.argsort(order)], proven


def _prices(rewards: Floats, costs: Floats, bounds: Floats) -> Floats:
    """Lagrange multipliers, by coordinate descent. Any will do; good ones prune more."""
    prices = np.zeros(len(bounds))
    for limit in list(range(len(bounds))) * PRICING_SWEEPS:
        prices[limit] = 0.0
        net, cost = rewards - (prices[:, None] * costs).sum(axis=0), costs[limit]
        excess = cost[(net > 0) | ((net == 0) & (cost < 0))].sum() - bounds[limit]
        turning = np.flatnonzero(net * np.sign(cost) > 0)
        if excess > 0 and len(turning):
            ratios = net[turning] / cost[turning]
            order = np.argsort(ratios)
            enough = np.searchsorted(np.cumsum(np.abs(cost[turning][order])), excess)
            prices[limit] = ratios[order[min(enough, len(order) - 1)]]
    return prices


@kernel
def _branch(
    rewards: Floats,
    net: Floats,
    costs: Floats,
    room: Floats,
    ceiling: float,
    steps: int,
    chosen: Flags,
) -> tuple[float, bool]:
    """Depth first. Going against the sign of a level's net reward lowers the ceiling by as much."""
    count, limits = costs.shape
    tried: Indices = np.zeros(count + 1, dtype=np.int64)
    spent = np.zeros((count + 1, limits))
    totals, lost = np.zeros(count + 1), np.zeros(count + 1)
    best, depth = -np.inf, 0
    while depth >= 0 and steps > 0:
        steps -= 1
        if depth == count and totals[depth] > best:
            best = totals[depth]
            for level in range(count):
                chosen[level] = (net[level] > 0) == (tried[level] == 1)
        if depth == count or tried[depth] == 2:
            depth -= 1
            continue
        tried[depth] += 1
        take = (net[depth] > 0) == (tried[depth] == 1)
        lost[depth + 1] = lost[depth] + (abs(net[depth]) if tried[depth] == 2 else 0.0)
        totals[depth + 1] = totals[depth] + take * rewards[depth]
        promising = ceiling - lost[depth + 1] > best
        for limit in range(limits):
            spent[depth + 1, limit] = spent[depth, limit] + take * costs[depth, limit]
            promising &= spent[depth + 1, limit] <= room[depth + 1, limit]
        if promising:
            depth += 1
            tried[depth] = 0
    return best, depth < 0
