"""Every estimate in results.json is a metric, on the run of its own rule."""

import re

import numpy as np
import pytest

import alpha_ewm
from alpha_ewm.report.view import View
from alpha_ewm.results import read_record
from alpha_ewm.tasks.metrics import check_metrics, ranking_metrics, rule_metrics, study_metrics
from tests.conftest import ROOT
from tests.roll_out import RollOut, people
from tests.trials import ONE_THREAD, THREE, TRIAL, learn, three_arms, trial

# Lists of entries that describe a rule or the data, and the keys that say which figure an entry is.
NO_METRICS = {
    "details",
    "balance",
    "leaves",
    "lines",
    "study",
    "data",
    "checks",
    "knots",
    "propensity_edges",
}
KEYS = {"alpha", "answer_alpha", "policy_alpha", "budget", "share"}
OF_A_RULE = {"policies", "other_policies", "answers", "rankings"}


def figures(content, path=""):
    if isinstance(content, float):
        yield path, content
    elif isinstance(content, list):
        yield from (found for one in content for found in figures(one, path))
    elif isinstance(content, dict):
        for key, value in content.items():
            if key not in NO_METRICS | KEYS and f"{path}/{key}" != "/sensitivity/odds":
                yield from figures(value, f"{path}/{key}")


def with_everything(_):
    frame = trial(800).assign(
        old=lambda r: 1 * (r["z"] > 0), side=lambda r: np.where(r["x"] > 0, "a b", "a_b")
    )
    frame["took"] = frame["d"] * (frame["z"] > -1)
    options = {"gini": 3, "quantiles": 0.5, "budget_curve": 0.3, "budget": 0.6, "bootstrap": 4}
    options |= {"groups": "side", "incumbents": "old", "take_up": "took", "priorities": "z"}
    return learn(frame, **options, sensitivity=1.5, propensity="estimate").record


def with_arms(_):
    frame = three_arms(900).assign(took=lambda rows: (rows["d"] != "none") & (rows["z"] > -1))
    return learn(
        frame, **THREE, costs=[1, 2], spend=1, policy_classes="tree", take_up="took"
    ).record


def with_offers(folder):
    programme = RollOut(folder)
    programme.offer(programme.learn().answer(), people(1, 300))
    return programme.learn().record


def evaluated(_):
    rule = learn(trial(600), budget=0.4).answer(0.25)
    return alpha_ewm.evaluate(rule, trial(600, seed=1), **TRIAL | ONE_THREAD).record


def of_the_first_release(_):
    return read_record(ROOT / "tests/fixtures/format-1")


@pytest.mark.parametrize(
    "make", [with_everything, with_arms, with_offers, evaluated, of_the_first_release]
)
def test_no_figure_is_missing_and_mlflow_takes_every_name(make, tmp_path):
    view = View(record := make(tmp_path))
    runs = {rule.name: rule_metrics(rule, view) for rule in (*view.answers, *view.estimators)}
    runs |= {one.name: ranking_metrics(one) for one in record.rankings}
    runs[""] = study_metrics(view) | check_metrics(record.checks)
    content, missing = record.model_dump(mode="json"), set()
    for section in OF_A_RULE:
        for rule in content.pop(section):
            logged = set(runs[rule["name"]].values())
            missing |= {path for path, value in figures(rule, section) if value not in logged}
    logged = {value for metrics in runs.values() for value in metrics.values()}
    missing |= {path for path, value in figures(content) if value not in logged}
    assert missing == set()
    names = [name for metrics in runs.values() for name in metrics]
    assert [name for name in names if not re.fullmatch(r"[\w./-]{1,250}", name)] == []
