import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtri

from alpha_ewm import InputError, learn
from alpha_ewm.simulation.demo import DEMO, DEMO_OPTIONS, demo_frame
from alpha_ewm.simulation.designs import DESIGNS, built_in_design
from alpha_ewm.simulation.population import Earnings, FinitePopulation, Normal


def tail_mean(outcomes, alpha):
    """The mean of the lowest share α, in which the last person counts in part."""
    counted = np.clip(alpha * len(outcomes) - np.arange(len(outcomes)), 0, 1)
    return np.average(np.sort(outcomes), weights=counted)


@pytest.mark.parametrize("cutoff", [-1.0, 0.0, 0.5, 3.0, 20.0])
@pytest.mark.parametrize(
    "law", [Normal(*np.array([[2.0], [1.5]])), Earnings(*np.array([[3.0], [0.8], [0.2]]))]
)
def test_closed_forms_match_integration(law, cutoff):
    outcomes = law.outcome(ndtri((np.arange(50_000) + 0.5) / 50_000))
    assert law.mean[0] == pytest.approx(outcomes.mean(), abs=1e-3)
    assert law.share_below(cutoff)[0] == pytest.approx((outcomes <= cutoff).mean(), abs=1e-4)
    assert law.shortfall(cutoff)[0] == pytest.approx(
        np.minimum(outcomes - cutoff, 0).mean(), abs=1e-3
    )


@pytest.mark.parametrize("design", DESIGNS.values(), ids=list(DESIGNS))
def test_true_welfare_is_what_drawn_studies_show(design):
    frame, column = design.draw(200_000, seed=1), design.options["covariates"][0]
    middle = frame[column].median()
    treat, treated = (frame[column] > middle).to_numpy(), frame[design.options["treatment"]] == 1
    chance = design.propensity(frame)
    weights = (treat == treated) / np.where(treated, chance, 1 - chance)
    outcome = frame[design.options["outcome"]]
    rule = (design.population.people[column] > middle).to_numpy()
    for alpha in (0.1, 0.25, 1):
        cutoff, welfare = design.population.tail(rule, alpha)
        cutoff = min(cutoff, outcome.max())
        shortfall = np.average(np.minimum(outcome - cutoff, 0), weights=weights)
        assert cutoff + shortfall / alpha == pytest.approx(welfare, abs=0.03 * outcome.std())
        assert np.average(outcome <= cutoff, weights=weights) >= alpha - 0.01
        assert np.average(outcome < cutoff, weights=weights) <= alpha + 0.01


def test_illustrative_mean_has_its_closed_form():
    population = DESIGNS["illustrative"].population
    assert population.welfare(population.people["x"].to_numpy() <= 0.6, 1) == pytest.approx(21.4)


@given(
    st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5), st.booleans()), min_size=1),
    st.floats(0.01, 1),
)
def test_finite_population_matches_sorting(people, alpha):
    control, treated, treat = map(np.array, zip(*people, strict=True))
    population = FinitePopulation(
        pd.DataFrame(index=range(len(people))), control * 1.0, treated * 1.0
    )
    expected = tail_mean(np.where(treat, treated, control), alpha)
    assert population.welfare(treat, alpha) == pytest.approx(expected, abs=1e-9)


def test_each_design_has_the_difficulty_that_names_it():
    assert not DESIGNS["no_effect"].population.rewards(9.5).any()
    assert 0.15 < (DESIGNS["skewed"].draw(20_000, 0)["y"] == 0).mean() < 0.19

    arms = DESIGNS["confounded"].draw(20_000, 0).groupby("a")["y"].mean()
    assert arms[1] - arms[0] > 0.3 > 0 > DESIGNS["confounded"].population.rewards(np.inf).mean()

    clusters = DESIGNS["clustered"].draw(20_000, 0).groupby("cluster")
    assert (clusters["a"].nunique() == 1).all()
    assert clusters["y"].mean().var() > 3 * clusters["y"].var().mean() / 20


def test_a_seed_fixes_the_data():
    assert demo_frame(100, 1).equals(demo_frame(100, 1))
    assert not demo_frame(100, 1).equals(demo_frame(100, 2))


def test_unknown_design_is_refused_with_the_nearest():
    with pytest.raises(InputError, match='Did you mean "skewed"'):
        built_in_design("skew")


@pytest.mark.usefixtures("without_answers")
def test_demo_rules_beat_the_constant_ones_and_differ_by_alpha():
    results = learn(demo_frame(), **DEMO_OPTIONS | {"alphas": [0.25, 1], "bootstrap": 0})
    population = DEMO.population
    tail, mean = (population.assign(results.recommended(alpha)) for alpha in (0.25, 1))
    for rule in results.record.policies:
        assert all(gain.gain > 3 * gain.se for gain in rule.held_out.gains.values())
    assert population.welfare(tail, 0.25) > 1.08 * population.welfare(mean, 0.25)
    assert population.welfare(mean, 1) > 1.03 * population.welfare(tail, 1)
