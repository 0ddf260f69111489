import pytest
from hypothesis import given
from hypothesis import strategies as st

from alpha_ewm.common.numerals import day, decimals_for, fixed, percent, significant


def read(text):
    return float(text.replace("−", "-").replace(",", ""))


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (16520.4, 282, "16,520"),
        (-0.8312, 0.31, "−0.83"),
        (-0.004, 0.31, "0.00"),
        (0.04123, 0.0052, "0.0412"),
        (3.1234e-9, 2e-11, "3.123e−09"),
        (4.5678e15, 3e13, "4.568e+15"),
    ],
)
def test_a_figure_has_the_digits_that_its_error_justifies(value, error, text):
    assert fixed(value, decimals_for(error)) == text


@given(st.floats(-1e4, 1e4), st.integers(-30, 30))
def test_rounding_costs_a_twentieth_of_the_error_at_any_scale(errors_from_zero, power):
    error = 10.0**power
    text = fixed(errors_from_zero * error, decimals_for(error))
    assert abs(read(text) - errors_from_zero * error) <= 0.0501 * error
    assert len(text) <= 18


def test_only_no_one_and_everyone_read_as_0_and_100_percent():
    shares = (0, 0.004, 0.006, 0.996, 1)
    assert [percent(share) for share in shares] == ["0%", "<1%", "1%", ">99%", "100%"]
    assert percent(0.0002, 1) == "<0.1%"


def test_ticks_lose_trailing_zeros_and_the_noise_of_floats():
    values = (20000, 0.1 + 0.2, -1e-9, 0)
    assert [significant(value, 10) for value in values] == ["20,000", "0.3", "−1e−09", "0"]


def test_days_count_from_1970():
    assert day(365.2) == "1971-01-01"
