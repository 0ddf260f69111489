"""The paper's tables and figures, from its JTPA file."""

from pathlib import Path

from alpha_ewm.api.results import Results
from alpha_ewm.data.table import Table
from alpha_ewm.flows.learning import learn_on
from alpha_ewm.flows.simulation import complete
from alpha_ewm.flows.study_flow import study_flow
from alpha_ewm.simulation.files import claim_folder
from alpha_ewm.simulation.paper import replication as paper
from alpha_ewm.simulation.paper.jtpa import in_class
from alpha_ewm.simulation.paper.monte_carlo import plan_tables
from alpha_ewm.simulation.paper.published import FEATURES
from alpha_ewm.simulation.twin.building import require_trainable
from alpha_ewm.study import Study
from alpha_ewm.study.settings import ReadSettings
from alpha_ewm.study.simulating import ReplicateOptions
from alpha_ewm.tasks.reading import read_table
from alpha_ewm.tasks.simulation import build_twin, log_files, log_summary, tracked
from alpha_ewm.tasks.step import step

tabulate_jtpa = step("JTPA tables")(paper.jtpa_part)
illustrate = step("illustration")(paper.illustration_part)
compare_quantiles = step("quantiles")(paper.quantile_part)


@study_flow
def replicate(study: Study, options: ReplicateOptions) -> tuple[paper.Part, str]:
    """The tables and files, and the link to their MLflow run. `study` is from `jtpa_study`."""
    folder, table = options.folder, read_table(ReadSettings.of(study))
    paper.require_paper_sample(table)
    if options.twin is not None:
        paper.require_twin_of(table, options.twin.expanduser())
    elif options.replications:
        require_trainable(folder / "twin", overwrite=True)
    claim_folder(folder, paper.REPLICATION_FILES)

    with tracked("replication", "Fan, Qi & Xu", options.model_dump(mode="json")) as run:
        results = {kind: _learned(table, in_class(study, kind), folder / kind) for kind in FEATURES}
        parts = [tabulate_jtpa(results, table, study, folder), illustrate(folder)]
        if options.replications:
            twin = _twin(table, study, options)
            parts.append(compare_quantiles(twin, study, folder))
            simulation = complete(plan_tables(options, twin), folder, options)
            parts.append(paper.simulation_part(simulation, folder))
            log_summary(run, simulation.summary)
        whole = paper.join_parts(parts, folder)
        log_files(run, whole.files, whole.metrics)
    return whole, run.link


def _learned(table: Table, study: Study, folder: Path) -> Results:
    saved = paper.saved_results(folder, table, study)
    return saved or learn_on(table, study.but(out=folder, overwrite=True)).results


def _twin(table: Table, study: Study, options: ReplicateOptions) -> Path:
    if options.twin is not None:
        return options.twin.expanduser().absolute()
    folder = options.folder.absolute() / "twin"
    if not paper.holds_twin(folder, table, study, options):
        build_twin(table, study.but(overwrite=True), options, folder)
    return folder
