import pandas as pd
import pytest

from alpha_ewm.data.table import read_table
from alpha_ewm.simulation.demo import demo_frame
from alpha_ewm.simulation.paper.jtpa import in_class, jtpa_study
from alpha_ewm.simulation.paper.replication import saved_results
from alpha_ewm.study.settings import ReadSettings
from tests.services import alpha_ewm

QUICK = ("--policy-classes", "threshold", "--alphas", "0.25", "--folds", "2", "--bootstrap", "10")


def runs_of(client, experiment):
    return client.search_runs([client.get_experiment_by_name(experiment).experiment_id])


def test_simulate_reports_logs_and_resumes(workplace, mlflow_client):
    command = ("simulate", "--designs", "illustrative", "--rows", "200,400", *QUICK)
    first = alpha_ewm(*command, "--replications", 2, "--bootstrap-replications", 1)
    assert first.status == 0, first.err
    assert "Theorem 4.1 bound" in first.out
    assert "n = 400" in first.out
    folder = workplace / "results" / "simulation"
    summary = pd.read_csv(folder / "summary.csv").set_index(["rows", "measure"])
    assert summary.loc[(400, "uniform_coverage"), "replications"] == 1
    runs = runs_of(mlflow_client, "simulation")
    (child,) = (run for run in runs if run.data.params.get("rows") == "400")
    assert child.data.metrics["regret"] == pytest.approx(summary.loc[(400, "regret"), "value"])
    logged = mlflow_client.list_artifacts(child.data.tags["mlflow.parentRunId"])
    assert "regret.png" in {file.path for file in logged}
    assert {run.info.status for run in runs} == {"FINISHED"}

    before = (folder / "journal.jsonl").read_text("utf-8")
    assert alpha_ewm(*command, "--replications", 3, "--bootstrap-replications", 1).status == 0
    assert (folder / "journal.jsonl").read_text("utf-8").removeprefix(before).count("\n") == 2


def test_a_twin_is_trained_and_simulated_on_and_no_person_is_logged(workplace, mlflow_client):
    pytest.importorskip("jax")
    demo_frame(600).to_csv("course.csv", index=False)
    (workplace / "course.toml").write_text(
        'data = "course.csv"\noutcome = "earnings"\ntreatment = "offered"\n'
        'covariates = ["schooling", "age"]\npropensity = 0.5\nout = "kept-for-run"\n'
    )
    made = alpha_ewm("twin", "course.toml", "--people", 2000, "--steps", 5)
    assert made.status == 0, made.err
    (folder,) = (workplace / "results").glob("course-twin-*")
    (run,) = runs_of(mlflow_client, "simulation")
    logged = {file.path for file in mlflow_client.list_artifacts(run.info.run_id)}
    assert logged == {"margins.csv", "correlations.csv", "twin.png"}

    quick = ("--replications", 2, "--bootstrap-replications", 0, *QUICK)
    simulated = alpha_ewm("simulate", "--twin", folder, *quick)
    assert simulated.status == 0, simulated.err
    assert "course-twin, threshold rules" in simulated.out
    assert "n = 600" in simulated.out


def test_replicate_comes_close_to_the_paper(workplace, data_dir, without_report):
    done = alpha_ewm("replicate", data_dir / "KT_JTPA.csv", "--replications", 0, "--bootstrap", 0)
    assert done.status == 0, done.err
    folder = workplace / "results" / "replication"
    first = pd.read_csv(folder / "table-1.csv")
    assert len(first) == 24
    assert ((first["welfare"] - first["paper_welfare"]).abs() < 0.75 * first["se"]).all()
    learned = first.dropna(subset="paper_rule")
    assert (learned["welfare"] >= learned["paper_rule"] - 0.02 * learned["se"]).all()
    assert ((learned["paper_rule"] - learned["paper_welfare"]).abs() < 0.3 * learned["se"]).all()
    for number in (2, 3):
        cross = pd.read_csv(folder / f"table-{number}.csv")
        assert len(cross) == 36
        assert ((cross["welfare"] - cross["paper_welfare"]).abs() < 2 * cross["se"]).all()
    assert "[531]" in done.out
    assert "[531]" in (folder / "tables.md").read_text("utf-8")

    study = jtpa_study(data_dir / "KT_JTPA.csv", bootstrap=0)
    table = read_table(ReadSettings.of(study))
    assert saved_results(folder / "cubic", table, in_class(study, "cubic")) is not None
    assert saved_results(folder / "cubic", table, in_class(study, "linear")) is None


def test_replicate_refuses_other_data(workplace, data_dir):
    pd.read_csv(data_dir / "KT_JTPA.csv").head(500).to_csv("part.csv", index=False)
    refused = alpha_ewm("replicate", "part.csv")
    assert refused.status == 2
    assert "9,223 complete rows" in refused.err
    assert not (workplace / "results").exists()
