"""Monte Carlo studies: `simulate`, `twin` and `replicate`."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from alpha_ewm.cli.flags import with_flags
from alpha_ewm.cli.session import flow_session
from alpha_ewm.cli.terminal import paragraph, say, table, warn
from alpha_ewm.study import Study, load_study
from alpha_ewm.study.fields import Options
from alpha_ewm.study.option_groups import ReadOptions, RetrainOptions
from alpha_ewm.study.simulation_options import (
    ABOUT_THE_DATA,
    NOT_SIMULATED,
    ReplicateOptions,
    SimulateOptions,
    TwinOptions,
)

if TYPE_CHECKING:
    import pandas as pd

_IDLE = ("overwrite", "cache_mb")
_NOT_METHOD = (*ABOUT_THE_DATA, *NOT_SIMULATED, *ReadOptions.model_fields, *_IDLE)


@with_flags(Study, without=(*_NOT_METHOD, *RetrainOptions.model_fields))
@with_flags(SimulateOptions, without=("study", *_IDLE))
def simulate(**flags: Any) -> None:
    """Measure bias, regret and coverage on designs whose truth is known, or on a twin."""
    from alpha_ewm.cli.printout import print_outputs
    from alpha_ewm.simulation.journal import plan_simulation

    options = SimulateOptions.of(**_take(flags, SimulateOptions), study=flags)
    plan_simulation(options)  # Refuses bad options before the frameworks start.
    with flow_session("alpha_ewm.flows.monte_carlo"):
        from alpha_ewm.flows.monte_carlo import simulate

        simulation, link = simulate(options)
        _print_tables(simulation.tables(), left=1)
        paragraph("Monte Carlo standard errors are in brackets.")
        for note in simulation.warnings:
            warn(note)
        print_outputs(options.folder, link)


@with_flags(Study, without=(*RetrainOptions.model_fields, "dask", "cache_mb"))
@with_flags(TwinOptions)
def twin(study_file: Path | None = None, /, **flags: Any) -> None:
    """Train a synthetic twin of a study, for `simulate --twin`.

    Parameters
    ----------
    study_file
        A TOML file of options, as for `run`. Flags override it, and its `out` is not used.
    """
    from alpha_ewm.cli.printout import print_outputs
    from alpha_ewm.cli.run_commands import require_ready
    from alpha_ewm.results.folder import results_folder, study_name
    from alpha_ewm.simulation.twin.builder import require_trainable

    options = TwinOptions.of(**_take(flags, TwinOptions))
    study = load_study(study_file, **{"out": None} | flags)
    folder = results_folder(study.but(name=f"{study_name(study)[:50]}-twin"))
    require_ready(study)
    require_trainable(folder, study.overwrite)
    with flow_session("alpha_ewm.flows.monte_carlo"):
        from alpha_ewm.flows.monte_carlo import train_twin

        made, link = train_twin(study, options, folder)
        _print_tables([(f"A twin of {made.card.people:,} people", made.margins_text())], left=2)
        paragraph(f"The largest gap in a rank correlation is {made.correlation_gap:.3f}.")
        for note in made.card.notes:
            warn(note)
        print_outputs(folder, link)
        say(f'Next:    alpha-ewm simulate --twin "{folder}"')


@with_flags(ReplicateOptions, without=_IDLE)
def replicate(data: str, /, **flags: Any) -> None:
    """Make the tables and figures of Fan, Qi & Xu again, with ours beside theirs.

    Parameters
    ----------
    data
        The paper's JTPA sample: KT_JTPA.csv, from github.com/yqi3/alpha-EWM.
    """
    from alpha_ewm.cli.printout import print_outputs
    from alpha_ewm.cli.run_commands import require_ready
    from alpha_ewm.simulation.paper.jtpa import jtpa_study
    from alpha_ewm.simulation.paper.paper_tables import INTRODUCTION

    options = ReplicateOptions.of(**flags)
    study = jtpa_study(data, **options.model_dump(include={"bootstrap", "seed", "threads", "dask"}))
    require_ready(study)
    with flow_session("alpha_ewm.flows.monte_carlo"):
        from alpha_ewm.flows.monte_carlo import replicate

        whole, link = replicate(study, options)
        paragraph(INTRODUCTION)
        say()
        _print_tables(whole.tables.items(), left=1)
        print_outputs(options.folder, link)


def _take(flags: dict[str, Any], options: type[Options]) -> dict[str, Any]:
    return {name: flags.pop(name) for name in options.model_fields if name in flags}


def _print_tables(tables: Iterable[tuple[str, "pd.DataFrame"]], left: int) -> None:
    for title, frame in tables:
        say(title)
        table(list(frame.columns), frame.itertuples(index=False), left=range(left))
        say()
