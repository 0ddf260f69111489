"""Small valid studies, for tests to break in one way each."""

import numpy as np
import pandas as pd

from alpha_ewm.checks.drift import drift_requirements
from alpha_ewm.checks.overlap import Chances, overlap_requirements
from alpha_ewm.checks.requirement import run_checks
from alpha_ewm.checks.suite import sample_requirements
from alpha_ewm.data.folds import split_folds
from alpha_ewm.data.sample_builder import build_sample
from alpha_ewm.data.table import read_table
from alpha_ewm.study import Study
from alpha_ewm.study.settings import CheckSettings, FoldSettings, ReadSettings, SampleSettings

OPTIONS = {"outcome": "y", "treatment": "d", "covariates": "age,income,region", "alphas": "0.25,1"}


def trial(rows=600, seed=0, share=0.5, clusters=None, effect=2.0):
    """A lottery among people, or among the schools that they share if `clusters` is given."""
    rng = np.random.default_rng(seed)
    school = rng.integers(clusters, size=rows) if clusters else np.arange(rows)
    treated = (rng.random(clusters or rows) < share)[school]
    shared = rng.normal(size=clusters or rows)[school]
    age = rng.integers(18, 65, rows)
    return pd.DataFrame(
        {
            "y": 20 + age / 20 + effect * treated + 2 * shared + 2 * rng.normal(size=rows),
            "d": treated.astype(int),
            "age": age,
            "income": np.exp(9 + 0.6 * shared + 0.6 * rng.normal(size=rows)),
            "region": rng.choice(["north", "south", "west"], rows),
            "school": school,
        }
    )


def prepare(frame, **options):
    study = Study.of(**OPTIONS | options)
    return build_sample(read_table(ReadSettings.of(study), frame), SampleSettings.of(study)), study


def sample_of(frame, **options):
    return prepare(frame, **options)[0]


def folds_of(sample, study):
    return split_folds(sample, FoldSettings.of(study))


def of_sample(sample, study):
    return sample_requirements(sample, folds_of(sample, study), CheckSettings.of(study))


def of_overlap(sample, propensity, study):
    return overlap_requirements(
        sample, folds_of(sample, study), Chances(propensity), CheckSettings.of(study)
    )


def checked(frame, **options):
    return run_checks(of_sample(*prepare(frame, **options)))


def check_overlap(sample, propensity, study):
    return run_checks(of_overlap(sample, propensity, study))


def check_drift(sample, accepted):
    return run_checks(drift_requirements(sample, accepted))


def failed(checks, severity=None):
    """The message of each failed check, by name."""
    return {c.name: c.message for c in checks if not c.passed and severity in (None, c.severity)}
