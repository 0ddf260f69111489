import json

import great_expectations as gx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from alpha_ewm.checks.drift import drift_requirements
from alpha_ewm.checks.profile import profile_sample
from alpha_ewm.checks.requirement import (
    DistinctAtLeast,
    MeanBetween,
    NotNull,
    Requirement,
    Unique,
    ValuesBetween,
    run_checks,
)
from alpha_ewm.data_checks.validator import Validator
from tests.checks.faults import BASE, ERRORS, ROW, WARNINGS
from tests.checks.trials import (
    check_drift,
    check_overlap,
    checked,
    failed,
    of_overlap,
    of_sample,
    prepare,
    sample_of,
)

# Few values, so that many of them fall exactly on a limit.
LIMITS = st.sampled_from([0.0, 0.5, 1.0, 2.0])
RANGES = st.tuples(LIMITS, LIMITS).map(sorted)
VALUES = st.lists(st.one_of(LIMITS, st.sampled_from([np.nan, np.inf, -1.0])), max_size=5)
EXPECTATIONS = st.one_of(
    st.builds(
        lambda limits, strict, mostly: ValuesBetween(*limits, strict, mostly),
        st.one_of(RANGES, st.tuples(st.none(), LIMITS), st.tuples(LIMITS, st.none())),
        st.booleans(),
        st.sampled_from([0.5, 0.6, 2 / 3, 0.75, 1.0]),
    ),
    RANGES.map(lambda limits: MeanBetween(*limits)),
    st.builds(DistinctAtLeast, st.integers(1, 4)),
    st.just(Unique()),
    st.just(NotNull()),
)


def validate(suite, requirements):
    return Validator().validate(suite, requirements)


def requirement(name, values, expectation):
    return Requirement(name, "error", np.array(values), expectation, "met", "unmet")


@settings(max_examples=30)
@given(st.lists(st.tuples(VALUES, EXPECTATIONS), min_size=10, max_size=10))
def test_numpy_and_great_expectations_give_the_same_verdicts(pairs):
    stated = [requirement(f"c{index}", *pair) for index, pair in enumerate(pairs)]
    assert validate("any", stated) == run_checks(stated)


# One fault for each check: the others would run the same expectations again.
FAULTS = {case[0]: case[2:] for case in [*WARNINGS.values(), *ERRORS.values()]}


@pytest.mark.parametrize("name", FAULTS)
def test_both_refuse_a_sample_in_the_same_words(name):
    frame, options = FAULTS[name]
    sample, study = prepare(frame, **options)
    checks = validate("sample", of_sample(sample, study))
    assert name in failed(checks)
    assert checks == checked(frame, **options)


@pytest.mark.parametrize(("rows", "trim"), [(30, False), (31, False), (570, True)])
def test_both_draw_the_line_of_overlap_at_the_same_row(rows, trim):
    sample, study = prepare(BASE, trim=trim)
    propensity = np.where(rows > ROW, 0.99, 0.98)
    checks = validate("overlap", of_overlap(sample, propensity, study))
    assert bool(failed(checks)) == (rows > 30)
    assert checks == check_overlap(sample, propensity, study)


def test_both_find_the_same_drift():
    accepted = profile_sample(sample_of(BASE))
    sample = sample_of(BASE.assign(income=BASE.income * 100)[:500])
    checks = validate("drift", drift_requirements(sample, accepted))
    assert {"same_units", "rows_not_lost"} <= failed(checks).keys()
    assert checks == check_drift(sample, accepted)


def test_a_crash_in_great_expectations_is_not_blamed_on_the_data():
    with pytest.raises(RuntimeError, match='could not run the check "text"'):
        validate("any", [requirement("text", ["a"], MeanBetween(0, 1))])


def test_validation_prints_nothing_and_writes_nothing(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    assert validate("any", [requirement("x", [1.0], NotNull())])[0].passed
    assert capfd.readouterr() == ("", "")
    assert not list(tmp_path.iterdir())


def test_the_kept_suite_and_result_load_in_great_expectations_and_quote_no_row():
    validator, values = Validator(), [0.5, 987654.25]
    stated = [
        requirement("wild", values, ValuesBetween(0, 1)),
        requirement("there", [1.0], NotNull()),
    ]
    validator.validate("sample", stated)
    suite = gx.ExpectationSuite(**validator.documents["sample.suite.json"])
    result = validator.documents["sample.result.json"]
    assert [one.column for one in suite.expectations] == ["wild", "there"]
    assert (result["success"], [one["success"] for one in result["results"]]) == (
        False,
        [False, True],
    )
    assert "987654" not in json.dumps(validator.documents)


@pytest.mark.parametrize("name", FAULTS)
def test_a_stored_result_has_a_figure_that_lies_outside_its_bounds_only_if_it_failed(name):
    validator = Validator()
    frame, options = FAULTS[name]
    validator.validate("sample", of_sample(*prepare(frame, **options)))
    for one in validator.documents["sample.result.json"]["results"]:
        value, bounds = one["result"]["observed_value"], one["result"]["details"]
        low, high = (
            bounds[end] if bounds[end] is not None else value for end in ("min_value", "max_value")
        )
        assert value is None or (low <= value <= high) == one["success"], one
