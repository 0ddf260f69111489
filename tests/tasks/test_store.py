import html
import os
import shutil
import socket
import subprocess
import sys

import pytest
from markdown_it import MarkdownIt

from alpha_ewm import InputError
from alpha_ewm.results.folder import name_from_source
from alpha_ewm.tasks.environment import NO_TELEMETRY
from alpha_ewm.tasks.markdown import escaped
from alpha_ewm.tasks.runs import end_run, log_values, run_link, start_run
from alpha_ewm.tasks.store import StoreError, experiment_id, open_store


def test_the_tracking_uri_is_honoured(empty_store, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(empty_store, "elsewhere.db")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{tmp_path}/elsewhere.db")
    with open_store() as client:
        run = start_run(client, "study", "study")
    assert run.encode() in (tmp_path / "elsewhere.db").read_bytes()
    assert not (tmp_path / "mlruns").exists()


def test_a_dead_database_is_reported_without_its_password(monkeypatch):
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{held.getsockname()[1]}"
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"postgresql+psycopg://ann:s3cret@{address}/runs")
        with pytest.raises(StoreError, match="refused") as raised, open_store():
            pass
    assert "s3cret" not in str(raised.value)
    assert raised.value.__suppress_context__


def test_a_server_that_never_replies_is_given_up(monkeypatch):
    monkeypatch.setattr("alpha_ewm.tasks.store.KNOCK_SECONDS", 0.1)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{silent.getsockname()[1]}")
        with pytest.raises(StoreError, match="no reply"), open_store():
            pass


def test_a_link_names_the_ui_and_holds_no_log_in(mlflow_client, monkeypatch):
    run = start_run(mlflow_client, "study", "study")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "https://ann:s3cret@127.0.0.1:9/mlflow/")
    assert run_link(mlflow_client, run).startswith(
        f"https://127.0.0.1:9/mlflow/#/experiments/1/runs/{run}"
    )
    monkeypatch.setenv("ALPHA_EWM_MLFLOW_UI", "http://localhost:5001")
    assert run_link(mlflow_client, run).startswith("http://localhost:5001/#/")


def test_only_the_runs_of_dead_processes_on_this_machine_are_marked_killed(mlflow_client):
    reused_id = {"alpha_ewm.process": f"{os.getpid()} 1.0"}
    owners = [{}, reused_id | {"alpha_ewm.host": "another"}, reused_id]
    runs = [start_run(mlflow_client, "study", "study", tags) for tags in owners]
    foreign = mlflow_client.create_run(experiment_id(mlflow_client, "study")).info.run_id
    start_run(mlflow_client, "study", "next")
    statuses = [mlflow_client.get_run(run).info.status for run in (*runs, foreign)]
    assert statuses == ["RUNNING", "RUNNING", "KILLED", "RUNNING"]


def test_long_options_and_secret_errors_are_logged_safely(mlflow_client):
    run = start_run(mlflow_client, "study", "study")
    log_values(mlflow_client, run, params={"covariates": ["column"] * 2000, "budget": None})
    end_run(mlflow_client, run, RuntimeError("no way into mysql://ann:s3cret@db/people"))
    data = mlflow_client.get_run(run).data
    assert list(data.params) == ["covariates"]
    assert data.params["covariates"].endswith("…")
    assert data.tags["error"] == "no way into mysql://***@db/people"


def test_a_deleted_experiment_is_explained(mlflow_client):
    mlflow_client.delete_experiment(experiment_id(mlflow_client, "study"))
    with pytest.raises(InputError, match="experiments restore"):
        experiment_id(mlflow_client, "study")


@pytest.mark.parametrize(
    ("source", "name"),
    [
        ("data/KT_JTPA.csv", "KT_JTPA"),
        ("wave.2.csv.gz", "wave.2"),
        ("https://ann:s3cret@host/a/people.dta?token=s3cret", "people"),
        ("postgresql://ann:s3/cret@host/registry", "registry"),
        ("postgresql://ann:s3cret@host", "host"),
    ],
)
def test_a_study_is_named_after_its_source_and_never_after_a_secret(source, name):
    assert name_from_source(source) == name


@pytest.mark.parametrize(
    "text", ["<script>alert(1)</script>", "$x_1$ *a* _b_ `c`", "![x](http://a/b)", "a &amp; b \\"]
)
def test_a_users_text_renders_as_itself(text):
    page = MarkdownIt().render(escaped(text)).strip().removeprefix("<p>").removesuffix("</p>")
    assert "<" not in page
    assert html.unescape(page) == text


def test_telemetry_is_off_unless_the_user_turns_it_on():
    env = {name: value for name, value in os.environ.items() if name not in NO_TELEMETRY}
    script = (
        "import os, alpha_ewm.flows; "
        "print(os.environ['DO_NOT_TRACK'], os.environ['GX_ANALYTICS_ENABLED'])"
    )
    shown = subprocess.check_output(
        [sys.executable, "-c", script], env=env | {"GX_ANALYTICS_ENABLED": "true"}
    )
    assert shown.split() == [b"true", b"true"]
