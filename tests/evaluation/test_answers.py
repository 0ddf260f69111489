from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import alpha_ewm
from alpha_ewm.search.answer_learner import AnswerLearner
from tests.trials import baseline, learn, trial


@pytest.fixture(scope="module")
def clear():
    return learn(trial(effect=lambda x, z: np.where(x > 0, 3, -1)), alphas=[0.25, 0.5])


def test_a_clear_gain_is_shown_with_the_effect_on_each_group(clear):
    for answer in clear.record.answers:
        assert np.mean(clear.answer(answer.alpha).assign(trial()) == (trial()["x"] > 0)) > 0.95
        assert (answer.shown, answer.rows_to_settle) == (True, None)
        for effect, truth in zip(dict(answer.held_out.effects).values(), (3, -1), strict=True):
            assert abs(effect.gain - truth) < 3 * effect.se < 0.5


def test_leaves_count_their_rows_by_arm(clear):
    frame = trial()
    for leaf in clear.record.answers[0].leaves:
        arms = frame["d"][clear.answer(0.25).assign(frame) == leaf.treat]
        assert (leaf.rows_treated, leaf.rows_control) == (arms.sum(), len(arms) - arms.sum())
        assert leaf.share == pytest.approx(len(arms) / len(frame))


def test_an_unproven_gain_says_how_many_rows_would_settle_it():
    frame = trial(600, effect=lambda x, z: 0)
    noise = frame["y"] - frame["z"]
    frame["y"] += 0.12 * frame["d"] - noise.groupby(frame["d"]).transform("mean")
    results = learn(frame, alphas=1, policy_classes="simple")
    [answer] = results.record.answers
    hardest = answer.held_out.gains["treat_none"]
    assert hardest.ci[0] < 0 < hardest.gain
    assert not answer.shown
    needed = 600 * ((norm.ppf(0.975) + 0.84) * hardest.se / hardest.gain) ** 2
    assert answer.rows_to_settle == pytest.approx(needed, rel=0.01)


@pytest.fixture
def folds_choose(monkeypatch):
    """Puts other rules in the place of the folds' answers, or of the final one."""
    choose = AnswerLearner.learn

    def replaced(change, final=False):
        def learn_otherwise(learner, split):
            found = choose(learner, split)
            if (split.fold is None) != final:
                return found
            return {tail: replace(one, treat=change(one.treat)) for tail, one in found.items()}

        monkeypatch.setattr(AnswerLearner, "learn", learn_otherwise)

    return replaced


def test_a_rule_that_is_clearly_behind_its_folds_gets_its_own_gain(folds_choose):
    folds_choose(np.logical_not, final=True)
    results = learn(trial(), alphas=1)
    [answer] = results.record.answers
    assert answer.held_out.gains["treat_none"].gain == pytest.approx(-1.5, abs=0.2)
    assert not answer.shown
    assert any("did clearly better" in text for text in results.record.warnings)


def test_a_rule_that_is_far_ahead_of_its_folds_is_called_unstable(folds_choose):
    folds_choose(np.logical_not)
    record = learn(trial(), alphas=1).record
    assert not record.answers[0].shown
    assert any("did far worse" in text for text in record.warnings)


def test_a_baseline_has_its_own_figures_whatever_the_folds_choose(folds_choose):
    folds_choose(np.logical_not)
    results = learn(trial(effect=lambda x, z: 1), alphas=0.25)
    [answer], everyone = results.record.answers, baseline(results, "treat_all", 0.25)
    assert (answer.learned, answer.baseline, answer.shown) == (False, "treat_all", True)
    assert answer.held_out.gains["treat_none"] == everyone.gains["treat_none"]
    assert answer.held_out.effects.untreated is None


@pytest.mark.parametrize("sign", [1, -1])
def test_trade_offs_are_paired_losses_and_include_the_mean(sign):
    frame, rng = trial(3000, effect=lambda x, z: 0.8), np.random.default_rng(1)
    frame["y"] = sign * (frame["y"] + frame["d"] * (frame["x"] > 0) * 3 * rng.normal(size=3000))
    results = learn(frame, alphas=[0.1, 0.9], lower_is_better=sign < 0)
    offs = {(one.answer_alpha, one.alpha): one for one in results.record.trade_offs}
    assert list(offs) == [(own, at) for own in (0.1, 0.9) for at in (0.1, 0.9, 1)]
    assert offs[0.1, 0.1].loss == offs[0.1, 0.1].se == 0
    assert offs[0.1, 0.1].welfare == results.record.answers[0].held_out.welfare
    assert offs[0.9, 0.1].loss == pytest.approx(
        sign * (offs[0.1, 0.1].welfare - offs[0.9, 0.1].welfare)
    )
    assert offs[0.9, 0.1].ci[0] > 0
    assert 0 < offs[0.1, 1].ci[0] < 0.4 < offs[0.1, 1].ci[1]


def test_answers_are_saved_and_loaded_beside_the_papers_rules(clear, tmp_path):
    folder = clear.save(tmp_path / "out")
    assert alpha_ewm.load_policy(folder / "answers" / "answer-0.25.json") == clear.answer(0.25)
    assert alpha_ewm.load_results(folder).answers == clear.answers
    assert not any(name.startswith("answer") for name in clear.policies)
    assert clear.answer(0.25).text in (folder / "report.html").read_text("utf-8")


def test_the_estimator_predicts_by_the_answer_when_told_to():
    frame = trial(600, effect=lambda x, z: 0.5)
    people = frame[["x", "z"]]
    model = alpha_ewm.AlphaEWM(policy_class="tree", propensity=0.5, bootstrap=0, folds=2)
    assert model.fit(people, frame["y"], frame["d"]).predict(people).mean() < 1
    assert model.answer_.text == "treat everyone"
    assert model.set_params(use="answer").predict(people).mean() == 1
    with pytest.raises(alpha_ewm.InputError, match='use must be "policy" or "answer"'):
        model.set_params(use="best").fit(people, frame["y"], frame["d"])
