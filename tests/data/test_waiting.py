"""Reading shows progress once its steps together have taken the quiet seconds."""

import pytest

from alpha_ewm import Study
from alpha_ewm.common import progress
from alpha_ewm.data.waiting import Wait
from alpha_ewm.pipeline.steps import read_sample
from tests.data.reading.helpers import R_FILES

STEPS = ["Opening the data", "Reading the rows", "Interpreting the columns", "Building the sample"]


@pytest.mark.parametrize("name", ["people.csv", "people.rds"])
def test_each_step_is_shown_only_after_the_quiet_seconds(name, capsys, monkeypatch):
    study = Study.of(data=R_FILES / name, outcome="earnings", treatment="offered", covariates="age")
    read_sample(study)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    read_sample(study)
    assert capsys.readouterr().err.splitlines() == [f"{step}..." for step in STEPS]


def test_earlier_steps_use_up_the_quiet_seconds(capsys):
    with (wait := Wait(progress.QUIET_SECONDS)).step("Counting", 1):
        pass
    assert capsys.readouterr().err == "Counting...\n"
    assert wait.seconds >= progress.QUIET_SECONDS
