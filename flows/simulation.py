"""Monte Carlo studies, and the training of a twin to run them on."""

from collections.abc import Sequence
from pathlib import Path

from prefect.futures import as_completed

from alpha_ewm.common.progress import track
from alpha_ewm.flows.study_flow import study_flow
from alpha_ewm.flows.workers import open_workers
from alpha_ewm.results.naming import study_name
from alpha_ewm.simulation.files import JOURNAL, claim_folder
from alpha_ewm.simulation.journal import Journal, Plan
from alpha_ewm.simulation.planning import plan_simulation
from alpha_ewm.simulation.reporting import SIMULATION_FILES, Simulation, gather
from alpha_ewm.simulation.twin.building import FIDELITY_FILES, Twin, require_trainable
from alpha_ewm.study import Study
from alpha_ewm.study.operating import OperatingOptions
from alpha_ewm.study.settings import ReadSettings
from alpha_ewm.study.simulating import SimulateOptions, TwinOptions
from alpha_ewm.tasks.reading import read_table
from alpha_ewm.tasks.simulation import build_twin, log_files, log_summary, run_job, tracked


@study_flow
def simulate(options: SimulateOptions) -> tuple[Simulation, str]:
    """The findings, and the link to their MLflow run."""
    plans, folder = plan_simulation(options), options.folder
    claim_folder(folder, SIMULATION_FILES)
    params = options.model_dump(mode="json", exclude={"study"}) | options.study
    name = ", ".join(dict.fromkeys(plan.cell.design.name for plan in plans))
    with tracked("simulation", name, params) as run:
        simulation = complete(plans, folder, options)
        log_files(run, simulation.save(folder))
        log_summary(run, simulation.summary)
    return simulation, run.link


def complete(plans: Sequence[Plan], folder: Path, options: OperatingOptions) -> Simulation:
    """Run what the folder's journal lacks. Each result is written down as soon as it arrives."""
    journal = Journal(folder / JOURNAL)
    if jobs := journal.pending(plans):
        with open_workers(options) as workers, track("Simulating", len(jobs)) as advance:
            futures = [workers.runner.submit(run_job, {"job": job}) for job in jobs]
            for future in as_completed(futures):
                journal.add(future.result())
                advance()
    return gather(journal, plans)


@study_flow
def train_twin(study: Study, options: TwinOptions, folder: Path) -> tuple[Twin, str]:
    """The twin, and the link to its MLflow run, which gets the comparison but not the people."""
    require_trainable(folder, study.overwrite)
    study = study.but(name=study_name(study))
    table = read_table(ReadSettings.of(study))
    params = {"people": options.people, "steps": options.steps, "seed": study.seed}
    with tracked("simulation", f"twin of {study.name}", params) as run:
        twin = build_twin(table, study, options, folder)
        metrics = {
            "largest_correlation_gap": twin.correlation_gap,
            "largest_rank_gap": max(twin.card.rank_gaps.values()),
        }
        log_files(run, [folder / name for name in FIDELITY_FILES], metrics)
    return twin, run.link
