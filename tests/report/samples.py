"""Small studies and samples, and names that could be mistaken for markup."""

import numpy as np

import alpha_ewm
from alpha_ewm import Study
from alpha_ewm.data.features import Factor, Feature, Features
from alpha_ewm.data.sample import DataSummary, Sample
from alpha_ewm.simulation.demo import DEMO_OPTIONS, demo_frame
from alpha_ewm.study.settings import Roles

SCRIPT = "<script>alert(1)</script>"
MATHS = "$x_1$"
FORMULA = "=1+1"
INCUMBENT = "_../old\\rule"
LONG = "household_characteristic_measured_at_the_baseline_survey"


def learn_demo(frame=None, **options):
    quick = {"policy_classes": ["threshold"], "folds": 2, "bootstrap": 0}
    frame = demo_frame(2000) if frame is None else frame
    return alpha_ewm.learn(frame, **DEMO_OPTIONS | quick | options)


def features(levels=(), **columns):
    """A column named "site" is a category with the given levels."""
    specs = tuple(
        Feature(
            name=name,
            kind="category" if name == "site" else "number",
            factors=(Factor(column=name),),
            levels=levels if name == "site" else (),
            low=np.nanmin(values),
            high=np.nanmax(values),
            fill=0,
            has_missing=bool(np.isnan(values).any()),
        )
        for name, values in columns.items()
    )
    return Features(specs, np.column_stack(list(columns.values())).astype(float))


def sample(outcome, treated, covariates, weights=None):
    rows = len(outcome)
    return Sample(
        roles=Roles.of(Study.of(outcome="y", treatment="d", covariates="x")),
        outcome=np.asarray(outcome, dtype=float),
        arm=np.asarray(treated, dtype=np.int8),
        weights=np.ones(rows) if weights is None else weights / weights.mean(),
        clusters=None,
        observed=np.ones(rows, dtype=bool),
        covariates=covariates,
        features=covariates,
        incumbents={},
        groups=None,
        rows=np.arange(rows),
        summary=DataSummary(source="arrays", digest="", rows_read=rows, rows_used=rows),
    )
