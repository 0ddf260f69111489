import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from alpha_ewm.data.encoding import build_features
from alpha_ewm.policies.plain_text import read_out
from alpha_ewm.search.chooser import _plain
from alpha_ewm.search.constraints import budget_limits
from alpha_ewm.search.penalised_objective import PenalisedObjective
from alpha_ewm.solvers.factory import class_module
from alpha_ewm.study.option_groups import SolveOptions

ROWS = 1000


def people(seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "edu": rng.integers(7, 19, ROWS),
            "pay": rng.gamma(2, 3000, ROWS),
            "x": np.where(rng.random(ROWS) < 0.2, np.nan, rng.normal(size=ROWS)),
            "born": pd.Timestamp("1980-01-01")
            + pd.to_timedelta(rng.integers(7000, size=ROWS), "D"),
        }
    )


def made_plain(frame, reward, policy_class, budget=None, arm=np.arange(ROWS) % 2 == 0):  # noqa: B008
    features, limits = build_features(frame, list(frame)), budget_limits((ROWS,), budget)
    reward = np.asarray(reward, dtype=float)
    solver = class_module(policy_class).build_solver(features, SolveOptions(), limits)
    rule = solver.solve(reward[None], quick=True)[0].rule
    merit = PenalisedObjective(
        features, reward, limits, 0.01 * reward[reward > 0].sum(), np.array([arm, ~arm]), 20
    )
    plain = _plain(rule, merit)
    return read_out(plain, features.specs), merit, rule, plain


def test_a_line_loses_its_idle_terms_and_reads_as_points():
    frame = people()
    reward = 640 * frame["edu"] - frame["pay"] - 2000 + 20 * frame["x"].fillna(0)
    text, merit, _, plain = made_plain(frame, reward, "linear")
    assert plain.used() == {0, 1}
    assert all(len(f"{abs(term.coefficient):f}".strip("0.")) == 1 for term in plain.terms), text
    assert merit.reward @ plain.assign(merit.features.values) > 0.98 * reward.clip(0).sum()


def test_a_line_in_one_variable_is_a_round_cutoff():
    frame = people()
    assert made_plain(frame, 5012.3 - frame["pay"], "linear")[0] == "treat if pay < 5000"
    assert made_plain(frame, frame["edu"] - 11.5, "threshold")[0] == "treat if edu ≥ 12"
    days = (frame["born"] - pd.Timestamp("1990-01-20")).dt.days
    assert made_plain(frame, days, "tree")[0] == "treat if born is on or after 1990-01-01"


def test_a_sharp_cutoff_keeps_the_digits_that_it_needs():
    frame = people()
    assert made_plain(frame, np.sign(5470 - frame["pay"]), "tree")[0] == "treat if pay < 5500"


def test_a_split_that_buys_next_to_nothing_goes():
    frame = people()
    noise = np.random.default_rng(1).normal(size=ROWS)
    text, _, rule, _ = made_plain(frame, frame["edu"] - 12.5 + noise, "tree")
    assert rule.complexity() > 1
    assert text == "treat if edu ≥ 13"


def test_a_cutoff_that_only_finds_the_missing_says_so():
    frame = people()
    reward = np.select([frame["x"].isna(), frame["x"] == frame["x"].min()], [1, 0.2], -1)
    assert made_plain(frame, reward, "threshold")[0] == "treat if x is missing"
    assert made_plain(frame, -reward, "threshold")[0] == "treat if x is not missing"


def test_no_leaf_has_a_handful_of_rows_or_lacks_an_arm():
    frame = people()
    few = frame["pay"].rank() <= 10
    assert made_plain(frame, np.where(few, 100, -1), "tree")[3].used() == set()
    many = (frame["edu"] > 15).to_numpy()
    assert made_plain(frame, np.where(many, 1, -1), "tree", arm=many)[3].used() == set()


@settings(max_examples=20)
@given(
    st.integers(0, 999),
    st.sampled_from(["threshold", "tree", "linear"]),
    st.sampled_from([None, 0.15, 0.4]),
)
def test_a_plain_rule_keeps_the_budget_and_nearly_all_its_worth(seed, policy_class, budget):
    frame = people(seed)[["edu", "pay", "x"]]
    standard = ((frame - frame.mean()) / frame.std()).fillna(0.5).to_numpy()
    reward = standard @ np.random.default_rng(seed).normal(size=3) + np.abs(standard[:, 0]) - 0.7
    _, merit, rule, plain = made_plain(frame, reward, policy_class, budget)
    assert plain.assign(merit.features.values).mean() <= (budget or 1) + 1e-9
    assert merit(plain) >= merit(rule) - 2 * merit.price
