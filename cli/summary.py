"""The results for the person who decides: the finding first, then the table."""

from pathlib import Path

from alpha_ewm.cli.terminal import paragraph, say, table
from alpha_ewm.report.tables.welfare import summary_table
from alpha_ewm.results.answering import advice
from alpha_ewm.results.folder import PAGE
from alpha_ewm.results.record import Record
from alpha_ewm.results.view import View


def print_results(record: Record) -> None:
    for finding in advice(record):
        paragraph(finding.headline)
        paragraph(finding.detail, indent=2)
        say()
    say("Baselines, and the paper's estimator")
    summary = summary_table(View(record))
    text_columns = [position for position, numeric in enumerate(summary.numeric) if not numeric]
    table(summary.headings, summary.text_rows(), left=text_columns)
    paragraph(summary.note)

    say("\nThe paper's rules")
    recommended = {choice.name for choice in record.recommended}
    for rule in (*record.policies, *record.other_policies):
        label = f"  {rule.name}{' (recommended)' if rule.name in recommended else ''}:"
        lines = rule.rule.splitlines()
        say(f"{label} {lines[0]}" if len(lines) == 1 else "\n    ".join([label, *lines]))

    if record.warnings:
        say("\nWarnings")
        for warning in record.warnings:
            paragraph(f"- {warning}", indent=2)


def print_outputs(folder: Path, link: str) -> None:
    from alpha_ewm.tasks.tracking.store import server_url

    say(f"\nResults: {folder}")
    if (folder / PAGE).exists():
        say(f"Report:  {folder / PAGE}")
    say(f"MLflow:  {link if server_url() else 'run `alpha-ewm ui`'}")
