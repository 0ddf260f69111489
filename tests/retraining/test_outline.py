"""The retraining job runs as plain calls on a real store, with no flow and no task."""

from contextlib import contextmanager, nullcontext
from types import SimpleNamespace

from alpha_ewm.checks.requirement import run_checks
from alpha_ewm.pipeline.retrain import RetrainSteps, read_for_champions, retrain_rules
from alpha_ewm.pipeline.steps import Learned, Steps
from alpha_ewm.study import load_study
from alpha_ewm.study.settings import ReadSettings
from alpha_ewm.tasks import retrain_tasks
from alpha_ewm.tasks.study_log import finish_run, log_results, open_study_run
from tests.retraining.programme import KEY


@contextmanager
def plain_run(study, digest):
    run_id, link = open_study_run("scheme", {}, digest)

    def keep(analysis):
        folder = analysis.results.save(run_id)
        log_results(run_id, analysis.results, folder)
        return Learned(analysis.results, analysis.scores, folder, run_id, link)

    yield SimpleNamespace(
        run_id=run_id,
        validate=lambda suite, requirements: run_checks(requirements),
        steps=lambda: nullcontext(Steps.plain(study)),
        keep=keep,
        amend=lambda learned, in_force: learned,
    )
    finish_run(run_id)


PLAIN = RetrainSteps(
    read_histories=retrain_tasks.read_histories.fn,
    fetch_champions=retrain_tasks.fetch_champions.fn,
    open_run=plain_run,
    fetch_ledger=retrain_tasks.fetch_ledger,
    fetch_profile=retrain_tasks.fetch_profile,
    remember=retrain_tasks.remember_data.fn,
    register=retrain_tasks.register_challenger.fn,
    carry_out=retrain_tasks.carry_out.fn,
    read=lambda study, champions: read_for_champions(ReadSettings.of(study), champions),
)


def test_plain_calls_carry_on_from_the_flow_and_the_flow_from_them(programme):
    study, key = load_study(programme.file), KEY.encode()
    assert retrain_rules(study, key, PLAIN) is None

    programme.enrol(1200, effect=-1)
    [decision] = retrain_rules(study, key, PLAIN).decisions
    assert (decision.action, decision.verdict.new_rows) == ("promoted", 1200)
    assert "unchanged" in programme.retrain().out
    assert programme.actions() == ["first", "promoted"]
