"""The results for the person who decides: one table, the warnings, and where the rest is."""

from pathlib import Path

from alpha_ewm.cli.terminal import paragraph, say
from alpha_ewm.report.summary import paragraphs, table_lines
from alpha_ewm.results.brief import Brief
from alpha_ewm.results.folder import PAGE
from alpha_ewm.results.record import Record
from alpha_ewm.results.view import View


def print_results(record: Record) -> None:
    brief = Brief(View(record))
    say("\n".join(table_lines(brief)) + "\n")
    for text in paragraphs(brief):
        paragraph(text)
    for text in brief.minor_warnings:
        paragraph(f"Note: {text}")


def print_outputs(folder: Path, link: str) -> None:
    from alpha_ewm.tasks.tracking.store import server_url

    say(f"\nResults: {folder}")
    if (folder / PAGE).exists():
        say(f"Report:  {folder / PAGE}")
    say(f"MLflow:  {link if server_url() else 'run `alpha-ewm ui`'}")
