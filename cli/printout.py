"""The results for the person who decides: one table, the warnings, and where the rest is."""

from pathlib import Path

from alpha_ewm.cli.terminal import paragraph, say
from alpha_ewm.record.content import Record
from alpha_ewm.report.summary import Verbatim, summarise
from alpha_ewm.results.folder import PAGE


def print_results(record: Record) -> None:
    summary = summarise(record)
    say(summary.table + "\n")
    for text in summary.paragraphs:
        (say if isinstance(text, Verbatim) else paragraph)(text)


def print_outputs(folder: Path, link: str) -> None:
    from alpha_ewm.tasks.store import server_url

    say(f"\nResults: {folder}")
    if (folder / PAGE).exists():
        say(f"Report:  {folder / PAGE}")
    say(f"MLflow:  {link if server_url() else 'run `alpha-ewm ui`'}")
