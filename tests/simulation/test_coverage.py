"""Quick versions of benchmarks/coverage.py.

A count fails only if a method that just meets its target would give it less than once in 200 runs.
The two α of a sample go together, so each α is counted by itself.
"""

import pandas as pd
import pytest
from scipy.stats import binom, chi2, norm

import alpha_ewm
from alpha_ewm.simulation.best_in_class import ClassSearch
from alpha_ewm.simulation.cell import SimulationCell
from alpha_ewm.simulation.trial import run_replication

RISK = 0.005
QUICK = {"alphas": [0.25, 1], "policy_classes": ["threshold"], "folds": 3}


def replications(design, count, rows=400, bootstrap=False, **options):
    cell = SimulationCell(design, rows, QUICK | options)
    lines = [run_replication(cell, index, bootstrap) for index in range(count)]
    return pd.DataFrame([rule for line in lines for rule in line["rules"]])


def assert_covers(frame, name, truth, target):
    covered = (frame[f"{name}_low"] <= truth + 1e-9) & (truth - 1e-9 <= frame[f"{name}_high"])
    for _, hits in covered.groupby(frame["alpha"]):
        assert hits.sum() >= binom.ppf(RISK, len(hits), target), name


def assert_wide_enough(frame, name, truth, target):
    """Errors in half-widths. Their squares show a narrow interval far sooner than a count does."""
    low, high = frame[f"{name}_low"], frame[f"{name}_high"]
    errors = ((low + high - 2 * truth) / (high - low))[high > low] * norm.ppf((1 + target) / 2)
    for _, own in errors.groupby(frame["alpha"]):
        assert (own**2).sum() <= chi2.ppf(1 - RISK, len(own)), name


@pytest.fixture(scope="module")
def studies():
    sizes = {"tau1": 400, "confounded": 800, "clustered": 800, "skewed": 400}
    frames = {design: replications(design, 15, rows) for design, rows in sizes.items()}
    return pd.concat(frames, names=["design"]).reset_index()


@pytest.mark.parametrize("name", ["held_out", "gain_treat_none", "gain_treat_all"])
def test_held_out_intervals_cover(studies, name):
    assert_covers(studies, name, studies[f"{name}_true"], 0.93)
    assert_wide_enough(studies, name, studies[f"{name}_true"], 0.93)


@pytest.fixture(scope="module")
def answers():
    """The interval of each answer's printed gain, beside its truth."""
    found = []
    for design, rows in {"tau1": 400, "illustrative": 400, "clustered": 800, "skewed": 400}.items():
        cell = SimulationCell(design, rows, QUICK)
        people = cell.design.population
        for index in range(15):
            data_seed, seed = cell.seeds(index)
            options = cell.design.options | QUICK | {"bootstrap": 0, "threads": 1, "seed": seed}
            results = alpha_ewm.learn(cell.design.draw(rows, data_seed), **options)
            for answer in results.record.answers:
                own, rival = (
                    people.welfare(people.assign(rule), answer.alpha)
                    for rule in (results.answer(answer.alpha), results.policies[answer.against])
                )
                gain = answer.held_out.gains[answer.against]
                found.append((answer.alpha, *gain.ci, own - rival))
    return pd.DataFrame(found, columns=["alpha", "gain_low", "gain_high", "truth"])


def test_the_printed_gain_of_an_answer_covers(answers):
    assert_covers(answers, "gain", answers["truth"], 0.93)
    assert_wide_enough(answers, "gain", answers["truth"], 0.93)


def test_the_same_intervals_would_fail_if_they_covered_82_per_cent(answers):
    low, high = answers["gain_low"], answers["gain_high"]
    middle, width = (low + high) / 2, high - low
    half = width * ((middle - answers["truth"]).abs() / width).quantile(0.82)
    narrow = answers.assign(gain_low=middle - half, gain_high=middle + half)
    with pytest.raises(AssertionError):
        assert_wide_enough(narrow, "gain", answers["truth"], 0.93)


def test_standard_errors_have_the_size_of_the_errors_in_every_design(studies):
    # Coverage in so few samples would miss ignored clusters or confounding. This does not.
    means = studies[studies["alpha"] == 1]
    for design, cell in means.groupby("design"):
        arms = ("treat_none", "treat_all")
        squares = sum((((cell[a] - cell[f"{a}_true"]) / cell[f"{a}_se"]) ** 2).sum() for a in arms)
        low, high = chi2.ppf([RISK / 8, 1 - RISK / 8], 2 * len(cell))
        assert low / 1.2 < squares < 1.2 * high, design


def test_uniform_interval_and_bracket_cover_the_optimum():
    frame = replications("illustrative", 15, bootstrap=True, alphas=[0.25])
    cell = SimulationCell("illustrative", 400)
    optimum = ClassSearch.of(cell.design.population, "threshold", cell.study).best(0.25).welfare
    assert_covers(frame, "uniform", optimum, 0.94)
    assert_covers(frame, "bracket", optimum, 0.94)
    assert (frame.bracket_high - frame.bracket_low).mean() < (
        frame.uniform_high - frame.uniform_low
    ).mean()


def test_a_useless_treatment_is_seldom_recommended_though_it_looks_good_in_sample():
    frame = replications("no_effect", 20, policy_classes=["threshold", "tree"])
    trees = frame[frame["policy_class"] == "tree"]
    for _, cell in trees.groupby("alpha"):
        assert cell["recommended_is_learned"].sum() <= binom.ppf(1 - RISK, len(cell), 0.05)
        assert (cell["wald_low"] > cell["true_welfare"]).mean() > 0.5
        errors = cell["held_out"] - cell["true_welfare"]
        assert abs(errors.mean()) < 3 * errors.sem()
