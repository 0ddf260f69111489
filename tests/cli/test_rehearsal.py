import pytest

from alpha_ewm import Study
from alpha_ewm.cli.rehearsal import rehearse
from alpha_ewm.search.precompiling import has_compiled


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
