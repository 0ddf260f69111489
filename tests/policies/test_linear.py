import re
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from alpha_ewm.data.encoding import feature_values
from alpha_ewm.data.features import DesignMatrix
from alpha_ewm.policies.linear import LinearRule, Term
from alpha_ewm.solvers.linear.linear_search import build_solver
from alpha_ewm.study.option_groups import RuleOptions
from tests.solvers.cases import features_of, numbers

TERM = re.compile(r" ([+-]) (?:([\d.e+-]+)\*)?(\[.*?\]|days\(\w+\)|`.*?`|\w+)")


def follow(text, person):
    """What a reader with pen and paper makes of a printed rule."""
    rule, _, notes = text.removeprefix("treat if ").partition(", where ")
    total, sense, cutoff = rule.rsplit(" ", 2)
    fills = dict(re.findall(r"a missing (.+?) counts as ([^;]+)", notes))
    assert not TERM.sub("", f" + {total}")
    score = 0
    for sign, coefficient, label in TERM.findall(f" + {total}"):
        if label.startswith("["):
            name, state = label[1:-1].split(" is ")
            value = int(
                pd.isna(person[name]) if state == "missing" else person[name] == state[1:-1]
            )
        elif pd.isna(value := person[label.removeprefix("days(").strip("`)")]):
            value = fills[label]
        elif label.startswith("days("):
            value = (value - pd.Timestamp("1970-01-01")).days
        score += Fraction(sign + (coefficient or "1")) * Fraction(str(value))
    return score > Fraction(cutoff) if sense == ">" else score < Fraction(cutoff)


def people(rng, rows):
    days = pd.to_timedelta(rng.integers(900, size=rows), unit="D")
    return pd.DataFrame(
        {
            "grade": rng.integers(30, size=rows) / 10,
            "net-pay": np.where(rng.random(rows) < 0.2, np.nan, rng.integers(9000, size=rows)),
            "site": pd.Categorical(rng.choice(["north", "south", "east", None], size=rows)),
            "joined": pd.Timestamp("2019-01-01") + days,
        }
    )


@pytest.mark.parametrize("quick", [False, True])
@pytest.mark.parametrize("columns", [["grade"], ["grade", "joined"], ["net-pay", "site", "joined"]])
def test_the_printed_rule_assigns_as_the_saved_one(columns, quick):
    rng = np.random.default_rng(0)
    learning = people(rng, 80)[columns]
    frame = pd.concat([learning, people(rng, 150)[columns]], ignore_index=True)
    features = features_of(**learning)
    rewards = rng.normal(size=(8, 80))
    rewards -= rewards.mean(axis=1, keepdims=True)
    for solution in build_solver(features, RuleOptions(), None).solve(rewards, quick=quick):
        rule = LinearRule.model_validate_json(solution.rule.model_dump_json())
        values, _ = feature_values(frame, features.specs, rule.used())
        text = rule.describe(features.specs)
        by_hand = [follow(text, person) for person in frame.to_dict("records")]
        assert rule.assign(values).tolist() == by_hand


def test_a_person_on_the_boundary_is_judged_in_decimals():
    terms = (Term(feature=0, coefficient=3), Term(feature=1, coefficient=-1))
    values = np.array([[0.2, 0.1], [0.2, 0.09999999999999999], [1, 0]])
    assert 3 * 0.2 - 0.1 > 0.5
    assert LinearRule(terms=terms, cutoff=0.5).assign(values).tolist() == [False, True, True]


def test_coefficients_have_no_more_digits_than_the_people_need():
    edu, pay = np.random.default_rng(1).integers([8, 0], [19, 9000], size=(300, 2)).T
    features = features_of(edu=edu * 1.0, pay=pay * 1.0)
    reward = np.where(600.123 * edu - pay > 3001.7, 1.0, -1.0)
    (solution,) = build_solver(features, RuleOptions(), None).solve(reward[None])
    assert solution.rule.describe(features.specs) == "treat if 600*edu - pay > 3000"


@pytest.mark.parametrize(("reward", "text"), [(1, "treat everyone"), (-1, "treat no one")])
def test_a_constant_rule_uses_no_feature(reward, text):
    features = numbers(np.random.default_rng(2).normal(size=(20, 3)))
    (solution,) = build_solver(features, RuleOptions(), None).solve(np.full((1, 20), reward))
    assert solution.rule.describe(features.specs) == text
    assert (solution.rule.complexity(), solution.rule.used()) == (0, set())
    assert (solution.rule.assign(features.values) == (reward > 0)).all()


@pytest.mark.parametrize(
    "terms",
    [
        [{"feature": -1, "coefficient": 1}],
        [{"feature": 0, "coefficient": 0}],
        [{"feature": 0, "coefficient": float("nan")}],
        [{"feature": 0, "coefficient": 1, "level": 1, "missing": True}],
        [{"feature": 0, "coefficient": 1}, {"feature": 0, "coefficient": 2}],
        [{"feature": 0, "coefficient": 1, "power": 2}],
    ],
)
def test_a_faulty_saved_rule_is_refused(terms):
    with pytest.raises(ValidationError):
        LinearRule.model_validate({"terms": terms, "cutoff": 0})


def test_the_design_has_a_column_for_each_level_and_each_gap():
    features = features_of(pay=[1, np.nan, 5, 2], site=pd.Categorical(["a", "a", "b", None]))
    expected = [[1, 0, 0, 1, 0], [2, 1, 0, 1, 0], [5, 0, 1, 0, 0], [2, 0, 0, 0, 1]]
    assert DesignMatrix.of(features.specs).matrix(features.values).tolist() == expected
