import re
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from alpha_ewm.data.encoding import build_features
from alpha_ewm.policies.linear import LinearRule, Term
from alpha_ewm.policies.plain_text import read_out
from alpha_ewm.policies.question import Question
from alpha_ewm.policies.tree import LeafNode, SplitNode, TreeRule

PEOPLE = pd.DataFrame(
    product([0, 1, 2, 3, np.nan], [0, 1, 2, 3], ["a", "b", "c", "d", None]), columns=["x", "z", "k"]
).astype({"k": "category"})
FEATURES = build_features(PEOPLE, ["x", "z", "k"])
YES, NO = LeafNode(treat=True), LeafNode(treat=False)


def below(feature, cutoff, yes, no, missing=False):
    return SplitNode(
        question=Question(feature=feature, cutoff=cutoff, missing=missing), yes=yes, no=no
    )


@pytest.mark.parametrize(
    ("root", "text"),
    [
        (below(1, 1, YES, below(0, 2, NO, YES, True)), "x ≥ 2 or z < 1"),
        (below(0, 3, below(0, 1, NO, YES), NO), "1 ≤ x < 3"),
        (below(0, 3, below(0, 1, NO, YES), NO, True), "1 ≤ x < 3 or is missing"),
        (below(0, 1, below(0, 1, NO, YES), NO, True), "x is missing"),
        (below(0, 2, below(1, 1, NO, YES), below(1, 3, NO, YES)), "z ≥ 3 or (x < 2 and z ≥ 1)"),
    ],
)
def test_a_tree_is_read_out_with_no_dead_clause(root, text):
    assert read_out(TreeRule(root=root), FEATURES.specs) == f"treat if {text}"


def as_read(text, person):
    """Follows the words as a reader would, from the innermost brackets out."""

    def claim(words):
        if words in ("True", "False"):
            return words == "True"
        name = re.search(r"\b[xzk]\b", words)[0]
        if pd.isna(value := person[name]):
            return words.endswith("is missing")
        if name == "k" and '"' in words:
            return (f'"{value}"' in words) != (" not " in words)
        low = re.search(r"(\d) ≤|≥ (\d)", words)
        high = re.search(r"< (\d)", words)
        within = (not low or value >= int(low[1] or low[2])) and (not high or value < int(high[1]))
        return within if low or high else "not missing" in words

    def clause(words):
        either = re.split(r" or (?!is missing)", words)
        return any(all(map(claim, re.split(r"(?<!known) and ", part))) for part in either)

    while "(" in text:
        text = re.sub(r"\(([^()]*)\)", lambda found: str(clause(found[1])), text)
    return clause(text.removeprefix("treat if ")) if " if " in text else text == "treat everyone"


questions = st.one_of(
    st.builds(Question, feature=st.integers(0, 1), cutoff=st.integers(1, 3), missing=st.booleans()),
    st.builds(
        Question,
        feature=st.just(2),
        levels=st.sets(st.integers(0, 3), min_size=1, max_size=3),
        missing=st.booleans(),
    ),
    st.builds(Question, feature=st.sampled_from([0, 2]), missing=st.just(True)),
)
trees = st.recursive(
    st.sampled_from([YES, NO]),
    lambda node: st.builds(SplitNode, question=questions, yes=node, no=node),
    max_leaves=7,
)


@given(trees)
def test_the_words_treat_those_whom_the_tree_treats(root):
    rule = TreeRule(root=root)
    text = read_out(rule, FEATURES.specs)
    said = [as_read(text, person) for person in PEOPLE.to_dict("records")]
    assert said == rule.assign(FEATURES.values).tolist(), text


def test_a_line_is_read_out_as_whole_points():
    terms = (
        Term(feature=1, coefficient=3),
        Term(feature=0, coefficient=-0.005, fill=2),
        Term(feature=2, level=1, coefficient=10),
    )
    assert read_out(LinearRule(terms=terms, cutoff=1200), FEATURES.specs) == (
        "treat if points exceed 1,200, counting +3 × z, "
        '−5 per 1,000 of x (2 if missing), +10 if k is "b"'
    )
    losses = LinearRule(terms=(terms[1], Term(feature=1, coefficient=-2)), cutoff=-4.5)
    assert read_out(losses, FEATURES.specs).startswith(
        "treat if points are below 4.5, counting +5 per"
    )
