import signal
import subprocess
import sys
from pathlib import Path

from tests.flows.studies import families, flow_state
from tests.retraining.programme import Programme
from tests.systems import needs_fork

ALPHAS = (0.5, 1)


@needs_fork
def test_a_kill_leaves_each_champion_whole_and_the_next_run_finishes_the_work(
    workplace, without_report, mlflow_client, prefect_api
):
    programme = Programme(workplace, alphas=ALPHAS)
    programme.enrol(400)
    programme.retrain()
    first = {alpha: programme.assignments(alpha) for alpha in ALPHAS}
    programme.enrol(1200, effect=-1)

    # Each run starts from what the kill before it left behind.
    points = {
        "before create_logged_model 1": (),
        "after create_model_version 1": (),
        "before set_registered_model_alias 1": (),
        "after set_registered_model_alias 1": (0.5,),
    }
    command = [sys.executable, "-P", Path(__file__).with_name("killing.py"), programme.file]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as run:
        for point, promoted in points.items():
            print(point, file=run.stdin, flush=True)
            assert int(run.stdout.readline()) == -signal.SIGKILL
            for alpha in ALPHAS:
                assert programme.actions(alpha) == ["first"] + ["promoted"] * (alpha in promoted)
                assert (programme.assignments(alpha) != first[alpha]) == (alpha in promoted)

    assert "unchanged" not in programme.retrain().out
    assert [programme.actions(alpha) for alpha in ALPHAS] == [["first", "promoted"]] * 2
    assert "unchanged" in programme.retrain().out
    runs = mlflow_client.search_runs([mlflow_client.get_experiment_by_name("scheme").experiment_id])
    assert {run.info.status for run in runs} == {"FINISHED", "KILLED"}
    ends = [
        (run.info.status, flow_state(prefect_api, run))
        for run, _ in families(mlflow_client, "scheme")
    ]
    assert ends[1:] == [("KILLED", "CRASHED")] * len(points) + [("FINISHED", "COMPLETED")]
