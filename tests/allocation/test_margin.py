"""The lottery at the margin: its formula, its limits, and that the stated chances are true."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.special import expit
from scipy.stats import binom, rankdata

from alpha_ewm.allocation.margin import MarginLottery, pivotal
from alpha_ewm.allocation.places import Queue
from alpha_ewm.common.arrays import assignment, each, with_control


def lottery(people, seed, treatments=1, priced=False, gap=None, floor=0.05, cash=None):
    rng = np.random.default_rng(seed)
    gains = 1.0 * rng.integers(-3, 12, (treatments, people))
    costs = 1.0 * rng.integers(1, 9, (treatments, people)) if priced else None
    group = None if gap is None else 1 * (gains[0] + rng.normal(size=people) > 5)
    queue = Queue.by_gain(gains, costs, per_cost=priced)
    return MarginLottery(queue, treatments + 1, floor, costs, group, gap or 0.0, cash)


def tickets(people, seed):
    return np.random.default_rng(seed).integers(2**63, size=people).astype(np.uint64)


@pytest.mark.parametrize(("floor", "places"), [(0.02, 60), (0.1, 25), (0.001, 199)])
def test_the_chances_follow_the_formula(floor, places):
    own = lottery(200, 0, floor=floor)
    rank = (rankdata(-own.queue.priority) - 0.5) / 200

    def naive(cut):
        return floor + (1 - 2 * floor) * expit((cut - rank) / (1.5 * floor))

    cut = brentq(lambda at: naive(at).sum() - places, -5, 5, xtol=1e-14)
    assert own.chances(places)[0] == pytest.approx(naive(cut), abs=1e-9)


def test_the_pivotal_method_keeps_each_chance_exactly():
    """Every chance here is a multiple of 1/12, so a grid of uniforms covers all outcomes evenly."""
    chances, grid = np.array([1 / 2, 1 / 4, 3 / 4, 1 / 4]), (np.arange(12) + 0.5) / 12
    draws = np.array([pivotal(chances, np.array(one)) for one in product(grid, repeat=4)])
    assert draws.mean(axis=0) == pytest.approx(chances, abs=1e-12)
    assert set(draws.sum(axis=1)) == {1, 2}


@given(
    st.integers(30, 120),
    st.integers(0, 999),
    st.integers(1, 3),
    st.floats(0, 1),
    st.none() | st.floats(0.1, 3),
    st.none() | st.floats(0, 0.3),
)
def test_every_draw_keeps_every_limit(people, seed, treatments, share, spend, gap):
    cash, gap = spend and spend * people, gap if treatments == 1 else None
    own = lottery(people, seed, treatments, spend is not None, gap, cash=cash)
    least, most = own.bounds
    chances = own.chances(slots := least + round(share * (most - least)))
    assert (chances is None) == (cash is not None and cash < own.least_cash)
    assume(chances is not None)
    places = round(chances.sum())
    assert chances.sum() == pytest.approx(places, abs=1e-7)
    assert places <= slots if cash else places == slots
    assert with_control(chances).min() >= own.floor - 1e-12
    for draw in range(5):
        arm = own.draw(chances, tickets(people, draw))
        assert np.count_nonzero(arm) == places
        if cash:
            assert np.sum(own.costs * assignment(arm, own.arms)) <= cash
        if own.group is not None and np.ptp(own.group):
            sizes = np.bincount(own.group)
            given = arm if not cash or cash >= 210 else chances[0]
            assert np.ptp(np.bincount(own.group, given) / sizes) <= max(own.gap, np.sum(1 / sizes))


@pytest.mark.parametrize(
    ("design", "cash"),
    [({}, None), ({"treatments": 3, "priced": True}, 110), ({"priced": True, "gap": 0.2}, 90)],
)
def test_over_many_draws_each_person_wins_as_often_as_stated(design, cash):
    own, draws = lottery(40, 1, **design, cash=cash), 3000
    chances = own.chances(20)
    wins = sum(
        1 * each(assignment(own.draw(chances, tickets(40, draw)), own.arms))
        for draw in range(draws)
    )
    low, high = binom.interval(1 - 0.001 / chances.size, draws, chances)
    assert ((low <= wins) & (wins <= high)).all()
    assert np.ptp(chances) > 0.5


def test_one_price_for_all_keeps_no_money_back_and_uneven_prices_little():
    queue = lottery(300, 2).queue
    same = MarginLottery(queue, 2, 0.02, np.full((1, 300), 0.7), cash=70)
    assert same.chances(290).sum() == pytest.approx(100)
    uneven = lottery(300, 2, treatments=2, priced=True, cash=600)
    assert 600 - 45 < np.sum(uneven.chances(280) * uneven.costs) < 600
    many = replace(lottery(300, 2, priced=True, cash=300), group=np.arange(300) % 12, gap=0.3)
    assert 300 - 15 < np.sum(many.chances(280) * many.costs) < 300
