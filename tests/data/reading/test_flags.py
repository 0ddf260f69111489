"""A flag that is "Y" or blank, as clinical data sets have it."""

import numpy as np
import pandas as pd
import pytest

from alpha_ewm import InputError
from alpha_ewm.policies.assigned_file import assign_file
from tests.roll_out import RollOut, first_trial, people
from tests.trials import estimate, learn, trial

OPTIONS = {"alphas": 1, "incumbents": "old", "take_up": "took"}


@pytest.fixture(scope="module")
def frame():
    rows = trial(400)
    rows = rows.assign(y=1 * (rows["y"] > 10), old=1 * (rows["z"] > 0), x=1 * (rows["x"] > 0))
    return rows.assign(took=rows["d"] * (rows["z"] > -1))


def flagged(frame, column, yes="Y"):
    return frame.assign(**{column: frame[column].map({1: yes})})


@pytest.mark.usefixtures("without_answers")
@pytest.mark.parametrize(
    ("column", "yes"), [("y", "Y"), ("y", 1), ("d", "Y"), ("old", 1), ("took", "Y")]
)
def test_the_refusal_says_how_to_declare_it_and_that_gives_the_right_figures(
    frame, column, yes, tmp_path
):
    flagged(frame, column, yes).to_csv(path := tmp_path / "trial.csv", index=False)
    with pytest.raises(InputError, match=rf'blank means no.*blank_as_zero = \["{column}"\]'):
        learn(path, **OPTIONS)
    found, plain = learn(path, **OPTIONS, blank_as_zero=column), estimate(frame, **OPTIONS)
    assert found.record.baselines == plain.record.baselines
    assert found.record.take_up == plain.record.take_up


def test_a_missing_value_stays_missing(frame):
    rows = flagged(frame, "y")
    rows.loc[:9, "y"] = ["NA", "refused"] * 5
    data = estimate(rows, alphas=1, blank_as_zero="y", missing_values="refused").record.data
    assert data.rows_used == 390


def test_a_rule_remembers_it(frame, tmp_path):
    policy = estimate(flagged(frame, "x"), alphas=1, blank_as_zero="x").policy()
    assert policy.text == "treat if x ≥ 0.5"
    (source := tmp_path / "new.csv").write_text("n,x\n1,Y\n2,\n", "utf-8")
    assert policy.assign(pd.DataFrame({"x": ["Y", None]})).tolist() == [1, 0]
    assert not assign_file(policy, source, tmp_path / "out.csv").warnings


def test_the_outcomes_of_offers_are_read_in_the_same_way(tmp_path):
    def as_flag(rows):
        return rows.assign(y=np.where(rows["y"] > 10.5, "Y", None))

    programme = RollOut(tmp_path, as_flag(first_trial()), blank_as_zero="y", alphas=1)
    offers = programme.offer(programme.learn().answer(), people(1, 300), follow=False)
    programme.follow(as_flag(offers)[["id", "y"]])
    assert programme.learn().record.data.rows_used == 900
