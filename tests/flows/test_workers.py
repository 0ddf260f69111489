"""Threads and Dask."""

import os
import threading
from pathlib import Path

import pytest
from distributed import LocalCluster, get_client
from prefect import flow

from alpha_ewm import InputError, learn
from alpha_ewm.study.option_groups import OperatingOptions
from alpha_ewm.tasks.cache import FOLDER
from alpha_ewm.tasks.cluster import require_shared_server
from alpha_ewm.tasks.faults import ServiceError
from alpha_ewm.tasks.pipeline_tasks import open_workers
from alpha_ewm.tasks.step import step
from tests.flows.studies import OPTIONS, figures, flags, numbers_of
from tests.services import alpha_ewm


class Large:
    journeys = 0

    def __reduce__(self):
        Large.journeys += 1
        return Large, ()


@step("placing")
def place_of(item, large, barrier=None):
    assert isinstance(large, Large)
    if barrier:
        barrier.wait(60)
    if item == "bad":
        raise InputError("a bad item")
    return item, os.getpid(), threading.get_ident()


def mapped(options, *batches, barrier=None):
    @flow(persist_result=False)
    def side_by_side():
        large = Large()  # Made here: Prefect sends the flow itself, with its closure, to each task.
        with open_workers(OperatingOptions.of(**options)) as workers:
            return [
                list(workers.map("Placing", place_of, items, large, barrier).values())
                for items in batches
            ]

    return side_by_side()


@pytest.fixture(scope="module")
def scheduler(prefect_api):
    """Its worker is in this process, but everything reaches it serialised, over TCP."""
    with LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    ) as cluster:
        yield cluster.scheduler_address


@pytest.mark.parametrize("threads", [1, 3])
def test_threads_sets_how_many_tasks_run_at_once(threads, prefect_api):
    [placed] = mapped({"threads": threads}, range(6), barrier=threading.Barrier(threads))
    assert [item for item, _, _ in placed] == list(range(6))
    assert len({thread for _, _, thread in placed}) == threads


def test_a_shared_value_travels_once(scheduler):
    Large.journeys = 0
    placed = mapped({"dask": scheduler}, range(4), range(4))
    assert [len(batch) for batch in placed] == [4, 4]
    assert Large.journeys == 1


@step("losing")
def lose_the_data(item, large, losses):
    """As if the worker had died, the scheduler forgets all that it held."""
    if Large.journeys <= losses:
        get_client().run_on_scheduler(forget_the_data)
    return item


def forget_the_data(dask_scheduler):
    for task in [one for key, one in dask_scheduler.tasks.items() if "Large" in str(key)]:
        for owner in list(task.who_wants or ()):
            dask_scheduler.stimulus_cancel([task.key], owner.client_key, True, "lost", "")


@pytest.mark.parametrize("losses", [1, 99])
def test_data_that_is_lost_with_a_worker_is_sent_again_but_not_for_ever(scheduler, losses):
    @flow(persist_result=False)
    def side_by_side():
        with open_workers(OperatingOptions.of(dask=scheduler)) as workers:
            return workers.map("Losing", lose_the_data, range(3), Large(), losses)

    Large.journeys = 0
    if losses == 1:
        assert (side_by_side(), Large.journeys) == ({0: 0, 1: 1, 2: 2}, 2)
    else:
        with pytest.raises(ServiceError, match="were lost 4 times"):
            side_by_side()


def test_a_refusal_on_a_worker_comes_back_as_itself(scheduler):
    with pytest.raises(InputError, match="a bad item"):
        mapped({"dask": scheduler}, [1, "bad"])


@pytest.mark.usefixtures("afresh")
@pytest.mark.parametrize("where", ["local", "scheduler"])
def test_dask_gives_the_numbers_of_one_machine(where, scheduler, study_folder, without_report):
    dask = scheduler if where == "scheduler" else "local"
    outcome = alpha_ewm("run", *flags(out="out", dask=dask, threads=1))
    assert outcome.status == 0, outcome.err
    assert figures(Path("out")) == numbers_of(learn("people.csv", **OPTIONS).to_dict())
    assert FOLDER.exists() == (where == "local")


def test_workers_elsewhere_need_a_server_that_they_can_reach():
    require_shared_server("tcp://127.0.0.1:8786", "http://127.0.0.1:4200/api")
    require_shared_server("dask:8786", "http://prefect:4200/api")
    with pytest.raises(InputError, match="PREFECT_API_URL"):
        require_shared_server("tcp://dask:8786", "http://127.0.0.1:4200/api")
