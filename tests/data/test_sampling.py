import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from alpha_ewm.checks.outcome import ChecksFailedError
from alpha_ewm.errors import InputError
from tests.checks.trials import sample_of, trial


def test_each_row_left_out_is_counted_once_and_by_arm():
    frame = trial(8).assign(
        d=[None, 2, 1, 0, 0, 1, 1, 0],
        y=[None, None, None, None, None, 5, 6, 7],
        w=[None, -1, None, 0, 1, 0, 3, 1],
    )
    sample = sample_of(frame, treated=1, control=0, weights="w")
    assert [tuple(dict(entry).values()) for entry in sample.summary.left_out] == [
        ("no treatment value", 1, None, None),
        ("another treatment value", 1, None, None),
        ("no outcome", 3, 1, 2),
        ("zero weight", 1, 1, 0),
    ]
    assert (sample.summary.rows_read, sample.summary.rows_used) == (8, 2)
    assert_array_equal(sample.rows, [6, 7])
    assert_allclose(sample.weights, [1.5, 0.5])
    assert "Left out for no outcome: 3 of 6 rows (1 treated, 2 control)." in sample.warnings


def test_rows_with_missing_covariates_are_used():
    frame = trial(50)
    frame.loc[:9, ["age", "region"]] = None
    sample = sample_of(frame)
    assert len(sample) == 50
    assert np.isnan(sample.covariates.values).sum(axis=0).tolist() == [10, 0, 10]


def test_lower_is_better_turns_the_outcome_round():
    frame = trial(20)
    assert_array_equal(sample_of(frame, lower_is_better=True).outcome, -frame.y)


def test_features_are_the_covariates_unless_named():
    sample = sample_of(trial(100))
    part = sample.take(np.arange(5))
    assert sample.features is sample.covariates
    assert part.features is part.covariates
    other = sample_of(trial(20), policy_features="age^2")
    assert_array_equal(other.features.values[:, 0], trial(20).age ** 2)


def test_the_propensity_is_stated_a_column_or_each_stratums_unweighted_share():
    frame = trial(5).assign(d=[1, 0, 1, 0, 1], w=[3, 1, 1, 4, 2], s=list("aabbc"), e=0.25)
    assert sample_of(frame).propensity is None
    assert_array_equal(sample_of(frame, propensity=0.4).propensity, 0.4)
    assert_array_equal(sample_of(frame, propensity="e").propensity, 0.25)
    by_stratum = sample_of(frame, strata="s", weights="w").propensity
    assert_allclose(by_stratum, [0.5, 0.5, 0.5, 0.5, 1])


def test_blank_groups_get_a_level_of_their_own():
    frame = trial(4).assign(region=["b", None, "a", "b"], age=[1, 0, None, 1])
    for column, names in (
        ("region", ["b", "(missing)", "a", "b"]),
        ("age", ["1", "0", "(missing)", "1"]),
    ):
        groups = sample_of(frame, groups=column).groups
        assert [groups.specs[0].levels[int(code)] for code in groups.values[:, 0]] == names
    assert "(missing)" not in sample_of(trial(20), groups="region").groups.specs[0].levels


def test_incumbents_become_flags():
    frame = trial(3).assign(old=["yes", "no", "yes"])
    assert sample_of(frame, incumbents="old").incumbents["old"].tolist() == [True, False, True]


@pytest.mark.parametrize(
    "options",
    [
        {"covariates": "age,y"},
        {"covariates": "age,D"},
        {"policy_features": "age*d"},
        {"policy_features": "log(Y)"},
        {"groups": "d"},
        {"strata": "d"},
        {"incumbents": "d"},
    ],
)
def test_the_outcome_and_the_treatment_play_no_other_part(options):
    with pytest.raises(InputError, match=r"which is the (outcome|treatment)") as refusal:
        sample_of(trial(20), **options)
    assert not isinstance(refusal.value, ChecksFailedError)


def test_a_different_column_whose_name_differs_in_case_is_a_fair_covariate():
    frame = trial(20).assign(Y=np.arange(20.0))
    assert_array_equal(sample_of(frame, covariates="Y").covariates.values[:, 0], frame.Y)


@pytest.mark.parametrize(
    ("option", "cell"),
    [
        ("weights", "-1"),
        ("weights", ""),
        ("weights", "inf"),
        ("cluster", ""),
        ("strata", ""),
        ("incumbents", "2"),
        ("incumbents", ""),
        ("covariates", "inf"),
    ],
)
def test_an_unusable_cell_is_refused_with_its_line(tmp_path, option, cell):
    frame = trial(6).assign(x=["1", "1", "1", cell, "1", "1"], y=[None, 1, 2, 3, 4, 5])
    frame.to_csv(path := tmp_path / "trial.csv", index=False)
    with pytest.raises(InputError, match=r'"x" is .* first on line 5\.'):
        sample_of(None, data=path, **{option: "x"})


def test_the_sample_does_not_share_memory_with_the_users_frame():
    frame = pd.DataFrame({"y": [1.0, 2], "d": [0, 1], "x": [3.0, 4], "e": [0.5, 0.5]})
    sample = sample_of(frame, covariates="x", propensity="e")
    arrays = {"y": sample.outcome, "x": sample.covariates.values, "e": sample.propensity}
    assert not any(np.shares_memory(frame[name].to_numpy(), arrays[name]) for name in arrays)
