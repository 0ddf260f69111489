import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from alpha_ewm.allocation.chances import Allocation, affordable_share, lottery_tickets
from alpha_ewm.allocation.places import Queue, queue_tickets
from alpha_ewm.common.arrays import assignment

DRAWS = 2000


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
    queue = Queue.of(np.int8([1, 0, 2, 1, 2, 1]), np.array([3.0, 3, 1, 1, 1, 0]))
    [margin] = queue.margins(np.ones(6), np.ones(6), [(0.5, None)])
    allocation = queue.allocation(*margin)
    np.testing.assert_allclose(allocation.chances(3).sum(axis=0), [1, 0, 2 / 3, 2 / 3, 2 / 3, 0])

    def draw(seed):
        order = queue.order(queue_tickets(seed, np.arange(5, dtype=np.uint64)))
        return queue.after(queue.taken(order, 3, None))

    assert_drawn_as_often_as_stated(allocation, draw)


@given(st.lists(st.tuples(st.floats(0.01, 2), st.floats(-1, 2)), min_size=1, max_size=4))
def test_the_affordable_share_keeps_every_limit_and_wastes_only_its_rounding(limits):
    room, cost = np.array(limits).T
    share = affordable_share(room, cost, 4)
    assert np.all(share * cost <= room + 1e-12)
    assert share == 1 or np.any(1.001 * share * cost > room)
