"""The report as files: the page, each table as CSV and LaTeX, and each figure as an image."""

from alpha_ewm.report.figures.catalogue import plan_plots
from alpha_ewm.report.page import render_page
from alpha_ewm.report.tables.catalogue import build_tables
from alpha_ewm.report.tables.export import as_csv, as_latex
from alpha_ewm.results.folder import PAGE, File, file_stems
from alpha_ewm.results.record import Record
from alpha_ewm.results.view import View


def report_files(record: Record) -> dict[str, File]:
    """By their paths within a results folder. A figure is drawn once, for its file and the page."""
    view = View(record)
    tables, groups = build_tables(view), plan_plots(view)
    plots = [plot for group in groups.values() for plot in group]
    images = {plot.name: plot.png() for plot in plots}
    stems = file_stems(images)
    files = {PAGE: File(render_page(view, tables, groups, images).encode())}
    files |= {f"figures/{stems[p.name]}.png": File(images[p.name], p.policy) for p in plots}
    for name, table in tables.items():
        files[f"tables/{name}.csv"] = File(as_csv(table))
        files[f"tables/{name}.tex"] = File(as_latex(table))
    return files
