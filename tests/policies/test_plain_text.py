import math
import re
from fractions import Fraction
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from alpha_ewm.data.encoding import build_features
from alpha_ewm.policies.highest import HighestRule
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


@pytest.mark.parametrize(
    ("terms", "cutoff", "text"),
    [
        ([(0, -0.02, {}), (1, 9, {})], -170, "2 × x is below 17,000 + 900 × z"),
        ([(0, 1, {}), (1, -3, {})], -4, "x + 4 is above 3 × z"),
        (
            [(1, 3, {}), (0, -0.001, {"fill": 2}), (2, 10, {"level": 1})],
            -1.2,
            'x is below 1,200 + 3,000 × z + (10,000 if k is "b"), where a missing x counts as 2',
        ),
    ],
)
def test_a_line_is_read_out_without_negative_totals(terms, cutoff, text):
    terms = [Term(feature=at, coefficient=weight, **rest) for at, weight, rest in terms]
    assert read_out(LinearRule(terms=terms, cutoff=cutoff), FEATURES.specs) == f"treat if {text}"


def total(words, person):
    def part(said):
        if asked := re.fullmatch(r'\((.+) if k is "(.)"\)', said):
            return part(asked[1]) * (person["k"] == asked[2])
        if " × " in said:
            return math.prod(map(part, said.split(" × ")))
        return Fraction(person.get(said, said.replace(",", "").replace("−", "-")))

    return sum(map(part, words.split(" + ")))


weights = st.sampled_from([-30, -2, -0.1, 0.3, 1, 7])
lines = st.builds(
    lambda x, z, k, cutoff: LinearRule(
        terms=[
            Term(feature=0, coefficient=x),
            Term(feature=1, coefficient=z),
            Term(feature=2, level=1, coefficient=k),
        ],
        cutoff=cutoff,
    ),
    *[weights] * 4,
)
COMPLETE = PEOPLE.notna().all(axis=1).to_numpy()


@given(lines)
def test_the_two_sums_treat_those_whom_the_line_treats(rule):
    text = read_out(rule, FEATURES.specs).removeprefix("treat if ")
    left, side, right = re.split(" is (above|below) ", text)
    gaps = [total(left, one) - total(right, one) for one in PEOPLE[COMPLETE].to_dict("records")]
    said = [gap > 0 if side == "above" else gap < 0 for gap in gaps]
    assert said == rule.assign(FEATURES.values[COMPLETE]).tolist(), text


@given(lines, lines)
def test_among_several_arms_the_most_points_win_and_none_is_negative(first, second):
    rule = HighestRule(
        arms=("a", "b", "c"), indices=(LinearRule(terms=(), cutoff=0), first, second)
    )
    text = read_out(rule, FEATURES.specs)
    sums = re.findall(r"has ([^;]+)", text)
    said = [np.argmax([total(s, one) for s in sums]) for one in PEOPLE[COMPLETE].to_dict("records")]
    assert "−" not in text
    assert said == rule.assign(FEATURES.values[COMPLETE]).tolist(), text
