"""One type for every rule, of which results.json, the tables and the metrics are views."""

import pytest

from alpha_ewm import load_results
from alpha_ewm.evaluation.entries import Gain
from alpha_ewm.evaluation.evaluated import Evaluation, hardest_baseline
from alpha_ewm.record.content import evaluated_rules, rule_sections
from alpha_ewm.report.tables import cells
from alpha_ewm.report.view import View
from alpha_ewm.tasks.metrics import rule_metrics
from tests.conftest import ROOT

FIXTURES = ROOT / "tests" / "fixtures"
STORED = sorted(path.parent for path in FIXTURES.glob("format-*/**/results.json"))


def gain(size, se=1.0):
    return Gain(gain=size, se=se, ci=(size - 2 * se, size + 2 * se))


@pytest.fixture(scope="module")
def view():
    return View(load_results(FIXTURES / "format-2-origin").record)


@pytest.mark.parametrize("folder", STORED, ids=lambda path: path.name)
def test_the_rules_of_any_results_file_become_one_type_and_lose_nothing(folder):
    record = load_results(folder).record
    sections = rule_sections(evaluated_rules(record))
    assert sections["baselines"]
    assert sections == {name: list(getattr(record, name)) for name in sections}


def test_a_new_held_out_figure_reaches_the_metrics_and_tables_of_every_kind_of_rule(view):
    class Richer(Evaluation):
        area: Gain
        reach: float

    assert {rule.role for rule in view.rules} == {"baseline", "estimator", "answer"}
    for rule in view.rules:
        richer = rule.but(held_out=Richer(**dict(rule.held_out), area=gain(3), reach=0.4))
        assert dict(rule_metrics(richer, view).items() - rule_metrics(rule, view).items()) == {
            "held_out_area/gain": 3,
            "held_out_area/gain_se": 1,
            "held_out_area/gain_low": 1,
            "held_out_area/gain_high": 5,
            "held_out_reach": 0.4,
        }
        row = cells.of_rule(view, richer)
        assert (row["held_out_area"].values["_high"], row["held_out_reach"].values[""]) == (5, 0.4)


@pytest.mark.parametrize(
    ("among", "feasible", "least_sure", "hardest"),
    [
        ("small unsure barred", "small unsure", False, "small"),
        ("small unsure barred", "small unsure", True, "unsure"),
        ("small unsure barred", "", False, "barred"),
        ("twin small", "small twin", False, "twin"),
        ("", "small", False, None),
    ],
)
def test_the_hardest_baseline(view, among, feasible, least_sure, hardest):
    gains = {"small": gain(1, 0.1), "twin": gain(1, 0.1), "unsure": gain(5, 4), "barred": gain(-9)}
    held_out = view.rules[0].held_out.model_copy(update={"gains": gains})
    found = hardest_baseline(held_out, among.split(), feasible.split(), least_sure=least_sure)
    assert found == hardest
