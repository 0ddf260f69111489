"""Programs written against release 0.1.0 keep working, and so does the project folder it wrote.

The fixture is that folder after one `retrain` on simulated rows, without the images and the page,
and with the database as SQL. Never regenerate it; add another.
"""

import json
import pkgutil
import sqlite3
import sys
import tarfile
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

from alpha_ewm import load_results
from alpha_ewm.policies.registry import POLICY_CLASSES
from alpha_ewm.retraining.key import KEY_VARIABLE
from tests.conftest import ROOT
from tests.retraining.programme import KEY, Programme, cohort
from tests.services import alpha_ewm
from tests.test_formats import holds

RELEASE = ROOT / "tests" / "fixtures" / "release-0.1.0"
PUBLIC = {
    "": "AlphaEWM AlphaEWMWarning InputError Policy Results Study learn load_policy load_results "
    "solve __version__",
    ".checks.outcome": "ChecksFailedError",
    ".cli": "main",
    ".flows.learning": "learn_policies Learned",
    ".flows.scheduling": "scheduled_retrain",
    ".policies.base": "Rule Solution",
    ".policies.registry": "POLICY_CLASSES",
    ".record": "AlphaRule Baseline BudgetPoint ConstraintCheck Cross CrossAlpha CrossCriterion "
    "Evaluation Gain Group InSample Leaf LearnedRule NuisanceFit OtherRule Recommendation Record "
    "Welfare Check DataSummary Details Diagnostics",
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


@pytest.fixture
def project(workplace, monkeypatch):
    monkeypatch.setenv(KEY_VARIABLE, KEY)
    with tarfile.open(RELEASE / "project.tar.xz") as archive:
        archive.extractall(workplace, filter="data")
    rows = Path("store.sql").read_text(encoding="utf-8").replace("{folder}", str(workplace))
    with closing(sqlite3.connect("mlruns/mlflow.db")) as database:
        database.executescript(rows)
    return workplace


def test_its_results_open_whole_and_a_policy_of_every_class_assigns_as_it_did(project):
    [folder] = project.glob("results/*")
    results, people = load_results(folder), pd.read_csv("scheme.csv")
    assert holds(results.to_dict(), json.loads((folder / "results.json").read_bytes()))
    assert {policy.policy_class for policy in results.policies.values()} == set(POLICY_CLASSES)
    assigned = {
        name: "".join(map(str, one.assign(people))) for name, one in results.policies.items()
    }
    assert assigned == json.loads((RELEASE / "assignments.json").read_bytes())
    assert alpha_ewm("report", folder).status == 0


def test_its_champion_serves_and_is_retrained(project, monkeypatch):
    import mlflow

    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{project}/mlruns/mlflow.db")
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr("alpha_ewm.api.results._report_files", lambda record: {})
    people, study = pd.read_csv("scheme.csv"), Path("scheme.toml").read_bytes()
    served = mlflow.pyfunc.load_model("models:/scheme-alpha-0.5@champion").predict(people)
    expected = json.loads((RELEASE / "assignments.json").read_bytes())["network-0.5"]
    assert "".join(map(str, served)) == expected

    programme = Programme(project)
    programme.file.write_bytes(study)
    pd.concat([people, cohort(1, 600, effect=-3)]).to_csv("scheme.csv", index=False)
    programme.retrain("--policy-classes", "threshold")
    first, second = programme.history()["decisions"]
    assert (first["action"], second["action"]) == ("first", "promoted")
    assert second["verdict"]["new_rows"] == 600
