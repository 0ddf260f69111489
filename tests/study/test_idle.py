import pytest

from alpha_ewm import AlphaEWMWarning, Study, solve
from alpha_ewm.study.idle import idle_in_study, idle_warnings
from tests.trials import TRIAL, learn, trial

IDLE = {
    "tree_depth": 3,
    "min_leaf": 9,
    "max_features": 1,
    "network_width": 3,
    "search": "exact",
    "shrinkage": 0.5,
    "no_harm_tolerance": 0.1,
    "budget": 1,
    "attrition": "weight",
    "trim": True,
    "bootstrap": 50,
    "decimal": ",",
    "date_format": "%d/%m/%Y",
    "first_year": 1950,
    "categories": "spare",
    "blank_as_zero": "other",
    "numbers": "other",
    "overwrite": True,
    "cache_mb": 5,
    "promotion_risk": 0.1,
    "promotion_horizon": 4,
    "min_new_rows": 50,
    "candidate": "answer",
    "gate": "not_worse",
}
# These always act, or else are refused where they could not.
NEVER_IDLE = """take_up data name outcome treatment covariates treated control lower_is_better unit
propensity weights cluster strata id alphas policy_classes incumbents gini quantiles budget_curve
groups no_harm mean_floor score folds repeats level sensitivity seed threads missing_values
encoding delimiter header_row last_row sheet query checksum arms costs spend
policy_features priorities whole_clusters offers outcomes"""


def idle_in(results):
    return {text.split()[0] for text in results.record.warnings if "has no effect" in text}


@pytest.mark.parametrize(
    ("policy_class", "used"), [("simple", {"shrinkage"}), ("first_best", set())]
)
def test_an_option_that_is_warned_of_changes_no_figure(policy_class, used):
    frame = trial(400).assign(spare=1, other=2)
    idle = {name: value for name, value in IDLE.items() if name not in used}
    idle = idle if policy_class == "first_best" else idle | {"bootstrap": 0}
    plain, given = (learn(frame, policy_classes=policy_class, **options) for options in ({}, idle))
    assert idle_in(plain) == set()
    assert idle_in(given) == {name for name, value in idle.items() if value}
    for before, after in zip(plain.record.policies, given.record.policies, strict=True):
        assert (after.rule, after.held_out.gains) == (before.rule, before.held_out.gains)


def test_an_option_that_acts_is_not_warned_of():
    frame = trial(400).assign(x=lambda people: people["x"].astype(str).str.replace(".", ","))
    frame.loc[::9, "y"] = None
    acting = [
        "tree_depth",
        "min_leaf",
        "max_features",
        "search",
        "attrition",
        "bootstrap",
        "decimal",
    ]
    options = {name: IDLE[name] for name in acting} | {"bootstrap": 2}
    assert idle_in(learn(frame, policy_classes="linear,tree", folds=2, **options)) == set()


@pytest.mark.parametrize(("job", "idle"), [("learn", 2), ("run", 1), ("retrain", 0)])
def test_an_option_can_belong_to_one_command(job, idle):
    study = Study.of(**TRIAL, cache_mb=5, min_new_rows=50)
    assert len(list(idle_warnings(study, idle_in_study(study, job, (), False, True)))) == idle


def test_the_risk_of_a_false_promotion_belongs_to_the_default_gate():
    study = Study.of(**TRIAL, gate="not_worse", promotion_risk=0.1, min_new_rows=50)
    [warning] = idle_warnings(study, idle_in_study(study, "retrain", (), False, True))
    assert warning.startswith("promotion_risk has no effect")


def test_every_option_has_been_thought_of():
    assert {*IDLE, *NEVER_IDLE.split(), "parity_gap", "out", "dask"} == Study.model_fields.keys()


def test_solve_warns_in_the_same_words():
    with pytest.warns(AlphaEWMWarning, match="tree_depth has no effect"):
        solve(trial(50)[["x"]], range(50), "linear", tree_depth=3)
