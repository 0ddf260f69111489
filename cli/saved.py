"""Commands on a results folder: `report` and `log`."""

from pathlib import Path

from alpha_ewm.cli.terminal import say


def report(folder: Path, /) -> None:
    """Rebuild the report, its tables and its figures from results.json.

    Parameters
    ----------
    folder
        A folder that a run has written.
    """
    from alpha_ewm.api.results import rebuild_report

    say(f"Report: {rebuild_report(folder)}")


def log(folder: Path, /, *, name: str | None = None) -> None:
    """Record saved results in MLflow, as when it was away during the run.

    Parameters
    ----------
    folder
        A folder that a run has written.
    name
        The MLflow experiment. By default the study's name.
    """
    from alpha_ewm.api.results import load_results

    results = load_results(folder)

    from alpha_ewm.cli.summary import print_outputs
    from alpha_ewm.results.naming import name_from_source
    from alpha_ewm.tasks.tracking.studies import log_saved

    options = results.record.study
    name = name or options.get("name") or name_from_source(options.get("data"))
    print_outputs(folder, log_saved(name, results, folder.expanduser()))
