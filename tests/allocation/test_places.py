"""The queue, against sorting by hand and against linear programming."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from alpha_ewm.allocation.places import Queue, queue_tickets

seeds = st.integers(0, 10**6)


def tickets_for(queue, seed):
    return queue_tickets(seed, np.arange(queue.is_first.sum(), dtype=np.uint64))


def offers_of(seed, arms=3, people=12):
    """Gains and costs with ties, losses, and arms that are free."""
    rng = np.random.default_rng(seed)
    return 1.0 * rng.integers(-2, 7, (arms, people)), 1.0 * rng.integers(0, 5, (arms, people))


@given(
    st.lists(st.tuples(st.integers(0, 2), st.integers(0, 3)), max_size=12),
    st.integers(0, 14),
    seeds,
)
def test_places_are_filled_in_order_of_priority_and_then_of_ticket(people, slots, seed):
    arm, priority = np.array(people, dtype=np.int8).reshape(-1, 2).T
    queue = Queue.of(arm, 1.0 * priority)
    tickets, eligible = tickets_for(queue, seed), np.flatnonzero(arm).tolist()
    by_hand = sorted(eligible, key=lambda at: (-people[at][1], tickets[eligible.index(at)]))
    order = queue.order(tickets)
    given_out = queue.after(queue.taken(order, slots, None))
    assert given_out.tolist() == [own * (at in by_hand[:slots]) for at, own in enumerate(arm)]
    assert queue.ranks(order)[by_hand].tolist() == list(range(1, len(by_hand) + 1))


@given(seeds, st.floats(0.05, 3), st.integers(1, 3))
def test_climbing_the_hulls_gains_what_a_linear_programme_does(seed, spend, arms):
    gains, costs = offers_of(seed, arms)
    weights = np.random.default_rng(seed).integers(1, 4, 12) / 1.0
    queue, shares = Queue.by_gain(gains, costs, per_cost=True), weights / weights.sum()
    [(cutoff, share)] = queue.margins(weights, weights, [(None, spend)])
    chances = np.atleast_2d(
        queue.allocation(*(cutoff, share) if cutoff > 0 else (0, 0)).chances(arms + 1)
    )
    best = linprog(
        -(gains * shares).ravel(),
        np.vstack([(costs * shares).ravel(), np.tile(np.eye(12), arms)]),
        [spend, *[1] * 12],
    )
    assert np.vdot(chances, costs * shares) <= spend + 1e-9
    assert np.vdot(chances, gains * shares) == pytest.approx(-best.fun)


@given(seeds, st.integers(0, 14), st.integers(0, 40), st.booleans())
def test_neither_cap_is_passed_and_nobody_is_served_out_of_turn(seed, slots, cash, per_cost):
    gains, costs = offers_of(seed)
    queue = Queue.by_gain(gains, costs, per_cost)
    order = queue.order(tickets_for(queue, seed))
    arm = queue.after(queue.taken(order, slots, cash))
    served = np.flatnonzero(arm)
    assert len(served) <= slots
    assert costs[arm[served] - 1, served].sum() <= cash
    assert sorted(queue.ranks(order)[served]) == list(range(1, len(served) + 1))
    unlimited = queue.after(order)
    np.testing.assert_array_equal(gains[unlimited - 1, range(12)], gains.max(axis=0))


@given(seeds, st.sampled_from([0, 0.05, 0.2]), st.integers(2, 4))
def test_an_evened_order_keeps_the_gap_wherever_it_is_cut(seed, gap, groups):
    rng = np.random.default_rng(seed)
    group = np.r_[np.arange(groups), rng.integers(groups, size=150)]
    priority = (2 * group + rng.normal(size=len(group))).round()
    queue = Queue.of(np.ones(len(group), dtype=np.int8), priority)
    plain = queue.order(tickets_for(queue, seed))
    order, sizes = queue.balanced(plain, group, np.ones(len(group)), gap), np.bincount(group)
    shares = np.cumsum(group[order, None] == np.arange(groups), axis=0) / sizes
    slack = 1 / sizes.min() if 1 / sizes.min() > gap else 0
    assert np.ptp(shares, axis=1).max() <= gap + slack + 1e-9
    for code in range(groups):
        np.testing.assert_array_equal(order[group[order] == code], plain[group[plain] == code])
    np.testing.assert_array_equal(queue.balanced(plain, group, np.ones(len(group)), 1), plain)
