import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from tests.checks.trials import folds_of, prepare, trial


def held_out(frame, **options):
    return np.array([fold.held_out for fold in folds_of(*prepare(frame, **options))])


def test_each_repeat_shares_out_both_arms_evenly():
    frame = trial(203, share=0.1)
    folds = folds_of(*prepare(frame, folds=4, repeats=2))
    assert [(f.repeat, f.index) for f in folds] == [(r, i) for r in range(2) for i in range(4)]
    for repeat in np.array([fold.held_out for fold in folds]).reshape(2, 4, -1):
        assert (repeat.sum(axis=0) == 1).all()
        for rows in (frame.d == 1, frame.d == 0, frame.d >= 0):
            assert np.ptp(repeat[:, rows].sum(axis=1)) <= 1


def test_folds_follow_the_seed_and_the_repeat():
    for options in ({}, {"cluster": "school"}):
        frame = trial(400, clusters=40)
        once, twice = held_out(frame, **options), held_out(frame, repeats=2, **options)
        assert np.array_equal(once, twice[:5])
        for other in (twice[5:], held_out(frame, seed=1, **options)):
            assert (once.astype(int) @ other.T).max() < 0.8 * once.sum(axis=1).max()


@given(st.lists(st.lists(st.booleans(), min_size=1, max_size=6), min_size=1, max_size=12))
def test_clusters_stay_whole_and_each_arm_reaches_as_many_folds_as_it_can(clusters):
    school = np.repeat(np.arange(len(clusters)), [len(rows) for rows in clusters])
    treated = np.concatenate(clusters)
    frame = trial(len(school)).assign(school=school, d=treated.astype(int))
    fold = held_out(frame, cluster="school", folds=4).argmax(axis=0)
    assert len(set(zip(school, fold, strict=True))) == len(clusters)
    for arm in (treated, ~treated):
        assert len(set(fold[arm])) == min(4, len(set(school[arm])))
