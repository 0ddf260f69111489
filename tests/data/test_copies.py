import numpy as np
import pandas as pd
import pytest

from alpha_ewm.data.copies import find_copies
from tests.trials import baseline, learn, learned, trial


def people(kind, seed, rows=1000):
    rng = np.random.default_rng(seed)
    arm, x = (rng.random(rows) < 0.7).astype(np.int8), rng.integers(0, 4, (rows, 2)) * 1.0
    outcome = x.sum(axis=1) + 2 * arm + rng.normal(size=rows)
    if kind == "continuous":
        x += rng.normal(size=x.shape)
    outcome = {
        "zeros": np.maximum(outcome - 5, 0),
        "whole": outcome.round(),
        "binary": (outcome > 4) * 1.0,
    }.get(kind, outcome)
    return outcome, arm, x


KINDS = ["continuous", "few covariate values", "zeros", "whole", "binary"]


@pytest.mark.parametrize("kind", KINDS)
def test_rows_that_are_equal_by_chance_are_no_copies(kind):
    assert all(find_copies(*people(kind, seed)) is None for seed in range(20))


@pytest.mark.parametrize("kind", KINDS)
def test_a_doubled_file_is_found_in_any_order(kind):
    rows = np.random.default_rng(0).permutation(np.tile(np.arange(1000), 2))
    copies = find_copies(*(column[rows] for column in people(kind, 0)))
    assert set(np.bincount(copies)) == {2}


def test_some_rows_repeated_with_another_value_of_the_joined_column_are_found():
    rows = np.repeat(np.arange(1000), np.random.default_rng(0).choice([1, 3], 1000, p=[0.9, 0.1]))
    outcome, arm, x = (column[rows] for column in people("continuous", 0))
    copies = find_copies(outcome, arm, np.column_stack([x, np.arange(len(rows)) % 3]))
    assert copies.tolist() == rows.tolist()


def test_households_with_the_same_round_income_and_no_savings_are_no_copies(data_dir):
    survey = pd.read_stata(data_dir / "sipp1991.dta").astype(float)
    assert survey.duplicated(["inc", "net_tfa", "e401"]).sum() > 0.01 * len(survey)
    outcome, arm = survey["net_tfa"].to_numpy(), survey["e401"].to_numpy(np.int8)
    assert find_copies(outcome, arm, survey[["age", "inc", "educ"]].to_numpy()) is None


def test_copies_make_no_winner_and_no_narrower_interval():
    frame, options = (
        trial(800, effect=lambda x, z: 0),
        {"policy_classes": "first_best", "alphas": [1]},
    )
    once, thrice = learn(frame, **options), learn(pd.concat([frame] * 3), **options)
    assert any("1,600 of 2,400 rows repeat" in text for text in thrice.record.warnings)
    assert learned(thrice, "first_best-1").held_out.gains["treat_none"].ci[0] < 0
    errors = [baseline(one, "treat_all", 1).gains["treat_none"].se for one in (once, thrice)]
    assert errors[1] == pytest.approx(errors[0], rel=0.1)
