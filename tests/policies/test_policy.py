import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from alpha_ewm import AlphaEWMWarning, InputError, load_policy
from alpha_ewm.policies.assigned_file import assign_file
from alpha_ewm.policies.policy_file import parse_policy
from alpha_ewm.policies.registry import POLICY_CLASSES
from tests.trials import learn, trial

SPLITTING = [name for name in POLICY_CLASSES if name != "simple"]


@pytest.fixture(scope="module")
def frame():
    frame = trial(900, effect=lambda x, z: 4 * np.sign(x))
    frame["site"] = np.where(frame["x"] > 0, np.where(frame["z"] > 0, "north", "east"), "south")
    frame.loc[frame.index % 9 == 0, "z"] = np.nan
    return frame.drop(columns="x").assign(person=frame.index.map("{:04}".format))


@pytest.fixture(scope="module")
def results(frame):
    options = {"covariates": "site,z", "alphas": [0.5], "folds": 2}
    return learn(frame, policy_classes=list(POLICY_CLASSES), **options)


@pytest.mark.parametrize("policy_class", POLICY_CLASSES)
def test_a_saved_policy_assigns_as_before(frame, results, policy_class, tmp_path):
    policy = results.policy(alpha=0.5, policy_class=policy_class)
    loaded = load_policy(policy.save(tmp_path / "policy.json"))
    treat = loaded.assign(frame[frame.columns[::-1]])
    assert loaded == policy
    assert treat.tolist() == policy.assign(frame).tolist()
    entry = next(one for one in results.record.policies if one.name == policy.name)
    assert treat.mean() == pytest.approx(entry.share_treated)
    assert policy_class == "simple" or (treat == (frame["site"] != "south")).mean() > 0.93


@pytest.mark.parametrize("policy_class", SPLITTING)
def test_a_missing_column_is_named_and_an_unseen_category_counted(frame, results, policy_class):
    policy = results.policy(alpha=0.5, policy_class=policy_class)
    with pytest.raises(InputError, match='"site"'):
        policy.assign(frame.drop(columns="site"))
    with pytest.warns(AlphaEWMWarning, match="3 of 3 rows.*site"):
        unseen = policy.assign(frame.head(3).assign(site="moon"))
    assert unseen.tolist() == policy.assign(frame.head(3).assign(site="south")).tolist()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:-40], "damaged"),
        (lambda text: "[1]", "not a policy file"),
        (lambda text: text.replace('"format": 3', '"format": 4'), "Upgrade"),
        (lambda text: text.replace("north", "south"), "changed after it was saved"),
    ],
)
def test_a_damaged_file_is_refused(results, damage, message):
    with pytest.raises(InputError, match=message):
        parse_policy(damage(results.policy(alpha=0.5, policy_class="tree").to_json()))


def test_a_file_that_was_only_tidied_still_loads(results):
    policy = results.policy(alpha=0.5, policy_class="linear")
    assert parse_policy(json.dumps(json.loads(policy.to_json()), sort_keys=True)) == policy


def test_the_studys_missing_codes_travel_with_the_policy(tmp_path):
    frame = trial()
    frame.loc[frame["x"] > 1, "x"] = -99
    policy = parse_policy(learn(frame, missing_values="-99").policy(alpha=1).to_json())
    people = pd.DataFrame({"x": [-99, -2, 0.5]})
    assert policy.assign(people).tolist() == [1, 0, 1]
    people.to_csv(tmp_path / "people.csv", index=False)
    assert assign_file(policy, tmp_path / "people.csv", tmp_path / "out.csv").treated == 2


def test_saving_never_overwrites_unasked(results, tmp_path):
    path = results.policies["treat_all"].save(tmp_path / "policy.json")
    with pytest.raises(InputError, match="overwrite"):
        results.policies["treat_none"].save(path)
    assert load_policy(path).name == "treat_all"


def test_a_lottery_follows_the_person_and_not_the_row(frame):
    results = learn(frame, covariates="site,z", budget=0.3, id="person")
    lottery = parse_policy(results.policies["lottery"].to_json())
    people = pd.DataFrame({"person": [f"{number:05}" for number in range(5000)]})
    treat = lottery.assign(people)
    assert treat.mean() == pytest.approx(0.3, abs=0.025)
    assert lottery.assign(people[::-1].reset_index(drop=True)).tolist() == treat[::-1].tolist()


def test_applying_a_policy_needs_none_of_the_learning_libraries(frame, results, tmp_path):
    frame.to_csv(tmp_path / "people.csv")
    for policy in results.policies.values():
        policy.save(tmp_path / f"{policy.name}.json")
    script = (
        "import glob, sys, pandas, alpha_ewm\n"
        "for path in glob.glob('*.json'):\n"
        "    alpha_ewm.load_policy(path).assign(pandas.read_csv('people.csv'))\n"
        "print({'numba', 'lightgbm', 'sklearn', 'scipy', 'mlflow'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert done.stdout.strip() == b"set()", done.stderr


def test_a_path_that_cannot_hold_a_policy_is_refused(results, tmp_path):
    for path in (tmp_path, tmp_path / "absent" / "policy.json", None):
        with pytest.raises(InputError):
            results.policies["treat_all"].save(path, overwrite=True)
        with pytest.raises(InputError):
            load_policy(path)
    assert list(tmp_path.iterdir()) == []


def test_baselines_do_not_guess_at_a_shared_ticket_or_a_blank_decision():
    policies = learn(trial(300).assign(current=1), budget=0.3, incumbents="current").policies
    with pytest.raises(InputError, match="share a ticket"):
        policies["lottery"].assign(pd.DataFrame({"x": [1, 2]}, index=[0, 0]))
    with pytest.raises(InputError, match="it is missing"):
        policies["current"].assign(pd.DataFrame({"current": [1, None]}))
