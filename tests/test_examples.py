"""Each example study runs on its public file as it is, and gives the figure known for it."""

import json
from pathlib import Path

import pandas as pd
import pytest

import alpha_ewm
from alpha_ewm.checks.outcome import ChecksFailedError
from alpha_ewm.study import load_study
from tests.conftest import ROOT

# The rows used, and the treated mean less the control mean with its standard error.
UNADJUSTED = {
    "jtpa_full": (11_204, 1159, 330),
    "penn_bonus": (5_099, 0.83, 0.31),
    "brazil_schools": (17_299, 4.33, 0.58),
    "hyderabad": (6_239, 423, 317),
    "star": (3_794, 7.73, 2.63),
}
# The plain mean of each arm.
MEANS = {"actg175": [336.1, 403.2, 372.0, 374.3], "hillstrom": [0.1062, 0.1828, 0.1514]}


def run(name, data_dir, **options):
    study = load_study(ROOT / "examples" / f"{name}.toml")
    data = data_dir / Path(study.data).name
    return alpha_ewm.learn(
        data, study=study, policy_classes="simple", bootstrap=0, **options
    ).record


def mean_effect(record):
    treat_all = next(b for b in record.baselines if (b.name, b.alpha) == ("treat_all", 1))
    return treat_all.gains["treat_none"]


def test_every_example_is_tested_and_names_its_source():
    examples = {path.stem: path.read_text("utf-8") for path in ROOT.glob("examples/*.toml")}
    assert examples.keys() == {*UNADJUSTED, *MEANS, "jtpa", "sipp_401k", "penn_arms"}
    assert all("# Source: github.com/" in text for text in examples.values())


@pytest.mark.parametrize("name", UNADJUSTED)
def test_an_experiment_gives_its_known_effect(name, data_dir):
    rows, effect, se = UNADJUSTED[name]
    record = run(name, data_dir)
    found = mean_effect(record)
    assert record.data.rows_used == rows
    assert found.gain == pytest.approx(effect, abs=se)
    # Covariates can narrow an interval, but not as far as ignoring Brazil's clusters would.
    assert 0.45 * se < found.se < 1.3 * se


def test_a_jtpa_participants_gain_is_near_that_of_two_stage_least_squares(
    data_dir, without_answers
):
    means = pd.read_csv(data_dir / "jtpa_full.csv").groupby("assignmt")[["earnings", "training"]]
    means, found = means.mean(), run("jtpa_full", data_dir, alphas=1).take_up
    assert [found.control, found.treated] == pytest.approx(means["training"].tolist())
    gaps, gain = means.diff().iloc[1], found.per_participant
    assert gain.gain == pytest.approx(gaps["earnings"] / gaps["training"], abs=gain.se / 2)


def test_401k_eligibility_is_adjusted_for_who_is_eligible(data_dir, without_answers):
    record = run("sipp_401k", data_dir)
    assert 6_500 < mean_effect(record).gain < 10_000
    income = next(entry for entry in record.diagnostics.balance if entry.covariate == "inc")
    assert abs(income.weighted) < 0.1 < 0.5 < income.raw


def test_jtpa_gives_the_papers_welfare_of_treating_everyone_and_no_one(data_dir):
    published = json.loads((data_dir / "jtpa_published.json").read_text("utf-8"))["by_alpha"]
    record = run("jtpa", data_dir)
    assert (record.data.rows_used, len(record.baselines)) == (9_223, 12)
    for baseline in record.baselines:
        figure = published[f"{baseline.alpha:g}"][baseline.name]["welfare"]
        assert baseline.welfare == pytest.approx(figure, abs=baseline.se / 4)


@pytest.mark.parametrize("name", MEANS)
def test_each_arm_for_everyone_gives_that_arms_mean(name, data_dir, without_answers):
    baselines = run(name, data_dir, alphas=[1], budget_curve=[], spend=None, folds=2).baselines
    for baseline, mean in zip(baselines, MEANS[name], strict=False):
        assert baseline.welfare == pytest.approx(mean, abs=baseline.se)


def test_the_bonus_that_some_quarters_lack_is_named_and_the_rest_run(data_dir, without_answers):
    with pytest.raises(ChecksFailedError, match=r'Arm "6" against the others.*"q5".*"q6"'):
        run("penn_arms", data_dir, arms=range(7))
    record = run("penn_arms", data_dir, alphas=[1], folds=2)
    assert (record.data.rows_used, len(record.baselines)) == (13_913 - 1_285, 6)
