import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from alpha_ewm.allocation.chances import Allocation, affordable_share, lottery_tickets
from alpha_ewm.allocation.places import Queue, queue_tickets
from alpha_ewm.common.arrays import assignment

DRAWS = 2000
# Each person's arm under the rule, and a priority with many ties.
applicants = st.lists(st.tuples(st.integers(0, 2), st.integers(0, 3)), max_size=12)


def queue_of(people, slots):
    arm, priority = np.array(people, dtype=np.int8).reshape(-1, 2).T
    return Queue(arm, priority[arm > 0].astype(float), slots)


def tickets_for(queue, seed):
    return queue_tickets(seed, np.arange(len(queue.priority), dtype=np.uint64))


def assert_drawn_as_often_as_stated(allocation, draw):
    draws = [assignment(draw(seed), 3) for seed in range(DRAWS)]
    stated = allocation.chances(3)
    assert np.any(stated % 1)
    assert np.all(
        np.abs(np.mean(draws, axis=0) - stated) <= 4 * np.sqrt(stated * (1 - stated) / DRAWS)
    )


def test_a_lottery_gives_each_arm_as_often_as_its_chance_says():
    lottery = Allocation(np.int8([2, 1, 0, 2]), np.int8([1, 0, 0, 2]), 0.3)
    np.testing.assert_allclose(lottery.chances(3), [[0.7, 0.3, 0, 0], [0.3, 0, 0, 1]])
    assert_drawn_as_often_as_stated(
        lottery, lambda seed: lottery.draw(lottery_tickets(seed, "abcd"))
    )


def test_a_queue_gives_a_place_as_often_as_its_chance_says():
    queue = queue_of([(1, 3), (0, 3), (2, 1), (1, 1), (2, 1), (1, 0)], slots=3)
    np.testing.assert_allclose(queue.allocation().share, [1, 0, 2 / 3, 2 / 3, 2 / 3, 0])
    assert_drawn_as_often_as_stated(
        queue.allocation(), lambda seed: queue.draw(tickets_for(queue, seed))
    )


@given(applicants, st.integers(0, 14), st.integers(0, 99))
def test_a_queue_fills_its_places_in_order_and_its_chances_add_up_to_them(people, slots, seed):
    queue = queue_of(people, slots)
    tickets, eligible = tickets_for(queue, seed), [at for at, one in enumerate(people) if one[0]]
    by_hand = sorted(eligible, key=lambda at: (-people[at][1], tickets[eligible.index(at)]))
    drawn = queue.draw(tickets)
    assert drawn.tolist() == [arm * (at in by_hand[:slots]) for at, (arm, _) in enumerate(people)]
    assert queue.ranks(tickets)[by_hand].tolist() == list(range(1, len(by_hand) + 1))
    assert queue.allocation().chances(3).sum() == pytest.approx(min(slots, len(eligible)))
    assert np.all(drawn[queue.allocation().share == 1] > 0)
    assert not drawn[queue.allocation().share == 0].any()


@given(st.lists(st.tuples(st.floats(0.01, 2), st.floats(-1, 2)), min_size=1, max_size=4))
def test_the_affordable_share_keeps_every_limit_and_wastes_only_its_rounding(limits):
    room, cost = np.array(limits).T
    share = affordable_share(room, cost, 4)
    assert np.all(share * cost <= room + 1e-12)
    assert share == 1 or np.any(1.001 * share * cost > room)
