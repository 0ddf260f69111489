import threading

import pytest

from alpha_ewm.common.threads import Threads, with_idle_threads


def test_an_idle_thread_takes_a_part_of_the_last_job():
    together = threading.Barrier(2)

    def part(number):
        together.wait(60)
        return number

    done = Threads(2).map("Working", lambda job: with_idle_threads(part, [job, job + 1]), [5])
    assert done == {5: [5, 6]}


@pytest.mark.parametrize("threads", [1, 3])
def test_each_part_is_done_once_and_in_order(threads):
    calls = []

    def part(pair):
        calls.append(pair)
        return pair

    def job(number, parts):
        return with_idle_threads(part, [(number, at) for at in range(parts)])

    done = Threads(threads).map("Working", job, range(7), 3)
    assert [pair for pairs in done.values() for pair in pairs] == sorted(calls)
    assert len(calls) == 21
