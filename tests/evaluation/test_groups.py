import numpy as np
import pytest

from tests.trials import THREE, baseline, estimate, learn, three_arms, trial

NO_MODELS = {"score": "ipw", "policy_classes": "simple", "groups": "side"}


def with_sides(frame):
    return frame.assign(side=np.where(frame["x"] > 0, "right", "left"))


def by_name(rule):
    return {one.group: one for one in rule.groups}


def test_each_group_gets_the_answers_own_gain_and_they_add_up_to_the_whole():
    frame = with_sides(trial()).assign(w=lambda rows: 1 + (rows["z"] > 0))
    results = learn(frame, groups="side", weights="w")
    for answer in results.record.answers:
        left, right = by_name(answer)["left"], by_name(answer)["right"]
        for helped, spared in ((right.gains, left.gains), (right.mean_gains, left.mean_gains)):
            assert helped["treat_none"].ci[0] < 3 < helped["treat_none"].ci[1] < 3.6
            assert spared["treat_none"].gain == pytest.approx(0, abs=0.15)
            assert spared["treat_all"].gain == pytest.approx(3, abs=0.4)
        shares = frame.groupby("side")["w"].sum() / frame["w"].sum()
        parts = [shares[one.group] * one.mean_gains["treat_none"].gain for one in answer.groups]
        assert sum(parts) == pytest.approx(answer.held_out.mean_gains["treat_none"].gain)
    table = results.tables()["answer_groups"].set_index(["alpha", "group"])
    assert table.loc[(1, "right"), "held_out_gain_low"] == right.gains["treat_none"].ci[0]
    [axes] = results.plots("group-gains")["group-gains"].axes
    assert [one.get_text() for one in axes.get_yticklabels()] == ["side: left", "side: right"]


def test_a_groups_error_is_the_clustered_one_of_its_own_rows():
    frame = with_sides(trial()).assign(school=np.arange(1200) // 12)
    results = learn(frame, alphas=1, cluster="school", **NO_MODELS)
    own = results.scores()[frame["side"] == "left"]
    gaps = own["treated"] - own["control"]
    sums = (gaps - gaps.mean()).groupby(own["cluster"]).sum()
    gain = by_name(baseline(results, "treat_all", 1))["left"].gains["treat_none"]
    assert gain.gain == pytest.approx(gaps.mean())
    assert gain.se == pytest.approx(np.linalg.norm(sums) / len(gaps), rel=0.03)


def test_a_tail_that_is_small_or_lies_on_a_floor_gets_no_gain_but_its_mean_does():
    frame = with_sides(trial())
    frame.loc[:29, "side"] = "few"
    frame.loc[frame["side"] == "left", "y"] = frame["y"].clip(lower=9.5)
    groups = by_name(baseline(estimate(frame, **NO_MODELS), "treat_all", 0.25))
    assert {name: bool(one.gains) for name, one in groups.items()} == {
        "few": False,
        "left": False,
        "right": True,
    }
    assert all(one.mean_gains for one in groups.values())


def test_each_arm_has_its_gain_in_each_group():
    results = estimate(
        with_sides(three_arms()), **THREE, groups="side", policy_classes="tree", repeats=2
    )
    groups = by_name(baseline(results, "all_cash", 1))
    gains = [groups[side].gains["treat_none"].gain for side in ("left", "right")]
    assert gains == pytest.approx([-1.6, 1.6], abs=0.4)
