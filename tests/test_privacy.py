"""Rare values are planted, and then sought in everything that a run writes."""

import os
import re
import stat
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import alpha_ewm
from alpha_ewm import AlphaEWMWarning
from alpha_ewm.policies.assigned_file import assign_file
from alpha_ewm.results.folder import File, publish
from tests.services import alpha_ewm as command
from tests.trials import estimate, learn, random_grid, trial

JOBS = ["clerk", "cook", "driver", "nurse"]
STUDY = """
data = "people.csv"
id = "person"
outcome = "y"
treatment = "d"
strata = "site"
trim = true
covariates = ["job", "income", "pension"]
groups = "faith"
alphas = [0.25, 1]
quantiles = [0.5]
policy_classes = ["linear", "tree"]
candidate = "answer"
folds = 2
bootstrap = 0
threads = 1
"""


def with_jobs(rows=600):
    frame, rng = trial(rows, effect=lambda x, z: 0), np.random.default_rng(1)
    frame["job"] = rng.choice(JOBS, rows)
    frame["y"] += frame["d"] * np.where(frame["job"].isin(JOBS[:2]), 3, -3)
    return frame


def planted():
    frame, rng = with_jobs(), np.random.default_rng(2)
    frame = frame.assign(person=[f"ONLYID{at}" for at in frame.index], pension=np.nan)
    frame = frame.assign(faith=rng.choice(["a", "b"], 600), site=rng.choice(["east", "west"], 600))
    frame["y"] = 1000 * frame["y"] + rng.random(600)
    frame["income"] = rng.lognormal(10, 1, 600)
    frame.loc[50:60, "income"] = np.nan
    frame.loc[0, ["job", "d", "y", "pension"]] = "ONLYBISHOP", 1, 987654.321987, 45678.912345
    frame.loc[1, ["faith", "income"]] = "ONLYJAIN", 7654321.987654
    frame.loc[2:3, ["site", "d"]] = "ONLYISLAND", 1
    # One person with many rows is still one person.
    frame.loc[10:24, ["person", "job", "faith"]] = "ONLYID10", "ONLYJUDGE", "ONLYDRUID"
    return frame


@pytest.mark.usefixtures("without_pixels")
def test_no_file_of_a_retrain_names_a_rare_value_or_holds_anyones_number(workplace, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(workplace / "config"))
    (frame := planted()).to_csv("people.csv", index=False)
    Path("study.toml").write_text(STUDY, "utf-8")
    outcome = command("retrain", "study.toml")
    assert outcome.status == 0, outcome.err
    numbers = {f"{one:.12g}"[:9] for one in frame[["y", "income", "pension"]].stack().dropna()}
    files = [*workplace.rglob("*"), *Path(os.environ["PREFECT_HOME"]).rglob("*")]
    files = [one for one in files if one.is_file() and one.name != "people.csv"]
    assert {"report.html", "mlflow.db", "profile.json", "policy.json"} <= {f.name for f in files}
    for file in files:
        content = file.read_bytes()
        assert not re.findall(rb"(?i)only(?:id\d|bishop|jain|island|judge|druid)", content), file
        found = {one[:9].decode() for one in re.findall(rb"\d{3,8}\.\d+", content)}
        assert not found & numbers, file


def test_a_policy_file_keeps_no_label_of_a_rare_category(tmp_path):
    frame = with_jobs()
    frame.loc[0, "job"] = "ONLYBISHOP"
    frame.astype({"job": "category"}).to_stata(path := tmp_path / "a.dta", write_index=False)
    policy = learn(path, covariates="job", alphas=1).answer()
    assert "ONLY" not in policy.to_json()
    codes = frame["job"].astype("category").cat.codes[1:].to_frame("job")
    assert policy.assign(codes).tolist() == frame["job"][1:].isin(JOBS[:2]).tolist()


@pytest.mark.parametrize("policy_class", ["tree", "linear"])
def test_rare_categories_are_learned_on_together_and_a_new_one_joins_them(policy_class, tmp_path):
    frame = with_jobs()
    is_rare = frame["job"] == "cook"
    frame.loc[is_rare, "job"] = [f"rare {at // 3}" for at in range(is_rare.sum())]
    results = learn(frame, covariates="job", alphas=1, policy_classes=policy_class)
    assert [text for text in results.record.warnings if 'one category, "(rare)"' in text]
    policy = alpha_ewm.load_policy(results.answer().save(tmp_path / "rule.json"))
    assert policy.features[0].levels == ("clerk", "driver", "nurse", "(rare)")
    with pytest.warns(AlphaEWMWarning, match="2 of 4 rows.*rare or new"):
        treat = policy.assign(pd.DataFrame({"job": ["rare 1", "pilot", "nurse", "clerk"]}))
    assert treat.tolist() == [1, 1, 0, 1]


@pytest.mark.parametrize("blanks", [0, 40])
@pytest.mark.parametrize("options", [{}, {"cluster": "school", "whole_clusters": True}], ids=str)
def test_a_lone_category_is_assigned_as_it_was_learned(blanks, options):
    frame = with_jobs().assign(school=np.arange(600) // 4)
    frame.loc[0, "job"], frame.loc[1:blanks, "job"] = "bishop", None
    results = estimate(frame, covariates="job", alphas=1, policy_classes="tree", **options)
    assert "bishop" not in results.policy().to_json()
    assert results.policy().assign(frame).mean() == results.record.policies[0].share_treated


def test_small_groups_are_reported_as_one_and_still_count_for_parity():
    frame = trial().assign(tribe=lambda rows: np.where(rows["x"] > 0, "large", "other"))
    frame.loc[:15, "tribe"] = np.repeat(["p", "q"], 8)
    [rule] = estimate(frame, alphas=1, groups="tribe", parity_gap=0.9).record.policies
    assert {one.group: one.rows for one in rule.groups}["(rare)"] == 16
    assert len(rule.groups) == 3


@pytest.mark.parametrize("ties", [False, True])
def test_a_published_quantile_keeps_its_order_and_is_an_outcome_only_if_many_share_it(ties):
    grid = random_grid(300, 0, ties=ties)
    values, counts = np.unique(grid.outcome, return_counts=True)
    published = np.array([*map(grid.anonymous, values)])
    assert (np.diff(published) >= 0).all()
    assert published[counts >= 10].tolist() == values[counts >= 10].tolist()
    assert not np.isin(published, values[counts < 10]).any()
    moved = np.searchsorted(values, published) - np.arange(len(values))
    assert np.abs(moved).max() <= 5


@pytest.mark.skipif(os.name == "nt", reason="there the folder decides who may read")
@pytest.mark.parametrize("mode", [0o600, 0o640])
def test_a_file_that_is_replaced_keeps_its_permissions(tmp_path, mode):
    policy = alpha_ewm.solve(pd.DataFrame({"x": [1, 2]}), [1, -1])
    (people := tmp_path / "people.csv").write_text("x\n1\n", "utf-8")
    writers = {
        "offers.csv": lambda out: assign_file(policy, people, out, overwrite=True),
        "rule.json": lambda out: policy.save(out, overwrite=True),
        "results.json": lambda out: publish(tmp_path, {out.name: File(b"{}")}, overwrite=True),
    }
    for name, write in writers.items():
        write(out := tmp_path / name)
        out.chmod(mode)
        write(out)
        assert stat.S_IMODE(out.stat().st_mode) == mode, name
