import numpy as np
import pandas as pd
import pytest

from alpha_ewm.checks.profile import Profile, profile_sample
from tests.checks.trials import check_drift, failed, sample_of, trial

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

OLD = trial(2000, share=2 / 3)
NEW = pd.concat([OLD, trial(1000, seed=1, share=2 / 3)], ignore_index=True)
ADDED = NEW.index >= len(OLD)

BROKEN = {
    "cents": ("same_units", '"y" among controls (100', NEW.assign(y=NEW.y * 100)),
    "monthly": ("same_units", '"income"', NEW.assign(income=NEW.income / 12)),
    "added rows in cents": (
        "no_huge_values",
        '"income"',
        NEW.assign(income=NEW.income.mask(NEW.index >= 2800, NEW.income * 100)),
    ),
    "missing as 999": ("no_huge_values", '"age"', NEW.assign(age=NEW.age.mask(NEW.y > 26, 999))),
    "offset": ("outcome_distribution_intact", '"y"', NEW.assign(y=NEW.y + 15)),
    "sign": ("covariate_distribution_intact", '"income"', NEW.assign(income=-NEW.income)),
    "swapped arms": ("treated_share_intact", "33.", NEW.assign(d=1 - NEW.d)),
    "emptied": ("values_not_lost", '"age" (from 0% to 100%', NEW.assign(age=np.nan)),
    "emptied category": ("values_not_lost", '"region"', NEW.assign(region=None)),
    "blank in added rows": ("values_not_lost", '"age"', NEW.assign(age=NEW.age.mask(ADDED))),
    "no added outcomes": ("values_not_lost", "the outcome", NEW.assign(y=NEW.y.mask(ADDED))),
    "no outcomes": ("rows_not_lost", "0 usable rows", NEW.assign(y=np.nan)),
    "cut short": ("rows_not_lost", "1,700 usable rows", NEW[:1700]),
    "bands": ("same_types", "from number to category", NEW.assign(age=np.where(ADDED, "a", "b"))),
    "recoded": ("same_categories", '"region"', NEW.replace({"region": {"north": "N"}})),
}


def drift(new, old=OLD, **options):
    stored = profile_sample(sample_of(old, **options)).model_dump_json()
    sample = sample_of(new, **options)
    return check_drift(sample, Profile.model_validate_json(stored))


@pytest.mark.parametrize("fault", BROKEN)
def test_broken_data_is_an_error(fault):
    name, words, frame = BROKEN[fault]
    assert words in failed(drift(frame), "error")[name]


@pytest.mark.parametrize("factor", [100, 0.01])
def test_changed_units_show_in_an_outcome_that_is_mostly_zero(factor):
    old, new = (frame.assign(y=frame.income.where(frame.age > 55, 0)) for frame in (OLD, NEW))
    assert "same_units" in failed(drift(new.assign(y=new.y * factor), old), "error")


@pytest.mark.parametrize("frame", [OLD, NEW, NEW.assign(region=NEW.region.str.upper())])
def test_more_of_the_same_passes_every_check(frame):
    assert failed(drift(frame)) == {}


@pytest.mark.parametrize(
    ("name", "frame"),
    [
        ("covariate_distribution_steady", NEW.assign(income=NEW.income * 1.5, age=NEW.age + 3)),
        ("covariate_distribution_steady", NEW.assign(region=NEW.region.mask(ADDED, "east"))),
        ("outcome_distribution_steady", NEW.assign(y=NEW.y + 1.5)),
        ("outcome_distribution_steady", NEW.assign(y=NEW.y - 20 * NEW.d)),
        ("treated_share_steady", trial(3000, seed=2, share=0.58)),
        ("rows_not_fewer", NEW[:1950]),
    ],
)
def test_drift_and_changed_effects_only_warn(name, frame):
    checks = drift(frame)
    assert name in failed(checks, "warning")
    assert not failed(checks, "error")


def test_dates_may_move_on():
    old = OLD.assign(age=pd.Timestamp("2020-01-01") + pd.to_timedelta(OLD.age, "D"))
    checks = drift(old.assign(age=old.age + pd.Timedelta(days=365)), old)
    assert failed(checks).keys() == {"covariate_distribution_steady"}


@pytest.mark.parametrize("arms", [None, ["none", "cash", "class"]])
@pytest.mark.parametrize("wave", ["third", "second"])
def test_strata_explain_a_treated_share_but_not_swapped_arms(wave, arms):
    def draw(rows, seed, share, wave):
        frame = trial(rows, seed, share=share).assign(wave=wave)
        if arms:
            frame["d"] = np.take(arms, frame.d * (1 + (frame.index % 4 > 0)))
        return frame

    options = {"strata": "wave"} | ({"arms": arms} if arms else {})
    old = pd.concat([draw(2000, 0, 0.1, "first"), draw(500, 1, 0.9, "second")])
    new = pd.concat([old, draw(5000, 2, 0.9, wave)], ignore_index=True)
    assert not failed(drift(new, old.reset_index(drop=True), **options))
    swapped = new.assign(d=new.d.replace({"none": "class", "class": "none"}) if arms else 1 - new.d)
    checks = drift(swapped, old.reset_index(drop=True), **options)
    assert "treated_share_intact" in failed(checks, "error")


def test_a_change_of_covariates_is_a_warning():
    sample = sample_of(NEW, covariates="age,income")
    checks = check_drift(sample, profile_sample(sample_of(OLD)))
    assert failed(checks).keys() == failed(checks, "warning").keys() == {"same_columns"}


@pytest.mark.parametrize("clusters", [None, 12])
def test_fresh_small_samples_raise_no_error(clusters):
    options = {"cluster": "school" if clusters else None, "covariates": "income,region,wealth,kind"}

    def draw(seed):
        frame, rng = trial(200, seed, clusters=clusters), np.random.default_rng([seed, 1])
        wealth, kind = rng.pareto(1, 200), rng.choice(list("abcde"), 200)
        return frame.assign(wealth=wealth[frame.school], kind=kind[frame.school])

    for seed in range(30):
        assert not failed(drift(draw(seed + 100), draw(seed), **options), "error")


def test_a_profile_holds_no_persons_value():
    frame = OLD.assign(region=OLD.region.mask(OLD.index < 9, "island"))
    profile = profile_sample(sample_of(frame, id="school"))
    assert "island" not in profile.model_dump_json()
    income = profile.columns["income"].distribution
    assert not {*income.edges, income.size.far} & set(frame.income)
    assert not set(profile.control_outcome.edges) & set(frame.y)
