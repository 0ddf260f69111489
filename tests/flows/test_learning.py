"""The main job, through real Prefect, Great Expectations and MLflow."""

import html
import json
import os
import shutil
from collections import Counter
from datetime import UTC, datetime
from pathlib import Path

import httpx
import pytest

from alpha_ewm import learn, load_results
from alpha_ewm.flows.server import wait_for_records
from alpha_ewm.results import figure_files
from alpha_ewm.tasks.runs import DESCRIPTION
from alpha_ewm.tasks.study_log import log_results
from tests.flows.studies import (
    OPTIONS,
    ended_tasks,
    families,
    figures,
    flags,
    numbers_of,
    people,
    prefect_records,
)
from tests.services import alpha_ewm


def artifacts(client, run, path=None):
    found = set()
    for item in client.list_artifacts(run.info.run_id, path):
        found |= artifacts(client, run, item.path) if item.is_dir else {item.path}
    return found


@pytest.mark.usefixtures("afresh")
def test_run_on_two_threads_gives_the_numbers_of_learn_on_one(finished):
    library = learn(finished.folder / "people.csv", **OPTIONS | finished.changes, threads=1)
    assert figures(finished.out) == numbers_of(library.to_dict())


def test_the_terminal_gives_a_row_for_each_alpha_and_a_line_for_each_step(finished):
    answers, printed = load_results(finished.out).record.answers, finished.printed
    assert [line.split()[0] for line in printed.out.splitlines()[:3]] == ["α", "0.25", "1"]
    assert all(answer.rule in printed.out for answer in answers)
    assert len((printed.out + printed.err).split()) <= 250
    steps = [line for line in printed.err.splitlines() if line.endswith("...")]
    assert len(steps) == len(set(steps)) >= 5
    assert "Task run" not in finished.printed.err


def test_each_learned_rule_has_a_child_run_with_its_figures(finished):
    record = load_results(finished.out).record
    rules = (*record.policies, *record.answers, *record.rankings)
    assert set(finished.children) == {rule.name for rule in rules}
    for ranking in record.rankings:
        data = finished.children[ranking.name].data
        assert data.params == {"ranking_alpha": str(ranking.alpha)}
        assert data.metrics["area_low_over_need"] == ranking.area["need"].ci[0]
        assert data.metrics["share-0.3/gain_over_lottery"] == ranking.curve[2].gains["lottery"].gain
        assert data.tags["model_uri"].startswith("models:/")
    for answer in record.answers:
        data = finished.children[answer.name].data
        assert data.params == {"answer_alpha": str(answer.alpha)}
        assert data.metrics["gain"] == answer.held_out.gains[answer.against].gain
        assert data.tags["model_uri"].startswith("models:/")
    best = {choice.alpha: choice.best_baseline for choice in record.recommended}
    for rule in record.policies:
        run = finished.children[rule.name]
        assert run.info.status == "FINISHED"
        assert run.info.run_name == f"{rule.policy_class} α={rule.alpha:g}"
        assert float(run.data.params["alpha"]) == rule.alpha
        assert run.data.params["policy_class"] == rule.policy_class
        assert run.data.metrics["held_out_welfare"] == rule.held_out.welfare
        assert run.data.metrics["gain"] == rule.held_out.gains[best[rule.alpha]].gain
        assert run.data.metrics["gain_low_over_treat_all"] == rule.held_out.gains["treat_all"].ci[0]
    for policy_class in ("threshold", "tree"):
        low, high = (finished.children[f"{policy_class}-{alpha}"] for alpha in ("0.25", "1"))
        assert set(low.data.metrics) == set(high.data.metrics)


def test_mlflow_can_rank_the_models_by_their_held_out_figures_on_the_studys_data(finished):
    record, [data] = load_results(finished.out).record, finished.parent.inputs.dataset_inputs
    assert record.data.digest.startswith(data.dataset.digest)
    order = {"field_name": "metrics.held_out_welfare", "ascending": False}
    order |= {"dataset_name": data.dataset.name, "dataset_digest": data.dataset.digest}
    models = finished.client.search_logged_models(
        [finished.parent.info.experiment_id], order_by=[order]
    )
    figures = [{one.key: one.value for one in model.metrics} for model in models]
    welfare = sorted(
        (one.held_out.welfare for one in (*record.policies, *record.answers)), reverse=True
    )
    assert [one["held_out_welfare"] for one in figures[: len(welfare)]] == welfare
    assert all("area_over_lottery" in one for one in figures[len(welfare) :])
    assert not [name for one in figures for name in one if "in_sample" in name]


def test_each_checks_figure_is_a_metric(finished):
    metrics = finished.parent.data.metrics
    for check in load_results(finished.out).record.checks:
        assert metrics[f"check/{check.name}/passed"] == check.passed
        assert metrics[f"check/{check.name}/observed"] == check.observed.value


def test_the_baselines_and_the_cross_alpha_figures_are_metrics(finished):
    record, metrics = load_results(finished.out).record, finished.parent.data.metrics
    for one in record.baselines:
        assert metrics[f"{one.name}/alpha-{one.alpha:g}/welfare"] == one.welfare
        assert metrics[f"{one.name}/alpha-{one.alpha:g}/high"] == one.ci[1]
    assert (
        metrics["treat_all/alpha-1/gain_over_treat_none"]
        == record.baselines[-1].gains["treat_none"].gain
    )
    for cross in record.cross_alpha:
        own = finished.children[f"{cross.policy_class}-{cross.policy_alpha:g}"].data.metrics
        assert own[f"cross/alpha-{cross.alpha:g}/in_sample_welfare"] == cross.welfare
        assert own[f"cross/alpha-{cross.alpha:g}/held_out_welfare"] == cross.held_out.welfare


def test_the_parent_run_has_the_options_the_finding_and_the_rules(finished):
    results, data = load_results(finished.out), finished.parent.data
    assert finished.parent.info.status == "FINISHED"
    assert data.params["alphas"] == "0.25,1.0"
    assert data.tags["data_digest"] == results.record.data.digest
    assert data.tags["version.lightgbm"] == results.record.versions["lightgbm"]
    description = data.tags[DESCRIPTION]
    assert all(answer.rule in html.unescape(description) for answer in results.record.answers)
    for rule in results.record.policies:
        assert all(f"\n    {line}" in description for line in rule.rule.splitlines())


def test_each_file_is_logged_to_the_run_that_it_belongs_to(finished):
    owners = {f"figures/{path.name}": rule for path, rule in figure_files(finished.out).items()}
    owners |= {name.replace(".png", ".pdf"): rule for name, rule in owners.items()}
    on_parent = artifacts(finished.client, finished.parent)
    assert {"report.html", "results.json", "checks.json", "tables/welfare.csv"} <= on_parent
    suites = {
        f"{suite}.{part}.json" for suite in ("sample", "overlap") for part in ("suite", "result")
    }
    assert {f"great_expectations/{name}" for name in suites} <= on_parent
    assert on_parent & set(owners) == {path for path, rule in owners.items() if rule is None}
    assert any(rule and rule.startswith("answer") for rule in owners.values())
    for name, run in finished.children.items():
        own = {path for path, rule in owners.items() if rule == name}
        assert own or name.startswith("answer")  # Answers that are alike share one picture.
        assert artifacts(finished.client, run) & set(owners) == own


def test_the_scores_are_written_where_asked_and_never_reach_mlflow(finished):
    header, first, *_ = (finished.out / "scores.csv").read_text("utf-8").splitlines()
    assert header.startswith("alpha,row,")
    score = first.split(",")[header.split(",").index("control")].encode()
    stored = [file for file in (finished.folder / "mlruns").rglob("*") if file.is_file()]
    assert len(score) > 10
    assert not [file for file in stored if score in file.read_bytes() or "scores.csv" in file.name]


def test_prefect_has_a_task_for_each_stage_and_the_finding_with_its_link(finished, prefect_api):
    tasks = finished.tasks
    assert {task["state_type"] for task in tasks} == {"COMPLETED"}
    stages = Counter(task["name"].partition(":")[0] for task in tasks)
    once = ["reading", "sample", "score grid", "Wald inference", "held-out evaluation"]
    once += ["cross-α evaluation", "results", "saving the results", "logging to MLflow"]
    once += ["judging the answers", "judging the rankings"]
    assert stages == dict.fromkeys(once, 1) | {
        "checks": 3,
        "nuisances": 3,
        "α-sweep": 8,
        "bootstrap": 2,
        "choosing the answers": 4,
    }
    names = {task["name"] for task in tasks}
    assert {"checks: overlap", "nuisances: fold 3", "α-sweep: tree, without fold 1"} <= names
    [artifact] = prefect_records(prefect_api, "artifacts", finished.flow_run)
    assert load_results(finished.out).answer(1).text in html.unescape(artifact["data"])
    assert f"/runs/{finished.parent.info.run_id}" in artifact["data"]


def test_a_source_that_is_away_is_tried_again(finished):
    assert [task["run_count"] for task in finished.tasks if task["name"] == "reading"] == [2]


def test_no_secret_is_shown_or_kept_anywhere(finished, prefect_api):
    assert finished.secrets[1] in finished.requests[-1]
    flow_run = httpx.get(f"{prefect_api}/flow_runs/{finished.flow_run}", timeout=60).json()
    assert "people.csv" in flow_run["parameters"]["study"]["data"]
    kept = [*finished.folder.rglob("*"), *Path(os.environ["PREFECT_HOME"]).rglob("*")]
    for secret in finished.secrets:
        assert secret not in finished.printed.out + finished.printed.err
        assert not [f for f in kept if f.is_file() and secret.encode() in f.read_bytes()]


def test_failed_checks_exit_with_3_and_leave_a_failed_run_that_holds_them(
    study_folder, mlflow_client
):
    outcome = alpha_ewm("run", *flags(propensity=0.9, out="out"))
    assert outcome.status == 3
    assert "Traceback" not in outcome.err
    assert not Path("out").exists()
    [(run, children)] = families(mlflow_client)
    assert (run.info.status, children) == ("FAILED", [])
    file = mlflow_client.download_artifacts(run.info.run_id, "checks.json", str(study_folder))
    checks = json.loads(Path(file).read_bytes())["checks"]
    [failed] = [one for one in checks if not one["passed"] and one["severity"] == "error"]
    assert failed["message"] in outcome.err
    result = "great_expectations/sample.result.json"
    file = mlflow_client.download_artifacts(run.info.run_id, result, str(study_folder))
    verdicts = [one["success"] for one in json.loads(Path(file).read_bytes())["results"]]
    assert verdicts == [one["passed"] for one in checks]
    assert run.data.metrics["checks_failed"] == 1
    assert run.data.metrics["checks_passed"] > 1


def test_bad_data_is_read_once_and_its_cell_is_shown_on_the_terminal_only(workplace, prefect_api):
    frame = people().astype({"earnings": str})
    frame.loc[7, "earnings"] = "ask Ms Private"
    frame.to_csv("people.csv", index=False)
    started = datetime.now(UTC)
    outcome = alpha_ewm("run", *flags())
    wait_for_records(started)
    assert outcome.status == 2
    assert "ask Ms Private" in outcome.err
    latest = {"sort": "START_TIME_DESC", "limit": 1}
    [flow_run] = httpx.post(f"{prefect_api}/flow_runs/filter", json=latest, timeout=60).json()
    assert "unreadable input" in flow_run["state"]["message"]
    tasks = ended_tasks(prefect_api, flow_run["id"], "reading")
    assert {task["run_count"] for task in tasks} == {1}
    logs = prefect_records(prefect_api, "logs", flow_run["id"])
    assert logs
    assert "Ms Private" not in json.dumps([flow_run, tasks, logs])
    assert b"Ms Private" not in Path("mlruns/mlflow.db").read_bytes()


def test_log_records_a_folder_and_a_retry_doubles_nothing(finished, workplace, mlflow_client):
    shutil.copytree(finished.out, "out")
    Path("out/tables/my people.csv").write_text("not ours")
    assert alpha_ewm("log", "out", "--name", "later").status == 0
    [(parent, _)] = families(mlflow_client, "later")
    log_results(parent.info.run_id, load_results("out"), Path("out"))
    [(parent, children)] = families(mlflow_client, "later")
    assert {child.data.tags["policy"]: child.data.metrics for child in children} == {
        name: child.data.metrics for name, child in finished.children.items()
    }
    assert (
        len(children) == len(mlflow_client.search_logged_models([parent.info.experiment_id])) == 8
    )
    live = artifacts(finished.client, finished.parent)
    assert artifacts(mlflow_client, parent) == {path for path in live if "expectations" not in path}


def test_report_rebuilds_the_page(finished, tmp_path):
    folder = shutil.copytree(finished.out, tmp_path / "out")
    (folder / "report.html").unlink()
    assert alpha_ewm("report", folder).status == 0
    assert (folder / "report.html").read_bytes() == (finished.out / "report.html").read_bytes()


@pytest.mark.parametrize("command", ["run", "demo"])
def test_an_occupied_folder_is_refused_before_the_work(command, study_folder, mlflow_client):
    Path("out").mkdir()
    Path("out/results.json").write_text("earlier")
    outcome = alpha_ewm(command, *(flags() if command == "run" else []), "--out", "out")
    assert outcome.status == 2
    assert "--overwrite" in outcome.err
    assert [file.read_text() for file in Path("out").iterdir()] == ["earlier"]
    assert [one.name for one in mlflow_client.search_experiments()] == ["Default"]
