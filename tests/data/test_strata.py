import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from alpha_ewm.data.strata import read_lottery
from tests.checks.trials import folds_of, prepare, sample_of, trial
from tests.trials import baseline, estimate, learned

ROW = np.arange(600)


def blocked(size, rows=1000, seed=0):
    """Blocks differ three times as much as people do, and half of each is treated."""
    rng = np.random.default_rng(seed)
    block, (x, z, noise) = np.arange(rows) // size, rng.normal(size=(3, rows))
    d = rng.permuted(np.tile(np.arange(size) % 2, (rows // size, 1)), axis=1).ravel()
    y = 3 * rng.normal(size=rows // size)[block] + 0.3 * d + noise
    return pd.DataFrame({"y": y, "d": d, "x": x, "z": z, "block": block})


def by_block(frame, **options):
    return estimate(frame, **{"strata": "block", "propensity": "estimate", "folds": 5} | options)


def effect(results, alpha=1):
    return baseline(results, "treat_all", alpha).gains["treat_none"]


def test_the_chance_is_the_unweighted_share_of_the_units_that_were_randomised():
    frame = trial().assign(d=ROW % 2, pair=ROW // 2, w=1 + 4 * (ROW % 3))
    assert set(sample_of(frame, strata="pair", weights="w").propensity) == {0.5}
    # In each district, one school of 30 is treated and three of 10 are not.
    school = 4 * (ROW // 60) + np.maximum(ROW % 60 // 10 - 2, 0)
    frame = frame.assign(school=school, d=school % 4 == 0, district=ROW // 60)
    assert set(sample_of(frame, strata="district", cluster="school").propensity) == {0.25}
    within = frame.assign(d=ROW % 3 == 0)
    assert sample_of(within, strata="district", cluster="district").propensity == pytest.approx(
        1 / 3
    )


@pytest.mark.parametrize("size", [2, 4, 10, 50])
def test_the_standard_error_is_that_of_the_design(size):
    assert effect(by_block(blocked(size))).se == pytest.approx(2 / np.sqrt(1000), rel=0.15)


@pytest.mark.parametrize("size", [2, 50])
def test_the_bootstrap_allows_for_the_blocks_as_the_standard_error_does(size):
    frame = blocked(size).assign(y=lambda people: people["y"] + 20 * people["d"])
    own = learned(by_block(frame, policy_classes="simple", alphas=[1], bootstrap=800), "simple-1")
    assert own.in_sample.uniform[1] - own.in_sample.welfare == pytest.approx(
        1.96 * own.in_sample.se, rel=0.1
    )


def test_removing_the_imbalance_leaves_the_variance_of_a_total():
    arm, rng = np.array([0] * 8 + [1] * 3, dtype=np.int8), np.random.default_rng(0)
    strata = read_lottery(np.zeros(11, dtype=np.int64), None, arm, 11, folds=2).strata
    draws = rng.normal(np.where(arm, 8, -3), np.where(arm, 3, 1), (4000, 11))
    estimates = [np.square(strata.without_imbalance(one)).sum() for one in draws]
    assert np.mean(estimates) == pytest.approx(8 * 1 + 3 * 9, rel=0.04)


@given(st.lists(st.tuples(st.integers(1, 9), st.integers(1, 9)), min_size=8, max_size=20))
def test_a_small_stratum_stays_whole_and_a_large_one_gives_each_fold_both_arms(counts):
    site = np.repeat(np.arange(len(counts)), np.sum(counts, axis=1))
    d = np.concatenate([[0] * control + [1] * treated for control, treated in counts])
    folds = folds_of(*prepare(trial(len(d)).assign(d=d, site=site), strata="site", folds=3))
    fold = np.argmax([one.held_out for one in folds], axis=0)
    for number, arms in enumerate(counts):
        dealt = np.array(
            [np.bincount(fold[(site == number) & (d == arm)], minlength=3) for arm in (0, 1)]
        )
        if min(arms) < 3:
            assert np.count_nonzero(dealt.sum(axis=0)) == 1
        else:
            assert np.ptp(dealt, axis=1).max() <= 1
            assert arms[0] != arms[1] or dealt[0].tolist() == dealt[1].tolist()


def test_pairs_that_cross_clusters_join_them_unless_that_chains_the_study():
    frame = trial().assign(d=ROW % 2, pair=ROW // 2)
    twinned = sample_of(
        frame.assign(school=2 * (ROW // 20) + ROW % 2), strata="pair", cluster="school"
    )
    assert len(set(zip(twinned.blocks, ROW // 20, strict=True))) == len(set(twinned.blocks)) == 30
    chained = sample_of(frame.assign(school=(ROW + 1) // 10), strata="pair", cluster="school")
    assert len(set(chained.blocks)) == 61


def test_a_rule_cannot_profit_from_knowing_the_pair():
    gains = []
    for seed in range(6):
        frame = blocked(2, seed=seed)
        frame["y"] -= 0.3 * frame["d"]
        frame["x"] = frame.groupby("block")["y"].transform("mean")
        results = by_block(frame, policy_classes="tree", policy_features="x", score="ipw")
        gains.append(learned(results, "tree-1").held_out.gains["treat_none"])
    assert abs(np.mean([gain.gain for gain in gains])) < 0.05
    assert max(gain.se for gain in gains) < 0.1


@pytest.mark.parametrize("attrition", ["drop", "weight"])
def test_pairs_that_lost_an_outcome_keep_their_chance(attrition):
    frame = blocked(2)
    frame.loc[::7, "y"] = np.nan
    results = by_block(frame, attrition=attrition)
    assert results.record.nuisances.propensity_clipped == 0
    assert abs(effect(results).gain - 0.3) < 2.5 * effect(results).se


def test_loss_from_large_strata_costs_no_more_than_its_rows():
    frame = blocked(100, rows=2000)
    frame["y"] = frame["y"].mask(np.random.default_rng(1).random(2000) < 0.3)
    assert effect(by_block(frame)).se == pytest.approx(2 / np.sqrt(1400), rel=0.15)


def test_weights_that_differ_within_a_pair_weigh_the_effect():
    frame = blocked(2, rows=8000).assign(w=np.random.default_rng(1).choice([1, 5], 8000))
    frame["y"] = frame["z"] + frame["d"] * np.where(frame["w"] > 1, -0.4, 1.0)
    found = effect(by_block(frame, weights="w"))
    assert found.gain == pytest.approx((1 - 5 * 0.4) / 6, abs=0.03)
