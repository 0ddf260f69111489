"""A whole study, and its offers, come out the same from R, Polars and Arrow as from CSV."""

from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import alpha_ewm
from alpha_ewm.api.jobs import study_of
from alpha_ewm.nuisances.models import DEFAULT_MODELS
from alpha_ewm.pipeline.steps import read_sample
from alpha_ewm.policies.assigned_file import assign_file
from alpha_ewm.policies.lottery import LotteryRule
from tests.data.reading.helpers import ARROW_FORMS, R_FILES

pytestmark = pytest.mark.filterwarnings("ignore::alpha_ewm.AlphaEWMWarning")

CSV, RDS = R_FILES / "people.csv", R_FILES / "people.rds"
STUDY = {"outcome": "earnings", "treatment": "offered", "covariates": "age,owner,joined,district"}
ARMS = {"treatment": "arm", "arms": ["none", "cash", "class"]}
DESIGNS = {
    "weights": {"weights": "weight", "id": "person", "propensity": "2/3"},
    "clusters in strata": {"cluster": "village", "strata": "district", "attrition": "weight"},
    "all with arms": ARMS | {"weights": "weight", "cluster": "village", "strata": "district"},
}
QUICK = {"alphas": [1], "bootstrap": 0, "folds": 2, "threads": 1, "budget": 0.3}


def tables():
    """The people of the two files, with the types that Polars gives them."""
    types = {"district": pl.Categorical, "arm": pl.Enum(ARMS["arms"])}
    table = pa.table(pl.read_csv(CSV, try_parse_dates=True, schema_overrides=types))
    return {form: convert(table) for form, convert in ARROW_FORMS.items()}


@pytest.mark.parametrize("design", DESIGNS)
def test_every_source_gives_the_same_sample(design):
    def content(data):
        sample = read_sample(*study_of(data, None, STUDY | DESIGNS[design], DEFAULT_MODELS))
        arrays = ("outcome", "observed", "arm", "weights", "blocks", "propensity", "rows", "ids")
        summary = sample.summary.model_dump(exclude={"source", "columns"})
        own = [getattr(sample, name) for name in arrays]
        return [summary, sample.covariates.specs, sample.covariates.values, *own]

    expected = content(CSV)
    for form, data in ({"r": RDS} | tables()).items():
        np.testing.assert_equal(content(data), expected, form)


@pytest.fixture(scope="module")
def learned():
    return alpha_ewm.learn(RDS, **STUDY | QUICK | DESIGNS["all with arms"], id="person")


def test_a_lazy_frame_learns_and_evaluates_as_an_r_file_does(learned):
    options = STUDY | QUICK | DESIGNS["all with arms"] | {"id": "person"}
    again = alpha_ewm.learn(tables()["lazy"], **options)
    assert again.record.answers == learned.record.answers
    assert again.ranking().rule == learned.ranking().rule
    rule = alpha_ewm.solve(pd.DataFrame({"age": [20, 40]}), [1, -1], "threshold")
    options = STUDY | DESIGNS["weights"] | {"alphas": [1], "folds": 2, "score": "ipw"}
    one, other = (alpha_ewm.evaluate(rule, data, **options) for data in (RDS, tables()["stream"]))
    assert one.record.baselines == other.record.baselines


@pytest.mark.parametrize("limit", [{}, {"slots": 100}, {"slots": 100, "explore": 0.05, "seed": 1}])
def test_the_same_people_get_the_offers(learned, tmp_path, limit):
    card = learned.ranking()
    expected = card.offers(pd.read_csv(CSV), **limit)
    assert 0 < expected["treat"].astype(bool).sum() < len(expected)
    for form, table in tables().items():
        assert card.offers(table, **limit).equals(expected), form
    written = pd.read_parquet(assign_file(card, RDS, tmp_path / "out.parquet", **limit).out)
    for name in {"treat", "rank", "points", "chance", "batch"} & {*expected}:
        assert written[name].tolist() == expected[name].tolist(), name


def test_a_lottery_follows_long_ids_in_any_order(learned, tmp_path):
    lottery = replace(learned.ranking(), rule=LotteryRule(share=0.5, seed=3, id="person"))
    expected = pd.read_csv(assign_file(lottery, CSV, tmp_path / "a.csv").out)["treat"].tolist()
    assert (
        pd.read_csv(assign_file(lottery, RDS, tmp_path / "b.csv").out)["treat"].tolist() == expected
    )
    assert lottery.assign(tables()["polars"].reverse())[::-1].tolist() == expected


def test_row_names_do_not_break_ties(tmp_path):
    rule = alpha_ewm.solve(pd.DataFrame({"age": [20, 40]}), [1, -1], "threshold")
    written = pd.read_csv(assign_file(rule, RDS, tmp_path / "out.csv", slots=30).out)
    assert written["rowname"].tolist()[:2] == [2, 4]
    assert written["treat"].tolist() == rule.assign(tables()["polars"], slots=30).tolist()
