"""What a card asks, and that it puts the right people first."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import nnls

from alpha_ewm.data.encoding import build_features
from alpha_ewm.policies.scorecard import MOST_LINES, ScoreLine
from alpha_ewm.search.card_lines import LineFinder
from tests.trials import THREE, learn, learn_card, three_arms, trial

pytestmark = pytest.mark.filterwarnings("ignore:.*(outside the range|earns no points)")


def people(rows=1500, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "pay": np.where(rng.random(rows) < 0.8, 0, rng.lognormal(9, 1, rows).round()),
            "age": rng.integers(18, 66, rows) / 1.0,
            "sex": rng.integers(2, size=rows) / 1.0,
            "site": pd.Categorical(rng.choice([*"abcdefgh"], rows)),
            "born": pd.Timestamp("1990-01-01") + pd.to_timedelta(rng.integers(0, 7000, rows), "D"),
            "score": np.where(rng.random(rows) < 0.2, np.nan, rng.normal(size=rows)),
        }
    )


PEOPLE = people()
FEATURES = build_features(PEOPLE, list(PEOPLE))


def fit(rewards, weights=None):
    weights = np.ones(len(PEOPLE)) if weights is None else weights
    finder = LineFinder(FEATURES, weights, [one.has_missing for one in FEATURES.specs], None)
    claims, slopes, constants = finder.fit(np.atleast_2d(np.asarray(rewards, dtype=float)))
    lines = [ScoreLine(conditions=claim, points=(1,)) for claim in claims]
    truths = np.reshape([one.holds(FEATURES.values) for one in lines], (len(lines), len(PEOPLE)))
    return [one.describe(FEATURES.specs) for one in lines], slopes, constants, truths


@pytest.mark.parametrize(
    ("rewards", "said"),
    [
        (PEOPLE["age"] < 30, "age is under 30"),
        (PEOPLE["age"] >= 50, "age is 50 or more"),
        (PEOPLE["age"].between(30, 49), "age is 30 to under 50"),
        (PEOPLE["pay"] == 0, "pay is 0"),
        ((PEOPLE["pay"] > 0) & (PEOPLE["pay"] < 10_000), "pay is above 0 but under 10,000"),
        (PEOPLE["sex"], "sex is 1"),
        (PEOPLE["site"] != "c", 'site is not "c"'),
        (PEOPLE["site"].isin([*"bdg"]), 'site is one of "b", "d", "g"'),
        (PEOPLE["born"] < "2000-01-01", "born is before 2000-01-01"),
        (PEOPLE["score"].isna(), "score is blank"),
        (PEOPLE["score"] < 0, "score is under 0"),
        ((PEOPLE["age"] < 40) & (PEOPLE["sex"] == 0), "age is under 40 and sex is 0"),
    ],
    ids=lambda one: one if isinstance(one, str) else "",
)
def test_a_planted_line_is_found_and_read_out(rewards, said):
    texts, slopes, constants, _ = fit(3 * rewards - 1)
    assert texts == [said]
    assert (slopes[0, 0], constants[0]) == pytest.approx((3, -1), abs=1e-4)


def test_an_interaction_that_no_single_question_shows_is_followed():
    rewards = 1.0 * ((PEOPLE["age"] < 40) ^ (PEOPLE["sex"] == 0))
    _, slopes, constants, truths = fit(rewards)
    np.testing.assert_allclose(constants[0] + slopes[0] @ truths, rewards, atol=1e-4)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(1, 3))
def test_the_weights_are_those_of_nonnegative_least_squares(seed, arms):
    rng = np.random.default_rng(seed)
    columns = PEOPLE[["age", "sex", "pay"]].rank(pct=True).to_numpy()
    rewards = rng.normal(size=(arms, 3)) @ np.sin(rng.uniform(1, 4) * columns.T)
    weights = rng.uniform(0.2, 2, len(PEOPLE))
    texts, slopes, constants, truths = fit(rewards, weights)
    assert 0 < len(texts) <= MOST_LINES
    assert slopes.min() >= 0
    design = np.sqrt(weights)[:, None] * np.column_stack([*truths, np.ones(1500), -np.ones(1500)])
    missed = np.square(rewards - constants[:, None] - slopes @ truths) @ weights
    least = [nnls(design, np.sqrt(weights) * one)[1] ** 2 for one in rewards]
    spread = np.square(rewards - rewards.mean(axis=1, keepdims=True)) @ weights
    # Bands can be more flexible than the cuts that they came from.
    assert missed.sum() <= sum(least) + 0.02 * spread.sum() < 0.2 * spread.sum()


def points_by_hand(card, frame):
    """From the printed card alone."""
    total = np.zeros(len(frame))
    for claim, points in re.findall(r"^  (.*?) +(\d+)$", str(card), flags=re.M):
        true = np.ones(len(frame), dtype=bool)
        for name, _, words in (part.partition(" is ") for part in claim.split(" and ")):
            words = words.replace("−", "-")
            low = re.match(r"(\S+) (or more|to )", words)
            high = re.search(r"under (\S+)$", words)
            assert low or high
            true &= frame[name].between(
                float(low[1]) if low else -np.inf, float(high[1]) if high else np.inf, "left"
            )
        total += int(points) * true
    return total


def test_under_a_budget_the_answer_is_the_printed_card_with_a_cut_off():
    frame = trial(1500, effect=lambda x, z: 1 + x - 0.5 * z)
    results = learn_card(frame, budget=0.3)
    for alpha in (0.25, 1):
        answer, ranking = results.answer(alpha), results.ranking(alpha)
        assert (answer.policy_class, answer.rule) == ("scorecard", ranking.rule)
        points, treat = points_by_hand(ranking, frame), answer.assign(frame)
        np.testing.assert_array_equal(ranking.offers(frame)["points"], points)
        least = int(re.search(r"points are (\d+) or more", answer.text)[1])
        assert treat[points >= least].all()
        assert not treat[points < least - 1].any()
    assert [one.share_treated for one in results.record.answers] == pytest.approx(
        [0.2985] * 2, abs=0.0015
    )
    named = learn(frame, budget=0.3, alphas=[1])
    assert named.answer().policy_class == "threshold"
    assert named.answer().card.rule == named.ranking().rule


def test_a_feature_that_is_mostly_zero_still_ranks():
    def draw(rows, seed):
        frame = trial(rows, seed)
        x = np.exp(frame["x"]) * (np.random.default_rng(seed + 1).random(rows) > 0.8)
        effect = 0.3 + 2 * ((x > 0) & (x < 1))
        return trial(rows, seed, lambda *_: effect).assign(x=x), effect

    answer, (later, effect) = learn(draw(3000, 0)[0], alphas=[1]).answer(), draw(5000, 5)
    assert effect[answer.assign(later, slots=250) > 0].mean() > 2.2


def test_where_nothing_can_be_told_apart_it_says_so_and_draws_lots():
    frames = [trial(600, seed, lambda x, z: 0.5) for seed in range(8)]
    found = [
        learn_card(one, budget=0.3, alphas=[1], folds=2, policy_features="x") for one in frames
    ]
    assert not any(one.record.rankings[0].shown for one in found)
    blank = [one for one in found if not one.record.rankings[0].lines]
    assert len(blank) >= 4
    assert "nothing in the study tells people apart" in blank[0].ranking().text
    assert blank[0].record.answers[0].baseline == "lottery"
    assert blank[0].record.rankings[0].area["lottery"].ci == (0, 0)
    treat = blank[0].answer().assign(frames[0], slots=300)
    assert treat.sum() == 300
    assert abs(np.corrcoef(treat, frames[0]["x"])[0, 1]) < 0.15


@pytest.mark.parametrize(
    ("blanks", "clusters", "earns"), [(12, 900, False), (150, 900, True), (150, 30, False)]
)
def test_a_blank_earns_points_only_on_the_evidence_of_many_units(blanks, clusters, earns):
    frame = trial(900, effect=lambda x, z: x).assign(school=np.arange(900) * clusters // 900)
    frame.loc[: blanks - 1, "x"] = np.nan
    frame.loc[: blanks - 1, "y"] += 6 * frame["d"]
    card = learn(frame, alphas=[1], cluster="school").ranking()
    points = card.offers(pd.DataFrame({"x": [np.nan, -2, 2], "z": 0.0}))["points"]
    assert ("x is blank" in card.text) == earns
    assert points[0] > points[2] if earns else points[0] <= points[1] < points[2]


def test_with_lower_is_better_the_card_is_that_of_the_mirrored_outcome():
    frame = trial(600, effect=lambda x, z: 1 + x)
    mirrored = learn(frame.assign(y=-frame["y"]), lower_is_better=True)
    assert mirrored.record.rankings == learn(frame).record.rankings


def test_with_costs_the_cheap_come_before_those_who_gain_a_little_more():
    frame = trial(1500, effect=lambda x, z: 2 + np.sign(x)).assign(fee=[1, 10] * 750)
    results = learn_card(frame, costs="fee", spend=0.5, alphas=[1])
    treat = results.answer().assign(frame)
    assert treat[frame["fee"] == 1].mean() > 0.95 > 0.02 > treat[frame["fee"] == 10].mean()
    assert results.record.answers[0].mean_cost == pytest.approx(0.5, rel=0.03)
    by_places = learn_card(frame, costs="fee", budget=0.4, alphas=[1]).answer().assign(frame)
    assert frame["x"][by_places > 0].min() > -0.1
    assert frame["fee"][by_places > 0].mean() == pytest.approx(5.5, abs=0.7)


def test_among_several_arms_it_names_the_arm_and_buys_the_dear_one_last():
    frame = three_arms(1500)
    results = learn_card(frame, **THREE, costs=[1, 5], spend=0.8, alphas=[1])
    assert results.answer().policy_class == "scorecard"
    for cash, dear in ((300, False), (3000, True)):
        with warnings.catch_warnings(action="ignore"):
            offers = results.ranking().offers(frame, cash=cash)
        assert cash - 5 < offers["treat"].map({0: 0, 1: 1, 2: 5}).sum() <= cash
        assert frame["x"][offers["arm"] == "cash"].min() > -0.2
        assert ((offers["arm"] == "class").sum() > 200) == dear
        assert (frame["x"][offers["arm"] == "class"] < 0).all()


def test_a_limit_that_the_card_breaks_leaves_the_answer_to_the_class():
    frame = trial(1200, effect=lambda x, z: x + z).assign(side=lambda one: one["x"] > 0)
    results = learn_card(frame, budget=0.3, groups="side", parity_gap=0.05, alphas=[1], folds=2)
    [answer] = results.record.answers
    assert answer.policy_class == "linear"
    assert all(one.in_sample <= one.limit + 1e-9 for one in answer.constraints)
