"""Programs written against a release keep working, and so does the project folder that it wrote.

Each fixture is that folder after one `retrain` on simulated rows, without the images and the page,
and with the database as SQL. Never regenerate one; add another.
"""

import json
import pkgutil
import sqlite3
import sys
import tarfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from alpha_ewm import load_results
from alpha_ewm.policies.registry import POLICY_CLASSES
from alpha_ewm.retraining.key import KEY_VARIABLE
from tests.conftest import ROOT
from tests.retraining.programme import KEY, Programme, cohort
from tests.services import alpha_ewm
from tests.test_formats import holds

# For each release: its champion, and the kinds of rule that its results hold.
RELEASES = {
    "0.1.0": ("network-0.5", {*POLICY_CLASSES}),
    "0.2.0": ("answer-0.5", {"group_lottery", "lottery", "simple"}),
}
PUBLIC = {
    "": "AlphaEWM AlphaEWMWarning InputError Policy Results Study learn load_policy load_results "
    "solve evaluate __version__",
    ".checks.outcome": "ChecksFailedError",
    ".cli": "main",
    ".flows.learning": "learn_policies Learned",
    ".flows.scheduling": "scheduled_retrain",
    ".policies.base": "Rule Solution",
    ".policies.registry": "POLICY_CLASSES",
    ".record": "AlphaRule Baseline BudgetPoint ConstraintCheck Cross CrossAlpha CrossCriterion "
    "Evaluation Gain Group InSample Leaf LearnedRule NuisanceFit OtherRule Recommendation Record "
    "Welfare Check DataSummary Details Diagnostics Answer AnswerEvaluation AnswerLeaf Breakdown "
    "CovariateOdds Drift Effects Evaluated GainBounds Promise TradeOff Uptake",
    ".results": "Results figure_files load_results policy_files read_record rebuild_report "
    "require_free",
    ".simulation.demo": "DEMO_OPTIONS demo_frame",
    ".simulation.designs": "DESIGNS",
    ".study": "Study load_study",
    ".tasks.runs": "end_run",
    ".tasks.store": "open_store",
}


@pytest.mark.parametrize("module", PUBLIC)
def test_the_public_paths_lead_where_they_did(module):
    for name in PUBLIC[module].split():
        assert getattr(pkgutil.resolve_name(f"alpha_ewm{module}:{name}"), "__name__", name) == name


@pytest.fixture(params=RELEASES)
def release(request):
    return request.param


@pytest.fixture
def fixture(release):
    return ROOT / "tests" / "fixtures" / f"release-{release}"


@pytest.fixture
def project(fixture, workplace, monkeypatch):
    monkeypatch.setenv(KEY_VARIABLE, KEY)
    with tarfile.open(fixture / "project.tar.xz") as archive:
        archive.extractall(workplace, filter="data")
    rows = Path("store.sql").read_text(encoding="utf-8").replace("{folder}", str(workplace))
    with closing(sqlite3.connect("mlruns/mlflow.db")) as database:
        database.executescript(rows)
    return workplace


@pytest.mark.usefixtures("without_pixels")
@pytest.mark.filterwarnings("ignore:.*places")
def test_its_results_open_whole_and_every_policy_assigns_as_it_did(release, fixture, project):
    [folder] = project.glob("results/*")
    results, people = load_results(folder), pd.read_csv("scheme.csv")
    rules = {**results.answers, **results.policies}
    assert holds(results.to_dict(), json.loads((folder / "results.json").read_bytes()))
    assert {policy.rule.kind for policy in rules.values()} == RELEASES[release][1]
    assigned = {name: "".join(map(str, one.assign(people))) for name, one in rules.items()}
    assert assigned == json.loads((fixture / "assignments.json").read_bytes())
    for ranks in fixture.glob("ranks.json"):
        ranked = {name: " ".join(map(str, one.rank(people, 50))) for name, one in rules.items()}
        assert ranked == json.loads(ranks.read_bytes())

    tables = {path: path.read_bytes() for path in folder.glob("tables/*.csv")}
    assert alpha_ewm("report", folder).status == 0
    assert release == "0.1.0" or tables == {path: path.read_bytes() for path in tables}


def test_its_champion_serves_and_is_retrained(
    release, fixture, project, monkeypatch, without_report
):
    import mlflow

    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{project}/mlruns/mlflow.db")
    monkeypatch.setattr(sys, "path", list(sys.path))
    people, study = pd.read_csv("scheme.csv"), Path("scheme.toml").read_bytes()
    served = mlflow.pyfunc.load_model("models:/scheme-alpha-0.5@champion").predict(people)
    expected = json.loads((fixture / "assignments.json").read_bytes())[RELEASES[release][0]]
    assert "".join(map(str, served)) == expected

    programme, later = Programme(project), cohort(1, 600, effect=-3)
    programme.file.write_bytes(study)
    later["band"] = np.where(later["x"] > 0, "high", "low")
    pd.concat([people, later[people.columns]]).to_csv("scheme.csv", index=False)
    programme.retrain("--policy-classes", "threshold")
    first, second = programme.history()["decisions"]
    assert (first["action"], second["action"]) == ("first", "promoted")
    assert second["verdict"]["new_rows"] == 600
