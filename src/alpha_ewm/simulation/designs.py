"""The built-in designs. The first three are those of Fan, Qi & Xu."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

from alpha_ewm.common.arrays import Floats
from alpha_ewm.errors import InputError, did_you_mean
from alpha_ewm.simulation.demo import DEMO
from alpha_ewm.simulation.design import ModelDesign
from alpha_ewm.simulation.population import Earnings, Law, Normal

_COLUMNS = {"outcome": "y", "treatment": "a"}
_FOUR = ["x1", "x2", "x3", "x4"]


def _illustrative(people: pd.DataFrame) -> tuple[Law, Law]:
    x = people["x"].to_numpy()
    return Normal(20 + x, np.ones_like(x)), Normal(23 - 4 * x, 2 + 2 * x)


def _athey_wager(
    effect: Callable[[Floats, Floats], Floats | float],
) -> Callable[[pd.DataFrame], tuple[Law, Law]]:
    def laws(people: pd.DataFrame) -> tuple[Law, Law]:
        x1, x2, x3, x4 = people[_FOUR].to_numpy().T
        base, spread = 10 + np.maximum(x3 + x4, 0), np.ones(len(people))
        return Normal(base, spread), Normal(base + effect(x1, x2), spread)

    return laws


def _skewed(people: pd.DataFrame) -> tuple[Law, Law]:
    x1, x2 = people["x1"].to_numpy(), people["x2"].to_numpy()
    spread = np.ones(len(people))

    def earnings(idle: Floats, wage: Floats) -> Law:
        return Earnings((1 - idle) * wage, spread, idle)

    wage = 10 * np.exp(0.3 * x1 + 0.2 * x2)
    return (
        earnings(expit(-1.6 - 0.6 * x1), wage),
        earnings(expit(-1.7 + 0.2 * x1), wage * np.exp(0.25 * x2)),
    )


ILLUSTRATIVE = ModelDesign(
    name="illustrative",
    summary="one uniform covariate; treatment raises the mean for some and the risk for all",
    options=_COLUMNS | {"covariates": ["x"], "propensity": 0.5},
    dimension=1,
    covariates=lambda normals: pd.DataFrame(ndtr(normals), columns=["x"]),
    laws=_illustrative,
    propensity=lambda people: 0.5,
)
TAU1 = ModelDesign(
    name="tau1",
    summary="four normal covariates; the effect rises with x1 and x2",
    options=_COLUMNS | {"covariates": _FOUR, "propensity": 2 / 3},
    dimension=4,
    covariates=lambda normals: pd.DataFrame(normals, columns=_FOUR),
    laws=_athey_wager(lambda x1, x2: (np.maximum(x1, 0) + np.maximum(x2, 0) - 1) / 2),
    propensity=lambda people: 2 / 3,
)
TAU2 = replace(
    TAU1,
    name="tau2",
    summary="as tau1, but the effect has the sign of x1·x2, which no line follows",
    laws=_athey_wager(lambda x1, x2: np.sign(x1 * x2) / 2),
)
NO_EFFECT = replace(
    TAU1,
    name="no_effect",
    summary="as tau1, but treatment does nothing",
    laws=_athey_wager(lambda x1, x2: 0.0),
)
CONFOUNDED = replace(
    TAU1,
    name="confounded",
    summary="as tau1, but the better-off are treated more often, and the propensity is estimated",
    options=TAU1.options | {"propensity": "estimate"},
    propensity=lambda people: 0.1 + 0.8 * expit(people[_FOUR].to_numpy() @ [0.5, 0, 0.8, 0.8]),
)
CLUSTERED = replace(
    TAU1,
    name="clustered",
    summary="as tau1, but clusters of about 20 similar people are assigned together",
    options=TAU1.options | {"propensity": 0.5, "cluster": "cluster"},
    propensity=lambda people: 0.5,
    cluster_size=20,
    correlation=0.2,
)
SKEWED = ModelDesign(
    name="skewed",
    summary="log-normal earnings of which about 17% are zero",
    options=_COLUMNS | {"covariates": ["x1", "x2"], "propensity": 0.5},
    dimension=2,
    covariates=lambda normals: pd.DataFrame(normals, columns=["x1", "x2"]),
    laws=_skewed,
    propensity=lambda people: 0.5,
)

DESIGNS = {
    design.name: design
    for design in (ILLUSTRATIVE, TAU1, TAU2, NO_EFFECT, CONFOUNDED, CLUSTERED, SKEWED, DEMO)
}


def built_in_design(name: str) -> ModelDesign:
    if name not in DESIGNS:
        hint = did_you_mean(name, DESIGNS) or f" Choose from {', '.join(DESIGNS)}."
        raise InputError(f'unknown design "{name}".{hint}')
    return DESIGNS[name]
