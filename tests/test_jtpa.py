"""The paper's application, against its published figures."""

import json

import pandas as pd
import pytest

from alpha_ewm.simulation.trial import learn_estimator
from tests.trials import baseline, learned

ALPHAS = ["0.25", "0.3", "0.4", "0.5", "0.8", "1"]
JTPA = {"outcome": "earnings", "treatment": "D", "covariates": "edu,prevearn", "propensity": 0.6667}


@pytest.fixture(scope="module")
def published(data_dir):
    return json.loads((data_dir / "jtpa_published.json").read_text())["by_alpha"]


def with_published_rules(data_dir, published, form, **options):
    frame = pd.read_csv(data_dir / "KT_JTPA.csv")
    edu = frame["edu"]
    terms = {
        "intercept": 1,
        "prevearn": frame["prevearn"],
        "edu": edu,
        "edu^2": edu**2,
        "edu^3": edu**3,
    }
    for alpha in ALPHAS:
        score = sum(weight * terms[term] for term, weight in published[alpha][form]["rule"].items())
        frame[f"paper {alpha}"] = (score > 0).astype(int)
    incumbents = [f"paper {alpha}" for alpha in ALPHAS]
    return learn_estimator(frame, **JTPA, alphas=ALPHAS, incumbents=incumbents, **options)


@pytest.fixture(scope="module")
def linear(data_dir, published):
    return with_published_rules(data_dir, published, "linear", bootstrap=400)


@pytest.fixture(scope="module")
def cubic(data_dir, published):
    terms = "edu,prevearn,edu^2,edu^3"
    return with_published_rules(data_dir, published, "cubic", policy_features=terms, bootstrap=0)


@pytest.mark.parametrize("alpha", ALPHAS)
def test_fixed_rules_come_within_a_quarter_of_a_standard_error(linear, published, alpha):
    names = {"treat_none": "treat_none", "treat_all": "treat_all", "linear": f"paper {alpha}"}
    for theirs, ours in names.items():
        found = baseline(linear, ours, float(alpha))
        assert found.welfare == pytest.approx(published[alpha][theirs]["welfare"], abs=found.se / 4)


@pytest.mark.parametrize("alpha", ALPHAS)
def test_our_rules_are_at_least_as_good_in_sample(linear, cubic, alpha):
    for results in (linear, cubic):
        assert learned(results, f"linear-{alpha}").in_sample.gains[f"paper {alpha}"] >= -1e-9
    assert learned(linear, f"linear-{alpha}").exact


def test_uniform_half_widths_agree_with_an_independent_prototype(linear):
    # The prototype's 100 draws leave a noise of about 10%, and our 400 about 5%.
    for alpha, expected in zip(ALPHAS, (370, 418, 483, 557, 656, 685), strict=True):
        own = learned(linear, f"linear-{alpha}").in_sample
        assert own.uniform[1] - own.welfare == pytest.approx(expected, rel=0.25)


def test_no_linear_rule_beats_treating_everyone_held_out(linear):
    assert all(rule.held_out.gains["treat_all"].ci[0] < 0 for rule in linear.record.policies)
    assert not any(one.learned for one in linear.record.recommended)
