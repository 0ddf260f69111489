import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

import alpha_ewm
from alpha_ewm.policies.policy_file import parse_policy
from alpha_ewm.policies.question import Question
from alpha_ewm.policies.tree import LeafNode, SplitNode, TreeRule
from tests.solvers.trees.naive import as_features, solve_tree

TREAT, LEAVE = LeafNode(treat=True), LeafNode(treat=False)


def below(cutoff, yes, no, missing=False):
    return SplitNode(question=Question(feature=0, cutoff=cutoff, missing=missing), yes=yes, no=no)


@pytest.mark.parametrize(("reward", "text"), [(1, "everyone"), (-1, "no one"), (0, "no one")])
def test_a_constant_rule_asks_nothing(reward, text):
    features = as_features(np.arange(10)[:, None])
    rule = solve_tree(features, np.full(10, reward)).rule
    assert (rule.describe(features.specs), rule.complexity(), rule.used()) == (
        f"treat {text}",
        0,
        set(),
    )


def test_the_leaves_part_the_rows_and_drop_implied_conditions():
    features = as_features(np.arange(10)[:, None])
    rule = TreeRule(root=below(6, below(3, LEAVE, TREAT), LEAVE))
    leaves = rule.segments(features.values, features.specs)
    assert [(leaf.condition, leaf.treat, leaf.rows.sum()) for leaf in leaves] == [
        ("x0 < 3", False, 3),
        ("x0 < 6 and x0 ≥ 3", True, 3),
        ("x0 ≥ 6", False, 4),
    ]


def test_a_condition_that_keeps_out_the_missing_is_not_dropped():
    features = as_features([[1], [np.nan]])
    rule = TreeRule(root=below(6, below(3, TREAT, LEAVE, missing=True), LEAVE))
    assert rule.describe(features.specs) == "treat if x0 < 6 and (x0 < 3 or is missing)"


def test_a_split_without_both_branches_is_refused():
    with pytest.raises(ValidationError):
        TreeRule.model_validate({"root": {"question": {"feature": 0, "cutoff": 1}, "yes": TREAT}})


def test_a_tree_on_a_frame_reads_naturally_and_survives_its_file():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "site": rng.choice(list("abcde"), 300, p=[0.4, 0.15, 0.15, 0.15, 0.15]),
            "income": np.where(rng.random(300) < 0.3, np.nan, rng.normal(size=300)),
        }
    )
    planted = frame.site.isin(["a", "d"]) & frame.income.isna()
    policy = parse_policy(alpha_ewm.solve(frame, 2 * planted - 1, "tree").to_json())
    assert policy.text == 'treat if site is one of "a", "d" and income is missing'
    assert np.array_equal(policy.assign(frame[["income", "site"]]), planted)
    with pytest.warns(alpha_ewm.AlphaEWMWarning, match="never saw"):
        assert policy.assign(pd.DataFrame({"site": ["z"], "income": [np.nan]})).tolist() == [1]
