"""The main job: from a table to rules for the worst-off, with honest intervals."""

from dataclasses import dataclass
from pathlib import Path

from alpha_ewm.api.results import Results
from alpha_ewm.data.sample import Sample
from alpha_ewm.data.table import Table
from alpha_ewm.data_checks.validating import Validator
from alpha_ewm.flows.study_flow import study_flow
from alpha_ewm.flows.workers import open_workers
from alpha_ewm.pipeline import analyse
from alpha_ewm.results.folder import require_free
from alpha_ewm.scores.building import Scores
from alpha_ewm.study import Study
from alpha_ewm.study.settings import ReadSettings, SampleSettings
from alpha_ewm.tasks.cache import open_cache
from alpha_ewm.tasks.method import task_steps
from alpha_ewm.tasks.reading import build_sample, read_table
from alpha_ewm.tasks.recording import Recording, recording


@dataclass(frozen=True)
class Learned:
    results: Results
    scores: Scores
    folder: Path
    run_id: str
    """Of the parent run in MLflow."""
    link: str


@study_flow
def learn_policies(study: Study) -> Learned:
    """Learn whom to treat so that the worst-off gain most."""
    return learn_on(read_table(ReadSettings.of(study)), study)


def learn_on(table: Table, study: Study) -> Learned:
    if study.out:
        require_free(study.out, study.overwrite)
    with recording(study, table.digest, Validator()) as run:
        sample = build_sample(table, SampleSettings.of(study))
        del table  # As large as the sample.
        return learn_from(sample, run, "run")


def learn_from(sample: Sample, run: Recording, job: str) -> Learned:
    """The main job after reading, for any flow to call. `alpha_ewm.pipeline` has its outline."""
    with open_workers(run.study) as workers:
        steps = task_steps(workers.map, run.validator, open_cache(run.study))
        analysis = analyse(sample, run.study, steps, job)
    results = Results(analysis.record, analysis.policies, analysis.answers)
    return Learned(results, analysis.scores, run.keep(results), run.run_id, run.link)
