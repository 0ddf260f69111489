import subprocess
import sys

import numpy as np
import pytest

from alpha_ewm.evaluation.details import SMALLEST_CELL
from alpha_ewm.simulation.demo import demo_frame
from tests.report.samples import learn_demo


def test_distributions_are_held_out_and_agree_with_the_headline(results):
    details = results.record.details
    curves = {
        one.name: dict(zip(details.shares, one.welfare, strict=True))
        for one in details.distributions
    }
    for rule in results.record.policies:
        assert curves[rule.name][rule.alpha] == pytest.approx(rule.held_out.welfare)
    assert any(rule.held_out.welfare != rule.in_sample.welfare for rule in results.record.policies)


def test_lower_is_better_mirrors_the_distributions_and_keeps_the_worst_off(results):
    frame = demo_frame(2000).assign(earnings=lambda frame: -frame["earnings"])
    mirrored = learn_demo(frame, alphas=[0.25, 0.5, 1], lower_is_better=True).record.details
    details = results.record.details
    assert mirrored.worst_off == details.worst_off
    for high, low in zip(details.distributions, mirrored.distributions, strict=True):
        assert np.negative(low.cutoffs + low.welfare) == pytest.approx(high.cutoffs + high.welfare)


def test_agreement_is_the_weighted_share_assigned_alike():
    frame = demo_frame(1000).assign(weight=lambda frame: frame["schooling"] ** 3)
    weighted = learn_demo(frame, alphas=[0.1, 1], weights="weight")
    first, second = (weighted.policy(alpha).assign(frame) for alpha in (0.1, 1))
    expected = np.average(first == second, weights=frame["weight"])
    assert weighted.record.details.agreement[0].shares[0][1] == pytest.approx(expected)
    assert expected != pytest.approx((first == second).mean())


def test_a_tree_diagram_has_the_leaves_of_its_rule(awkward):
    def leaves(node):
        return [leaf for child in node.children for leaf in leaves(child)] or [node]

    (rule,) = awkward.record.policies
    drawn = leaves(awkward.record.details.trees[rule.name])
    assert [leaf.treat for leaf in drawn] == [leaf.treat for leaf in rule.leaves]
    assert [leaf.share for leaf in drawn] == pytest.approx([leaf.share for leaf in rule.leaves])


def test_regions_account_for_every_row_and_show_no_small_cell(awkward):
    for region in awkward.record.details.regions:
        assert min(region.rows) >= SMALLEST_CELL
        assert sum(region.rows) + region.rows_withheld == awkward.record.data.rows_used


def test_learning_does_not_pay_for_the_drawing_libraries():
    code = (
        "import sys, alpha_ewm.api.jobs;sys.exit(bool({'matplotlib', 'jinja2'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_small_study_is_described_in_fewer_steps():
    small = learn_demo(demo_frame(250), alphas=[0.5])
    assert small.record.details.shares[:2] == (0.1, 0.2)
