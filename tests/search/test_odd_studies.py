"""Sound studies on which smoothing alone would choose badly, or a gain would be another rule's."""

import warnings

import numpy as np
import pandas as pd
import pytest

from benchmarks.odd_studies import CHANCES, OUTCOMES, OddStudy, judge
from tests.trials import learn


def gain_of(results, over="treat_none"):
    return results.record.answers[0].held_out.gains[over]


def test_a_wave_with_other_chances_and_other_outcomes_does_not_confound_the_choice():
    rng = np.random.default_rng(3)
    x, z, noise = rng.normal(size=(3, 4000))
    second = rng.random(4000) < 0.5
    chance, effect = np.where(second, 0.5 + 0.45 * np.sign(x), 0.5), -0.4 * np.sign(x)
    d = rng.binomial(1, chance)
    frame = pd.DataFrame({"y": x / 2 + 2 * second + d * effect + noise, "d": d, "x": x, "z": z})
    results = learn(frame.assign(chance=chance), propensity="chance", alphas=[1])
    assert np.mean(results.answer().assign(frame) * effect) > 0.17


def test_people_count_alike_whatever_their_chance():
    rng, school = np.random.default_rng(3), np.arange(3000) // 20
    even = school % 3 == 0
    d = rng.permuted(np.tile(np.arange(20), (150, 1)), axis=1).ravel() < np.where(even, 10, 2)
    x, z, noise = rng.normal(size=(3, 3000))
    frame = pd.DataFrame({"y": x + np.where(even, 1, -1) * d + noise, "d": 1 * d, "x": x, "z": z})
    results = learn(frame.assign(school=school), strata="school", propensity="estimate", alphas=[1])
    assert results.record.answers[0].baseline == "treat_none"


def test_a_better_cutoff_beyond_a_dip_is_found():
    rng = np.random.default_rng(3)
    x, z, noise = rng.random(3000), rng.normal(size=3000), rng.normal(0, 0.5, 3000)
    sick, d = x < 0.4, rng.integers(2, size=3000)
    operated = 8 * (rng.random(3000) > np.where(sick, 0.15, 0.3))
    frame = pd.DataFrame({"y": np.where(d, operated, 8 - 5 * sick) + noise, "d": d, "x": x, "z": z})
    results = learn(frame, alphas=[0.25])
    assert np.mean(results.answer().assign(frame) == sick) > 0.97
    assert gain_of(results).gain == pytest.approx(2.8, abs=0.6)
    assert not results.record.warnings


def test_a_baseline_that_is_just_over_the_budget_lends_its_gain_to_no_answer():
    rng = np.random.default_rng(3)
    x, z, noise = rng.normal(size=(3, 3000))
    old, d = rng.permutation(3000) < 902, rng.integers(2, size=3000)
    frame = pd.DataFrame({"y": x + np.where(old, 2, -1) * d + noise, "d": d, "x": x, "z": z})
    results = learn(frame.assign(old=1 * old), incumbents="old", budget=0.3, alphas=[1])
    assert results.record.answers[0].baseline == "treat_none"
    assert (gain_of(results).gain, gain_of(results).se) == (0, 0)


def test_an_arm_that_came_out_small_gets_the_interval_of_its_real_size():
    rng = np.random.default_rng(3)
    x, z, y = rng.normal(size=(3, 2000))
    frame = pd.DataFrame({"y": y, "d": 1 * (np.arange(2000) >= 27), "x": x, "z": z})
    results = learn(frame, propensity=0.98, policy_classes="simple", alphas=[1])
    plain = np.sqrt((frame.groupby("d")["y"].sem() ** 2).sum())
    assert results.record.baselines[1].gains["treat_none"].se == pytest.approx(plain, rel=0.12)


@pytest.mark.parametrize("seed", range(len(OUTCOMES) * len(CHANCES) // 2))
def test_on_odd_studies_the_answer_keeps_up_and_its_gain_is_its_own(seed):
    with warnings.catch_warnings(action="ignore"):
        found = judge(OddStudy.numbered(seed), folds=3)
    assert found["behind"] < 3
    assert found["off"] < 4
