"""A logged policy assigns as its file does, however it is loaded."""

import json
import os
import shutil
import socket
import sqlite3
import subprocess
import sys
from contextlib import chdir, closing, suppress
from pathlib import Path

import httpx
import mlflow
import pandas as pd
import psutil
import pytest
from mlflow.pyfunc.scoring_server import infer_and_parse_data

from alpha_ewm import evaluate, load_policy, solve
from alpha_ewm.tasks.store import open_store
from tests.flows.studies import (
    OPTIONS,
    REGION,
    eventually,
    families,
    figures,
    numbers_of,
    people,
    store_of,
)
from tests.services import alpha_ewm, modules_loaded_by

RULE = "tree-0.25"


@pytest.fixture(scope="module")
def applicants():
    """Integers, text and missing values, beside a column that the policy does not know."""
    return people(80, seed=1)[[REGION, "earnings", "age"]]


@pytest.fixture(scope="module")
def expected(finished, applicants):
    policy = load_policy(finished.out / "policies" / f"{RULE}.json")
    assert set(policy.columns) == {"age", REGION}
    treat = policy.assign(applicants).tolist()
    assert set(treat) == {0, 1}
    return treat


@pytest.fixture(scope="module")
def model_uri(finished):
    return finished.children[RULE].data.tags["model_uri"]


@pytest.fixture(scope="module")
def model_folder(finished, model_uri):
    location = finished.client.get_logged_model(
        model_uri.removeprefix("models:/")
    ).artifact_location
    return Path(mlflow.artifacts.download_artifacts(location))


def test_the_model_loads_by_its_id_and_by_its_run(
    finished, model_uri, applicants, expected, monkeypatch
):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", finished.client.tracking_uri)
    monkeypatch.setattr(sys, "path", list(sys.path))
    for uri in (model_uri, f"runs:/{finished.children[RULE].info.run_id}/policy"):
        assert mlflow.pyfunc.load_model(uri).predict(applicants).tolist() == expected


@pytest.mark.parametrize("form", ["instances", "inputs"])
def test_a_null_is_not_the_text_none_in_any_form_of_request(form):
    policy = solve(pd.DataFrame({"school": ["None", "primary", None]}), [1, -1, -1], "tree")
    rows = [{"school": None}, {"school": "None"}, {"school": "primary"}]
    assert policy.assign(pd.DataFrame(infer_and_parse_data({form: rows}))).tolist() == [0, 1, 0]


def test_the_model_holds_no_pickle_and_no_row_and_names_no_package_of_ours(model_folder):
    assert {file.name for file in model_folder.rglob("*.*") if file.suffix != ".pyc"} == {
        "alpha_ewm.zip",
        "conda.yaml",
        "model_code.py",
        "policy.json",
        "python_env.yaml",
        "requirements.txt",
    }
    for name in ("requirements.txt", "conda.yaml"):
        assert "pandas==" in (model_folder / name).read_text()
        assert "ewm" not in (model_folder / name).read_text()


def test_the_model_names_its_code_without_the_folders_of_this_machine(model_folder):
    flavor = mlflow.models.Model.load(model_folder).flavors["python_function"]
    assert flavor["model_code_path"] == "model_code.py"


def test_a_store_that_an_earlier_release_wrote_on_windows_serves_here(
    finished, model_uri, applicants, expected, tmp_path, monkeypatch
):
    shutil.copytree(finished.folder / "mlruns", tmp_path / "mlruns")
    monkeypatch.chdir(tmp_path)
    identity, there = model_uri.removeprefix("models:/"), r"C:\Users\ana\mlruns\1"
    file = Path("mlruns/1/models", identity, "artifacts/MLmodel")
    whole_path = rb"C:\Python\alpha_ewm\tasks\model_code.py"
    file.write_bytes(
        file.read_bytes().replace(b"model_code.py", whole_path).replace(b"\n", b"\r\n")
    )
    with closing(sqlite3.connect("mlruns/mlflow.db")) as store, store:
        store.execute("UPDATE experiments SET artifact_location = ? WHERE name = 'people'", [there])
        store.execute(
            "UPDATE logged_models SET artifact_location = ? WHERE model_id = ?",
            [rf"{there}\models\{identity}\artifacts", identity],
        )
    with open_store() as client:
        monkeypatch.setenv("MLFLOW_TRACKING_URI", client.tracking_uri)
    monkeypatch.setattr(sys, "path", list(sys.path))
    assert mlflow.pyfunc.load_model(model_uri).predict(applicants).tolist() == expected


# Leaves only what the model's requirements would install.
WITHOUT_US = """
import sys
from importlib.machinery import PathFinder

class Archived:
    def find_spec(name, path=None, target=None):
        if name.partition(".")[0] == "alpha_ewm":
            places = path or [place for place in sys.path if place.endswith("alpha_ewm.zip")]
            if not places:
                raise ModuleNotFoundError(name)
            return PathFinder.find_spec(name, places)

sys.meta_path.insert(0, Archived)
sys.modules.update(dict.fromkeys(["numba", "lightgbm", "prefect", "rich", "pyreadstat", "fsspec"]))
import mlflow, pandas
print(mlflow.pyfunc.load_model(sys.argv[1]).predict(pandas.read_json(sys.stdin)).tolist())
assert ".zip" in sys.modules["alpha_ewm"].__file__
"""


def test_the_model_works_where_we_are_not_installed(model_folder, applicants, expected):
    done = subprocess.run(
        [sys.executable, "-c", WITHOUT_US, model_folder],
        input=applicants.to_json(orient="records"),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == expected


def test_mlflow_serves_the_same_assignments(finished, model_uri, applicants, expected):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    serve = ["models", "serve", "-m", model_uri, "--env-manager", "local", "--port", str(port)]
    server = psutil.Popen(
        [sys.executable, "-m", "mlflow", *serve, "--host", "127.0.0.1"],
        env=os.environ
        | {
            "MLFLOW_TRACKING_URI": finished.client.tracking_uri,
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        },
    )

    def answers():
        assert server.poll() is None
        with suppress(httpx.TransportError):
            return httpx.get(f"http://127.0.0.1:{port}/ping").is_success

    def post(**request):
        return httpx.post(f"http://127.0.0.1:{port}/invocations", timeout=60, **request)

    try:
        eventually(answers)
        records = json.loads(applicants.to_json(orient="records"))
        for form in ("dataframe_records", "instances", "inputs"):
            assert post(json={form: records}).json()["predictions"] == expected
        as_csv = post(content=applicants.to_csv(index=False), headers={"Content-Type": "text/csv"})
        assert as_csv.json()["predictions"] == expected
        # Alone, a missing value says nothing of its column's type.
        alone = next(row for row, one in enumerate(records) if one[REGION] is None)
        answer = post(json={"dataframe_records": [records[alone]]})
        assert answer.json()["predictions"] == [expected[alone]]
        refused = post(json={"dataframe_records": [{REGION: "north"}]})
        assert refused.status_code == 400
        assert '"age"' in refused.json()["message"]
    finally:
        for process in [*server.children(recursive=True), server]:
            process.kill()
        server.wait()


def test_assign_takes_a_file_or_a_registered_model(
    finished, model_uri, model_folder, applicants, expected, tmp_path
):
    client = finished.client
    client.create_registered_model("people-alpha-0.25")
    version = client.create_model_version("people-alpha-0.25", str(model_folder))
    client.set_registered_model_alias("people-alpha-0.25", "champion", version.version)
    applicants.to_csv(tmp_path / "new.csv", index=False)
    registered = ["models:/people-alpha-0.25@champion", "models:/people-alpha-0.25/1"]
    with chdir(finished.folder):
        for number, policy in enumerate([f"out/policies/{RULE}.json", model_uri, *registered]):
            out = tmp_path / f"{number}.csv"
            outcome = alpha_ewm("assign", policy, tmp_path / "new.csv", "--out", out)
            assert outcome.status == 0, outcome.err
            assert f"treats {sum(expected)} of 80 rows" in outcome.out
            assert pd.read_csv(out)["treat"].tolist() == expected
        for absent in ("models:/people@champion", "models:/people-alpha-0.25@chief", "models:/x"):
            outcome = alpha_ewm("assign", absent, tmp_path / "new.csv", "--out", tmp_path / "x.csv")
            assert outcome.status == 2, outcome.err
            assert 'Its models are: "people-alpha-0.25"' in outcome.err


def test_assign_takes_reading_options_and_warns_of_rows_out_of_range(finished, tmp_path):
    (tmp_path / "new.csv").write_text(f"age,{REGION}\n30,north\n99,north\n30,unsure\n", "utf-8")
    policy = finished.out / "policies" / f"{RULE}.json"
    command = ["assign", policy, tmp_path / "new.csv", "--out", tmp_path / "out.csv"]
    plain = alpha_ewm(*command)
    assert plain.err.count("warning: 1 of 3 rows") == 2
    assert alpha_ewm(*command).status == 2
    told = alpha_ewm(*command, "--overwrite", "--column", "offer", "--missing-values", "unsure")
    assert told.err.count("warning: 1 of 3 rows") == 1
    assert pd.read_csv(tmp_path / "out.csv")["offer"].tolist()[:2] == [1, 0]


def test_assign_with_a_file_loads_none_of_the_heavy_libraries(finished, applicants, tmp_path):
    applicants.to_csv(tmp_path / "new.csv", index=False)
    policy = finished.out / "policies" / f"{RULE}.json"
    loaded = modules_loaded_by(
        "assign", policy, tmp_path / "new.csv", "--out", tmp_path / "out.csv"
    )
    assert not {"numba", "scipy", "sklearn", "lightgbm", "matplotlib", "mlflow", "prefect"} & loaded


def test_evaluate_judges_a_logged_rule_as_a_tracked_flow(finished, model_uri, workplace):
    shutil.copytree(finished.folder / "mlruns", workplace / "mlruns", dirs_exist_ok=True)
    people(seed=1).to_csv("later.csv", index=False)
    design = {name: OPTIONS[name] for name in ("outcome", "treatment", "covariates", "propensity")}
    given = [f"--{name}={value}" for name, value in design.items()]
    outcome = alpha_ewm(
        "evaluate", model_uri, *given, "--data=later.csv", "--out=out", "--sensitivity=2"
    )
    assert outcome.status == 0, outcome.err
    assert "the rule beats treating no one" in outcome.out
    called = evaluate(model_uri, "later.csv", **design, sensitivity=2)
    assert figures(Path("out")) == numbers_of(called.to_dict())
    [(run, children)] = families(client := store_of(workplace), "later")
    assert (run.info.status, run.data.tags["evaluated"], children) == ("FINISHED", RULE, [])
    [lost] = (
        one for one in called.record.breakdown if (one.name, one.baseline) == (RULE, "treat_none")
    )
    assert run.data.metrics["breakdown_over_treat_none"] == lost.odds
    logged = {file.path for file in client.list_artifacts(run.info.run_id)}
    assert {"report.html", "results.json", "great_expectations"} <= logged
