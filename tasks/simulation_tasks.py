"""The steps of the Monte Carlo studies, and their runs in MLflow."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from alpha_ewm.simulation.journal import SimulationJob
from alpha_ewm.simulation.performance import CELL
from alpha_ewm.simulation.trial import Line
from alpha_ewm.simulation.twin import builder
from alpha_ewm.tasks.runs import PARENT, end_run, log_values, run_link, start_run
from alpha_ewm.tasks.step import step
from alpha_ewm.tasks.store import StoreError, open_store

build_twin = step("training the twin")(builder.build_twin)


@step("replication")
def run_job(job: SimulationJob) -> Line:
    return job.run()


@dataclass(frozen=True)
class Run:
    id: str
    link: str


@contextmanager
def tracked(experiment: str, name: str, params: Mapping[str, Any]) -> Iterator[Run]:
    """An MLflow run that ends as the block does."""
    with open_store() as client:
        run_id = start_run(client, experiment, name)
        log_values(client, run_id, params=params)
        run = Run(run_id, run_link(client, run_id))
    try:
        yield run
    except BaseException as error:
        with suppress(StoreError), open_store() as client:
            end_run(client, run.id, error)
        raise
    with open_store() as client:
        end_run(client, run.id)


@step("logging files to MLflow")
def log_files(run: Run, files: Sequence[Path], metrics: Mapping[str, float] | None = None) -> None:
    with open_store() as client:
        log_values(client, run.id, metrics=metrics)
        for file in files:
            client.log_artifact(run.id, str(file))


@step("logging the summary to MLflow")
def log_summary(run: Run, summary: pd.DataFrame) -> None:
    """A child run for each design, size, class and α, so that the UI can plot one against n."""
    with open_store() as client:
        experiment = client.get_run(run.id).info.experiment_id
        for cell, figures in summary.groupby(CELL, sort=False):
            name = "{} n={} {} α={:g}".format(*cell)
            child = client.create_run(experiment, run_name=name, tags={PARENT: run.id}).info.run_id
            figures = figures.set_index("measure")
            errors = figures["mc_error"].dropna().add_suffix("_mc_error")
            metrics = {"replications": figures["replications"].max(), **figures["value"], **errors}
            params = dict(zip(CELL, map(str, cell), strict=True))
            log_values(client, child, params=params, metrics=metrics)
            end_run(client, child)
