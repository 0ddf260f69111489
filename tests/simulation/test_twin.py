import shutil

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from alpha_ewm import InputError, Study
from alpha_ewm.data.table import read_table
from alpha_ewm.simulation.cell import SimulationCell
from alpha_ewm.simulation.journal import plan_simulation
from alpha_ewm.simulation.trial import run_replication
from alpha_ewm.simulation.twin.builder import build_twin
from alpha_ewm.simulation.twin.margins import Margin
from alpha_ewm.simulation.twin.saved_twin import CONTROL, PEOPLE, PROPENSITY, TREATED, load_twin
from alpha_ewm.study.settings import ReadSettings
from alpha_ewm.study.simulation_options import SimulateOptions, TwinOptions

ROWS = 3000
SCORES = np.linspace(-3, 3, 2000)


def clinic():
    """Costs with a mass at zero. The ill are treated more often, and only they are helped."""
    rng = np.random.default_rng(0)
    illness, other = rng.standard_normal((2, ROWS))
    chance = np.where(illness > 0, 0.7, 0.3)
    treated = rng.random(ROWS) < chance
    cost = np.maximum(2 + illness - 1.5 * treated * (illness > 0) + rng.standard_normal(ROWS), 0)
    columns = {
        "illness": illness,
        "visits": np.where(
            rng.random(ROWS) < 0.2, np.nan, np.round(np.exp(0.5 * illness + 0.5 * other))
        ),
        "ward": np.where(illness + other > 1, "=acute $", rng.choice(["east", "west"], ROWS)),
        "since": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 900, ROWS), "D"),
    }
    return pd.DataFrame(
        columns | {"chance": chance, "care": treated * 1, "cost": cost, "w": 1 + 2 * (other > 0)}
    )


def train(folder, steps, **options):
    columns = {"outcome": "cost", "treatment": "care", "lower_is_better": True, "folds": 2}
    study = Study.of(covariates="illness,visits,ward,since", name="clinic", **columns | options)
    table = read_table(ReadSettings.of(study), clinic())
    return build_twin(table, study, TwinOptions(people=20_000, steps=steps), folder)


@pytest.fixture(scope="module")
def twin(tmp_path_factory):
    pytest.importorskip("jax")
    return train(tmp_path_factory.mktemp("twin"), steps=300)


@given(st.lists(st.integers(0, 6), min_size=1, max_size=30))
def test_point_masses_come_back_exactly(values):
    values = np.array(values, dtype=float)
    restored = Margin.of(values, np.ones(len(values))).restore(SCORES, SCORES)
    assert set(restored) == set(values)
    for value in set(values):
        assert (restored == value).mean() == pytest.approx((values == value).mean(), abs=2e-3)


def test_a_continuous_column_keeps_its_zeros_and_gets_new_values():
    values = np.maximum(np.random.default_rng(0).standard_normal(1000), 0)
    restored = Margin.of(values, np.ones(1000)).restore(SCORES, SCORES)
    assert (restored == 0).mean() == pytest.approx((values == 0).mean(), abs=2e-3)
    assert np.isin(restored[restored > 0], values).mean() < 0.01


def test_margins_of_every_kind_are_kept(twin):
    real, drawn = clinic(), load_twin(twin.folder).draw(20_000, seed=0)
    for share in (
        lambda frame: frame["cost"] == 0,
        lambda frame: frame["visits"].isna(),
        lambda frame: frame["ward"] == "=acute $",
        lambda frame: frame["since"] < "2021-01-01",
    ):
        assert share(drawn).mean() == pytest.approx(share(real).mean(), abs=0.015)
    assert (drawn["visits"].dropna() % 1 == 0).all()
    assert "share at =acute $" in (twin.folder / "margins.csv").read_text("utf-8")


def test_dependence_selection_and_who_is_helped_are_learned(twin):
    assert twin.correlations["real"].abs().max() > 0.7 > 0.2 > twin.correlation_gap
    people = load_twin(twin.folder).people
    ill, well = people[people["illness"] > 0.5], people[people["illness"] < -0.5]
    assert ill["care"].mean() > 0.6
    assert well["care"].mean() < 0.4
    assert (ill[TREATED] - ill[CONTROL]).mean() < -1
    assert abs((well[TREATED] - well[CONTROL]).mean()) < 0.4


def test_a_replication_on_the_twin_is_in_the_users_units(twin):
    cell = SimulationCell(twin.folder, 2000, {"alphas": [0.25], "policy_classes": ["threshold"]})
    (rule,) = run_replication(cell, 0)["rules"]
    assert rule["treat_none_true"] > rule["true_welfare"] > 2
    assert rule["gain_treat_none_true"] > 0
    assert abs(rule["held_out"] - rule["true_welfare"]) < 4 * rule["held_out_se"]
    assert [plan.cell.rows for plan in plan_simulation(SimulateOptions(twin=twin.folder))] == [ROWS]


def test_known_propensity_and_weights_are_honoured_and_poor_training_is_told(twin, tmp_path):
    hasty = train(tmp_path, steps=1, propensity="chance", weights="w", priorities="-w")
    assert "priorities" not in load_twin(tmp_path).options
    drawn, real = load_twin(tmp_path).draw(20_000, seed=0), clinic()
    shares = drawn.groupby(PROPENSITY)["care"].mean().to_dict()
    assert shares == pytest.approx({0.3: 0.3, 0.7: 0.7}, abs=0.02)
    acute = np.average(real["ward"] == "=acute $", weights=real["w"])
    assert (drawn["ward"] == "=acute $").mean() == pytest.approx(acute, abs=0.015)
    assert "equal weights" in hasty.card.notes[0]
    assert "Train it with more --steps" in hasty.card.notes[1]


def test_a_twin_is_neither_overwritten_nor_used_once_changed(twin, tmp_path):
    with pytest.raises(InputError, match="--overwrite"):
        train(twin.folder, steps=1)
    copy = shutil.copytree(twin.folder, tmp_path / "copy")
    pd.read_parquet(copy / PEOPLE).head(10).to_parquet(copy / PEOPLE)
    with pytest.raises(InputError, match="changed after it was saved"):
        load_twin(copy)
