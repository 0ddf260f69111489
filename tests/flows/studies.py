"""A small study for the pipeline's tests, and ways to look at what a run left behind."""

import json
import time
from contextlib import chdir

import httpx
import numpy as np
import pandas as pd

from alpha_ewm.tasks.runs import PARENT
from alpha_ewm.tasks.store import open_store

# Markup to Rich, to Markdown and to a browser.
REGION = "[red]<b>*region*</b>"
OPTIONS = {
    "outcome": "earnings",
    "treatment": "offered",
    "covariates": f"age,{REGION}",
    "propensity": 0.5,
    "alphas": "0.5",
    "policy_classes": "threshold",
    "folds": 3,
    "bootstrap": 4,
}


def people(rows=600, seed=0):
    """The offer helps the young in the north, and harms the rest."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "age": rng.integers(20, 60, rows),
            REGION: rng.choice(np.array(["north", "south", None]), rows, p=[0.6, 0.3, 0.1]),
            "offered": rng.integers(0, 2, rows),
        }
    )
    effect = np.where((frame["age"] < 45) & (frame[REGION] == "north"), 4, -4)
    return frame.assign(earnings=(20 + effect * frame["offered"] + rng.normal(size=rows)).round(3))


def flags(**changes):
    options = {"data": "people.csv"} | OPTIONS | changes
    return [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]


def figures(folder):
    """results.json without what says where and how the run worked."""
    content = json.loads((folder / "results.json").read_text(encoding="utf-8"))
    return numbers_of(content)


def numbers_of(content):
    return content | {"study": None, "data": content["data"] | {"source": None}}


def store_of(folder):
    with chdir(folder), open_store() as client:
        return client


def families(client, experiment="people"):
    """Each parent run with its children, oldest first."""
    identity = client.get_experiment_by_name(experiment).experiment_id
    runs = client.search_runs([identity], order_by=["attributes.start_time ASC"])
    return [
        (parent, [run for run in runs if run.data.tags.get(PARENT) == parent.info.run_id])
        for parent in runs
        if PARENT not in parent.data.tags
    ]


def prefect_records(api, kind, flow_run):
    """The task runs, logs or artifacts of a flow run."""
    by_run = {"flow_run_id": {"any_": [flow_run]}}
    return httpx.post(f"{api}/{kind}/filter", json={kind: by_run}, timeout=60).json()


def eventually(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "the awaited condition never came about"
        time.sleep(0.1)
    return found


def flow_state(api, run):
    identity = run.data.tags["prefect.flow_run_id"]
    return httpx.get(f"{api}/flow_runs/{identity}", timeout=60).json()["state_type"]


def ended_tasks(api, flow_run, last):
    """The server writes them in batches, so this waits for the `last` one to end."""

    def written():
        tasks = prefect_records(api, "task_runs", flow_run)
        ended = {task["name"] for task in tasks if task["state_type"] in ("COMPLETED", "FAILED")}
        return last in ended and tasks

    return eventually(written)
