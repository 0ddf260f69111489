from dataclasses import replace

import pytest

from alpha_ewm import load_results
from alpha_ewm.errors import InputError
from alpha_ewm.retraining.champion import check_question
from alpha_ewm.retraining.history import Decision, History, RetrainBasis, require_retrainable
from alpha_ewm.study import Study
from tests.conftest import ROOT


def history_of(*steps, deleted=()):
    decisions, champion = [], None
    for number, (action, version) in enumerate(steps, 1):
        facts = {"model": "m", "rule": "", "reason": "", "changed": number / 10, "seen": ()}
        decisions.append(
            Decision(number=number, action=action, version=version, before=champion, **facts)
        )
        champion = decisions[-1].after
    versions = {version: "" for _, version in steps if version not in deleted}
    return History("m", champion, tuple(decisions), versions, len(steps) + 1)


LINE = (("first", 1), ("kept", 2), ("promoted", 3), ("promoted", 4))


@pytest.mark.parametrize(
    ("later", "earlier"),
    [
        ((), 3),
        ((("rolled_back", 3),), 1),
        ((("rolled_back", 3), ("promoted", 5)), 3),
        ((("by_hand", 2), ("kept", 5)), 4),
        ((("by_hand", 1), ("rolled_back", 4)), 3),
        ((("outside", 1),), 4),
    ],
)
def test_a_roll_back_goes_to_the_champion_before_and_never_to_a_rejected_one(later, earlier):
    assert history_of(*LINE, *later).earlier_champion() == earlier


def test_a_roll_back_passes_over_a_deleted_version():
    assert history_of(*LINE, deleted=[3]).earlier_champion() == 1


def test_nothing_comes_before_the_first_champion():
    with pytest.raises(InputError, match="no earlier champion"):
        history_of(*LINE, ("rolled_back", 3), ("rolled_back", 1)).earlier_champion()


def test_an_operator_is_told_the_share_that_changes_only_where_it_was_measured():
    history = history_of(*LINE)
    assert history.by_operator("rolled_back", 3, "").changed == 0.4
    assert history.by_operator("by_hand", 2, "").changed is None
    with pytest.raises(InputError, match="Its versions are 1, 2, 3, 4"):
        history.by_operator("by_hand", 9, "")


@pytest.mark.parametrize(
    ("options", "remedy"),
    [({"budget": 0.3}, 'Set "id"'), ({"name": "a/b"}, '"name"'), ({"name": "a@b"}, '"name"')],
)
def test_a_study_that_cannot_have_a_champion_is_refused(options, remedy):
    study = Study.of(data="a.csv", outcome="y", treatment="d", covariates="x")
    require_retrainable(study)
    with pytest.raises(InputError, match=remedy):
        require_retrainable(study.but(**options))


def test_a_champion_without_a_decision_is_still_held_to_its_question():
    policy = load_results(ROOT / "tests/fixtures/format-2-origin").policies["treat_none"]
    question = {key: policy.origin[key] for key in ("outcome", "treated", "control")}
    question |= {"lower_is_better": str(policy.origin["lower_is_better"]).lower(), "treatment": "d"}
    basis = RetrainBasis(run_id="", fingerprint="", question=question, limits={})
    orphan = history_of(("by_hand", 1))
    for history, own in (
        (orphan, policy),
        (replace(orphan, bases={1: basis}), replace(policy, origin=None)),
    ):
        assert check_question(own, history, question) == []
        [refusal] = check_question(own, history, question | {"lower_is_better": "slip"})
        assert "lower_is_better" in refusal.message
