import numba
import pytest

from alpha_ewm import Study
from alpha_ewm.cli import rehearsal
from alpha_ewm.cli.rehearsal import has_compiled, rehearse
from alpha_ewm.scores.curve import upper_hull


@pytest.mark.parametrize(
    ("classes", "features", "rehearsed", "columns"),
    [
        ("linear,network,tree", "a,b", ["linear", "tree"], 2),
        ("first_best", "a,b,c,d", ["simple"], 3),
    ],
)
def test_a_rehearsal_has_the_studys_classes_and_says_nothing(
    classes, features, rehearsed, columns, recwarn, capsys
):
    study = Study.of(outcome="y", treatment="d", covariates=features, policy_classes=classes)
    record = rehearse(study)
    assert [rule.policy_class for rule in record.policies] == rehearsed
    assert len(record.study["policy_features"]) == columns
    assert all(rule.in_sample.uniform for rule in record.policies)
    assert has_compiled()
    assert not recwarn.list
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("cache", [True, False])
def test_an_empty_or_absent_cache_is_noticed(cache, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(rehearsal, "upper_hull", numba.njit(cache=cache)(upper_hull.py_func))
    assert not has_compiled()
