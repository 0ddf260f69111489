from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

import alpha_ewm
from alpha_ewm.data.table import read_table
from alpha_ewm.pipeline.steps import score_table
from alpha_ewm.scores.criteria import Tail
from alpha_ewm.scores.pooled_rewards import PooledRewards
from alpha_ewm.search.answer_learner import AnswerLearner
from alpha_ewm.search.learners import Split
from alpha_ewm.study.settings import ReadSettings, SearchSettings
from tests.trials import QUICK, TRIAL, learn, trial


def agreement(policy, frame, truth):
    return np.mean(policy.apply(frame)[0] == truth)


def chosen(frame, fold=None, change=lambda scores: scores, **options):
    study = alpha_ewm.Study.of(**TRIAL | QUICK | options)
    scores = change(score_table(read_table(ReadSettings.of(study), frame), study))
    none = np.zeros(len(frame), dtype=bool)
    baselines = {"treat_none": none, "treat_all": ~none}
    return AnswerLearner(baselines, SearchSettings.of(study)).learn(Split(scores, fold))


@pytest.mark.parametrize("limit", [{}, {"budget": 0.3}])
def test_a_folds_answer_does_not_depend_on_the_outcomes_that_judge_it(limit):
    def spoiled(scores):
        [grid], held_out = scores.grids, scores.folds[0].held_out
        grid = replace(grid, outcome=np.where(held_out, grid.outcome[::-1], grid.outcome))
        return replace(
            scores, grids=(grid,), grid=grid, sample=replace(scores.sample, outcome=grid.outcome)
        )

    frame = trial(effect=lambda x, z: x + z / 2)
    rules = [
        [one.rule for one in chosen(frame, fold, change, policy_classes="tree", **limit).values()]
        for fold in (0, 1)
        for change in (lambda scores: scores, spoiled)
    ]
    assert rules[0] == rules[1]
    assert rules[2] != rules[3]


@pytest.mark.parametrize("fold", range(3))
def test_a_folds_answer_keeps_the_limits_on_all_rows(fold):
    frame = trial(600).assign(g=lambda people: people["x"] + 2 * people["z"] > 0)
    limits = {"budget": 0.3, "groups": "g", "parity_gap": 0.05}
    rule = chosen(frame, fold, policy_classes="tree", **limits)[Tail(1)].rule
    treat = rule.chance(frame[["x", "z"]].to_numpy())
    assert 0.1 < treat.mean() <= 0.3
    assert abs(treat[frame["g"]].mean() - treat[~frame["g"]].mean()) <= 0.05


@pytest.mark.parametrize("effect", [lambda x, z: 3 * np.sign(x), lambda x, z: 2 + 0 * x])
def test_plain_evidence_overrules_a_smoother_that_is_wrong(monkeypatch, afresh, effect):
    right = PooledRewards.at
    monkeypatch.setattr(PooledRewards, "at", lambda pooled, cutoff: -right(pooled, cutoff))
    frame = trial(effect=effect)
    results = learn(frame)
    for answer in results.record.answers:
        helped = effect(frame["x"], frame["z"]) > 0
        assert agreement(results.answer(answer.alpha), frame, helped) > 0.97
        assert answer.shown


def test_weak_effects_are_targeted_far_better_than_by_raw_scores():
    shares = []
    for seed in range(6):
        frame = trial(1500, seed, lambda x, z: 0.35 * x).assign(
            **{f"idle{at}": np.random.default_rng([seed, at]).normal(size=1500) for at in range(3)}
        )
        covariates = list(frame.columns[2:])
        results = learn(frame, covariates=covariates, policy_classes="tree", alphas=0.25, folds=2)
        shares.append(
            [
                frame["x"] @ rule.apply(frame)[0] / frame["x"].clip(0).sum()
                for rule in (results.answer(), results.policy())
            ]
        )
    answer, paper = np.mean(shares, axis=0)
    assert 1 - answer < min(0.15, (1 - paper) / 3)


def test_with_no_effect_or_the_same_for_all_the_answer_is_mostly_a_baseline():
    idle = [
        chosen(trial(600, seed, lambda x, z: 0), folds=2)[Tail(0.25)].rule for seed in range(12)
    ]
    assert idle.count(None) > 6
    assert {one.source for one in chosen(trial(effect=lambda x, z: 0.6)).values()} == {"treat_all"}


def test_the_answer_for_the_tail_shuns_a_risk_that_the_answer_for_the_mean_takes():
    frame, rng = trial(3000, effect=lambda x, z: 0.6), np.random.default_rng(1)
    frame["y"] += frame["d"] * (frame["x"] > 0) * 3 * rng.normal(size=3000)
    results = learn(frame, alphas=[0.1, 1])
    assert agreement(results.answer(0.1), frame, frame["x"] <= 0) > 0.95
    assert results.answer(1).text == "treat everyone"


def designs():
    frame, rng = trial(1500, effect=lambda x, z: np.sign(x)), np.random.default_rng(5)
    rows, good = np.arange(1500), frame["x"] > 0
    level = frame["y"] - frame["d"] * np.sign(frame["x"])

    def assigned(arm):
        return frame.assign(d=1 * arm, y=level + arm * np.sign(frame["x"]))

    school = rows % 100
    by_school = assigned(school % 2).assign(s=school)
    yield (
        "clusters",
        by_school.assign(y=by_school["y"] + rng.normal(size=100)[school]),
        {"cluster": "s"},
    )
    yield "pairs", assigned(rows % 2).assign(s=rows // 2), {"strata": "s", "propensity": "estimate"}
    records = assigned(rng.random(1500) < 0.15 + 0.7 * expit(2 * frame["z"]))
    yield "records", records, {"propensity": "estimate"}
    lost = rng.random(1500) < 0.5 * expit(frame["z"])
    yield "attrition", frame.assign(y=frame["y"].mask(lost)), {"attrition": "weight"}
    yield "lower is better", frame.assign(y=-frame["y"]), {"lower_is_better": True}
    yield "binary", frame.assign(y=1 * (frame["y"] > 9.5)), {}
    yield "zeros and skew", frame.assign(y=(np.exp(frame["y"] - 10) - 0.15).clip(0)), {}
    yield "far from zero", frame.assign(y=frame["y"] * 1e-6 + 1e3), {}
    yield "missing", frame.assign(x=frame["x"].mask(good)), {}
    letters = np.where(good, rng.choice(list("abc"), 1500), rng.choice(list("def"), 1500))
    yield "categories", frame.assign(x=letters), {}
    yield "repeats", frame, {"repeats": 2}


@pytest.mark.parametrize(
    ("frame", "options"), [pytest.param(f, o, id=name) for name, f, o in designs()]
)
def test_the_answer_is_right_under_each_design(frame, options):
    results = learn(frame, **options)
    for answer in results.record.answers:
        assert answer.learned
        assert agreement(results.answer(answer.alpha), frame, trial(1500)["x"] > 0) > 0.9
    assert any(answer.shown for answer in results.record.answers)


def test_weights_decide_whose_effect_counts():
    frame = trial(2000, effect=lambda x, z: 0)
    rural = np.arange(2000) % 4 == 0
    frame["y"] += frame["d"] * np.sign(frame["x"]) * np.where(rural, -1.5, 1.5)
    frame["w"] = np.where(rural, 9, 1)
    assert agreement(learn(frame).answer(1), frame, frame["x"] > 0) > 0.9
    assert agreement(learn(frame, weights="w").answer(1), frame, frame["x"] < 0) > 0.9


@pytest.mark.parametrize("policy_class", ["threshold", "linear", "tree", "network", "first_best"])
def test_the_answer_is_of_the_class_and_on_the_policy_features(policy_class):
    frame = trial(600, effect=lambda x, z: 2 * x + z)
    policy = learn(
        frame, policy_classes=policy_class, policy_features="x", alphas=1, folds=2
    ).answer()
    assert (policy.policy_class, list(policy.columns)) == (policy_class, ["x"])
    assert agreement(policy, frame, frame["x"] > 0) > 0.85


def test_the_best_class_wins_and_simple_gives_a_baseline():
    frame = trial(effect=lambda x, z: 2 * np.sign(x * z))
    assert (
        learn(frame, policy_classes=["threshold", "tree"], alphas=1).answer().policy_class == "tree"
    )
    [answer] = learn(frame, policy_classes="simple", alphas=1).record.answers
    assert not answer.learned


def test_an_incumbent_that_knows_more_than_the_covariates_is_the_answer():
    frame = trial().assign(old=lambda frame: 1 * (frame["x"] > 0))
    results = learn(frame, covariates="z", incumbents="old", alphas=0.25)
    [answer] = results.record.answers
    assert (answer.baseline, answer.shown) == ("old", True)
    assert results.answer().assign(frame).tolist() == frame["old"].tolist()


@pytest.mark.parametrize("policy_class", ["linear", "tree"])
@pytest.mark.parametrize(
    "limit",
    [
        {"budget": 0.2},
        {"groups": "g", "parity_gap": 0.05},
        {"no_harm": True},
        {"mean_floor": 10.55},
    ],
    ids=lambda limit: list(limit)[-1],
)
def test_the_answer_keeps_each_constraint(policy_class, limit):
    frame = trial(800, effect=lambda x, z: 2 * x - z / 2)
    frame["g"] = np.where(frame["x"] + 2 * frame["z"] > 0, "a", "b")
    [answer] = learn(
        frame, policy_classes=policy_class, alphas=0.25, folds=2, **limit
    ).record.answers
    [check] = answer.constraints
    assert answer.learned
    assert (check.in_sample - check.limit) * (-1 if "mean_floor" in limit else 1) <= 1e-9


def test_a_group_that_outgrows_the_budget_gets_a_lottery():
    frame = trial().assign(x=lambda frame: 1 * (frame["x"] > 0), person=range(1200))
    results = learn(frame, policy_features="x", budget=0.2, id="person", alphas=1)
    assert results.answer().text.endswith("% by lottery if x ≥ 1")
    assert results.answer().rule.id == "person"
    assert results.record.answers[0].share_treated == pytest.approx(0.2, abs=1e-3)


def test_where_every_rule_ties_the_mean_decides():
    frame = trial().assign(y=lambda frame: frame["y"].where(np.arange(1200) % 5 > 1, 0))
    low, mean = learn(frame, alphas=[0.1, 1]).record.answers
    assert (low.rule, low.shown, low.rows_to_settle) == (mean.rule, False, None)


def test_a_leaf_has_min_leaf_rows():
    frame = trial(effect=lambda x, z: np.where(x > 1.2, 3, -1))
    sizes = [
        min(
            leaf.rows
            for leaf in learn(frame, policy_classes="tree", alphas=1, min_leaf=least)
            .record.answers[0]
            .leaves
        )
        for least in (1, 200)
    ]
    assert sizes[0] < 200 <= sizes[1]


def test_with_more_rows_than_are_pooled_parity_still_holds_on_all(monkeypatch):
    monkeypatch.setattr("alpha_ewm.search.answer_learner.MOST_POOLED", 500)
    frame = trial(3000).assign(group=lambda people: people["x"] + people["z"] > 0)
    options = {"groups": "group", "parity_gap": 0.3, "alphas": 1, "folds": 2}
    treat = learn(frame, **options).answer(1).assign(frame) == 1
    assert 0.2 < treat[frame["group"]].mean() - treat[~frame["group"]].mean() <= 0.3
