import numpy as np
import pytest

from alpha_ewm.data.table import read_table
from alpha_ewm.pipeline.steps import score_table
from alpha_ewm.simulation.best_in_class import ClassSearch, regret_constant, theorem_constant
from alpha_ewm.simulation.cell import SimulationCell
from alpha_ewm.simulation.paper.published import OPTIMA
from alpha_ewm.study.settings import ReadSettings


def best(design, policy_class, alpha, **options):
    cell = SimulationCell(design, 100, options)
    return ClassSearch.of(cell.design.population, policy_class, cell.study).best(alpha)


@pytest.mark.parametrize("design", ["tau1", "tau2"])
def test_best_linear_rule_matches_the_papers(design):
    # Theirs come from a million noisy outcomes, and so carry an error of about 0.003.
    assert best(design, "linear", 0.25).welfare == pytest.approx(OPTIMA[design][0], abs=0.007)


def test_best_threshold_matches_a_scan_of_cutoffs():
    population = SimulationCell("illustrative", 100).design.population
    x = population.people["x"].to_numpy()
    scanned = max(population.welfare(x <= c, 0.1) for c in np.linspace(0.1, 0.25, 31))
    found = best("illustrative", "threshold", 0.1)
    assert scanned - 1e-6 <= found.welfare <= scanned + 1e-4
    assert found.treat.mean() == pytest.approx(0.17, abs=0.01)


def test_best_tree_on_tau2_treats_two_quadrants():
    mean_without = 10 + 1 / np.sqrt(np.pi)
    assert best("tau2", "tree", 1).welfare == pytest.approx(mean_without + 0.25, abs=1e-3)


def test_a_budget_binds_the_optimum():
    found = best("illustrative", "threshold", 1, budget=0.2)
    assert found.treat.mean() == pytest.approx(0.2, abs=1e-3)
    assert found.welfare == pytest.approx(20.5 + 3 * 0.2 - 2.5 * 0.2**2, abs=1e-3)


def test_theorem_constant_by_hand():
    # K̄ = 7, so the roots are √(16 + 9) and √(15² + 16 / 0.25).
    assert theorem_constant(0.5, overlap=0.5, effect=16, control=9) == 60 * 5 + 72 * 17


def test_bound_grows_as_alpha_falls_and_leaves_out_the_mean():
    cell = SimulationCell("illustrative", 2000)
    grid = score_table(
        read_table(ReadSettings.of(cell.study), cell.design.draw(2000, 0)), cell.study
    ).grid
    without_noise = theorem_constant(0.5, 0.5, 0, 0)
    assert regret_constant(grid, 0.1) > regret_constant(grid, 0.5) > without_noise
    assert regret_constant(grid, 1) is None
