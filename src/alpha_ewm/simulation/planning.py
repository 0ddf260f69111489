"""From the options of `simulate` to the cells that it runs."""

from pathlib import Path

from alpha_ewm.simulation.cell import Cell
from alpha_ewm.simulation.journal import Plan
from alpha_ewm.simulation.twin.folder import read_card
from alpha_ewm.study.simulating import SimulateOptions

_ROWS = (500, 1000, 2000)


def plan_simulation(options: SimulateOptions) -> list[Plan]:
    """Refuses an unknown design or a bad option of the method, before any work is done."""
    cells: list[Cell] = []
    for name in dict.fromkeys(options.designs or (() if options.twin else ("tau1",))):
        cells += [Cell(name, rows, options.study, options.seed) for rows in options.rows or _ROWS]
    if options.twin is not None:
        folder = Path(options.twin).expanduser().absolute()
        sizes = options.rows or (read_card(folder).real_rows,)
        cells += [Cell(folder, rows, options.study, options.seed) for rows in sizes]
    draws = options.bootstrap_replications
    return [
        Plan(cell, options.replications, draws if cell.study.bootstrap else 0) for cell in cells
    ]
