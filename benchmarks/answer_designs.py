"""The designs on which answers are judged. The method was tuned on `TUNING` alone.

A design gives each person's outcome from their covariates, the arm times the design's strength, a
standard normal draw and a uniform one. Each strength is set so that the paper's tree gets about 40%
of the attainable gain at α = 0.25 on 1,500 rows.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri
from scipy.stats import qmc

from alpha_ewm.simulation.population import Population

DATA = Path(os.environ.get("ALPHA_EWM_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
PEOPLE, DRAWS = 2**13, 55
CHANCES = ("design", "logged", "few-controls")


@dataclass(frozen=True, eq=False)
class Lattice(Population):
    """Each person's outcomes, people × draws, at evenly spread draws."""

    control: np.ndarray
    treated: np.ndarray

    def tail(self, treat, alpha):
        outcomes = np.where(treat[:, None], self.treated, self.control).ravel()
        if alpha == 1:
            return np.inf, float(outcomes.mean())
        outcomes.partition(rank := int(alpha * len(outcomes)))
        return float(outcomes[rank]), float(outcomes[:rank].mean())

    def rewards(self, cutoff):
        return (np.minimum(self.treated, cutoff) - np.minimum(self.control, cutoff)).mean(axis=1)


class Columns:
    """A frame's columns as attributes that broadcast over the draws."""

    def __init__(self, frame):
        self.frame = frame

    def __getattr__(self, name):
        return self.frame[name].to_numpy()[:, None]


@dataclass(frozen=True, eq=False)
class Design:
    name: str
    covariates: Callable[[np.ndarray], pd.DataFrame]
    """People, from rows of `dimension` uniform draws."""
    dimension: int
    outcome: Callable
    strength: float
    propensity: float = 0.5

    def draw(self, rows, seed, chances="design"):
        """`chances` is one of `CHANCES`. They stand in the column `chance`."""
        rng = np.random.default_rng([seed, *self.name.encode()])
        frame = self.covariates(rng.random((rows, self.dimension)))
        chance = np.full(rows, 0.98 if chances == "few-controls" else self.propensity)
        if chances == "logged":
            # After a trial, places go by the first covariate, with a lottery at the margin.
            rank = frame.iloc[:, 0].rank(pct=True).to_numpy()
            chance[rows // 2 :] = (0.02 + 0.96 * expit((0.3 - rank) / 0.05))[rows // 2 :]
        treated = rng.random((rows, 1)) < chance[:, None]
        luck = rng.normal(size=(rows, 1)), rng.random((rows, 1))
        outcome = self.outcome(Columns(frame), self.strength * treated, *luck)
        return frame.assign(d=treated[:, 0] * 1, y=outcome[:, 0], chance=chance)

    @property
    def options(self):
        columns = list(self.population.people)
        return {"outcome": "y", "treatment": "d", "covariates": columns} | {
            "propensity": self.propensity
        }

    @cached_property
    def population(self):
        points = qmc.Sobol(self.dimension + 2, bits=52, rng=0).random(PEOPLE)
        people, steps = self.covariates(points[:, 2:]), np.arange(DRAWS) / DRAWS
        luck = ndtri((points[:, :1] + steps) % 1), (points[:, 1:2] + 34 * steps) % 1
        arms = (self.outcome(Columns(people), dose, *luck) for dose in (0.0, self.strength))
        return Lattice(people, *arms)


def _named(values):
    return pd.DataFrame(values, columns=[f"x{at + 1}" for at in range(values.shape[1])])


def normal(draws):
    return _named(ndtri(draws))


def uniform(draws):
    return _named(2 * draws - 1)


def correlated(draws):
    normals = ndtri(draws)
    return _named(0.6 * normals[:, :1] + 0.8 * normals[:, 1:])


def real(file, columns, **how):
    @cache
    def table():
        frame = pd.read_csv(DATA / file, **how)[columns.split()]
        frame.columns = frame.columns.str.replace(".", "_")
        return frame.astype(dict.fromkeys(frame.select_dtypes("str"), "category"))

    return lambda draws: (
        table().take((draws[:, 0] * len(table())).astype(int)).reset_index(drop=True)
    )


JTPA = real("jtpa_full.csv", "age sex prevearn married hsorged black hispanic afdc site")
ACTG = real(
    "ACTG175.txt",
    "age wtkg hemo homo drugs karnof preanti race gender symptom cd40 cd80",
    sep=r"\s+",
)


def step(x, s, e, u):
    return x.x2 + 0.4 * x.x3**2 + s * np.where(x.x1 > 0.3, 1.2, -0.8) + e


def slopes(x, s, e, u):
    return 0.5 * x.x1 + np.sin(x.x4) + s * (0.75 * x.x1 + 0.55 * x.x2 - 0.4 * x.x3) + e


def spread(x, s, e, u):
    return 0.6 * x.x3 + 0.3 * s * x.x2 + np.exp(s * np.tanh(2 * x.x1)) * e


def shocks(x, s, e, u):
    return 0.5 * x.x2 + e - 4 * (u < expit(-2.5 - 3 * s * np.clip(x.x1, -1, 1)))


def product(x, s, e, u):
    return np.maximum(x.x3 + x.x4, 0) + s * x.x1 * x.x2 + e


def earnings(x, s, e, u):
    works = u > expit(-1.9 - 0.5 * x.x3 - 2 * s * x.x1)
    return works * np.exp(0.4 * x.x3 + 0.2 * x.x4 + 0.6 * s * x.x2 + 0.8 * e)


def idle_box(x, s, e, u):
    box = (x.x1 > -0.4) & (x.x2 < 0.5)
    return 0.4 * (x.x3 + x.x4 - x.x5 + x.x1) + s * (2 * box - 0.95) + e


def sites(x, s, e, u):
    site = x.frame["site"].cat.codes.to_numpy()[:, None]
    level = 0.5 * np.log1p(x.prevearn / 2000) + 0.4 * x.sex + 0.3 * x.hsorged + 0.2 * np.cos(site)
    return level + s * (0.7 * np.sin(2 * site) + np.where(x.age < 30, 0.7, -0.6)) + e


def two_tails(x, s, e, u):
    """Treatment moves the lowest draws by one covariate, and the highest by another."""
    return 0.4 * x.x3 + e + s * (2 * x.x1 * expit(-4 * (e + 0.5)) + 2 * x.x2 * expit(4 * (e - 0.5)))


def hinges(x, s, e, u):
    effect = np.maximum(x.x1, 0) + np.maximum(x.x2, 0) - 0.8
    return x.x1 * x.x5 / 2 + np.abs(x.x3) + 0.5 * x.x4 + s * effect + e


def band(x, s, e, u):
    heavy = e * (1 + 1.5 * (u < 0.1))
    return 1.5 * x.x2 + (x.x3 > 0) + s * np.where(np.abs(x.x1 - 0.1) < 0.5, 1, -1) + heavy


def risky_gain(x, s, e, u):
    return x.x1 + x.x4 + s * (0.5 - 1.5 * x.x1) + (1 + s * (0.5 + 0.5 * x.x1 + x.x2)) * e


def insurance(x, s, e, u):
    shock = u < 0.12 * np.exp(-3 * s * (x.x1 + x.x2 > 0))
    return 0.3 * x.x3 + 0.3 * x.x1 + e - 5 * shock - 0.7 * s


def checker(x, s, e, u):
    return 0.7 * x.x3 + 0.5 * x.x1 + s * (np.sign((x.x1 - 0.3) * (x.x2 + 0.2)) - 0.15) + e


def spending(x, s, e, u):
    effect = s * (np.where(x.x1 > 0, 1, -0.7) + 0.4 * x.x2)
    return np.maximum(np.exp(0.7 * (0.5 * x.x3 + 0.4 * x.x1 + effect + e)) - 0.4, 0)


def idle_slopes(x, s, e, u):
    return 0.6 * x.x7 + 0.4 * x.x8 * x.x9 + 0.3 * x.x1 + s * (x.x1 - 0.6 * x.x2) + e


def patients(x, s, e, u):
    effect = np.tanh((340 - x.cd40) / 100) + 0.8 * (x.preanti == 0) - 0.35
    return x.cd40 / 150 - 0.3 * x.symptom + x.karnof / 30 + s * effect + (0.6 + x.cd40 / 900) * e


def floor(x, s, e, u):
    """Treatment makes up part of what a person of one kind falls short by, and costs everyone."""
    plain = 0.5 * x.x3 + e
    return plain + s * (2.5 * (x.x1 < 0.2) * np.maximum(-0.3 - plain, 0) - 0.5)


def relapse(x, s, e, u):
    """Treatment guards the frail against a rare setback, and exposes the rest to one."""
    risk = expit(-2.3 + 0.3 * x.x1 - 3 * s * np.tanh(3 * (x.x1 - 0.1)))
    return 0.7 * x.x2 + 0.3 * np.abs(x.x3) + e - (3 + x.x4**2) * (u < risk)


def hedge(x, s, e, u):
    """Treatment changes only the lower half of the draws."""
    return 0.5 * x.x1 + x.x3 * x.x4 + e + s * np.minimum(e, 0) * np.where(x.x2 > 0.1, 1, -0.8)


def saddle(x, s, e, u):
    """The control arm carries half of the effect, with the sign turned."""
    return x.x1 + 0.5 * x.x4 + (s - 0.15) * 3 * x.x2 * x.x3 + e


def same_for_all(x, s, e, u):
    return x.x1 + 0.5 * x.x2**2 + s + e


def scaled_for_all(x, s, e, u):
    return (u > 0.12) * np.exp(0.5 * x.x1 + 0.3 * x.x2 + s + 0.7 * e)


TUNING = [
    Design("step", normal, 6, step, 0.26),
    Design("slopes", normal, 6, slopes, 0.45),
    Design("spread", normal, 6, spread, 0.22),
    Design("shocks", normal, 5, shocks, 0.3),
    Design("product", normal, 6, product, 0.31),
    Design("earnings", normal, 5, earnings, 0.28),
    Design("box among 30", normal, 30, idle_box, 0.48),
    Design("JTPA sites", JTPA, 1, sites, 0.32, propensity=2 / 3),
    Design("two tails", normal, 5, two_tails, 0.16),
    Design("insurance", normal, 6, insurance, 0.8),
    Design("checker", correlated, 7, checker, 0.3),
    Design("floor", normal, 5, floor, 0.22),
    Design("same for all", normal, 6, same_for_all, 0.2),
    Design("no effect", normal, 6, same_for_all, 0.0),
]
REPORTED = [
    Design("hinges", normal, 6, hinges, 0.37, propensity=2 / 3),
    Design("band", uniform, 5, band, 0.33),
    Design("risky gain", uniform, 5, risky_gain, 0.25),
    Design("spending", normal, 6, spending, 0.27),
    Design("slopes among 40", correlated, 41, idle_slopes, 0.58),
    Design("ACTG patients", ACTG, 1, patients, 0.43),
    Design("relapse", normal, 6, relapse, 0.28),
    Design("hedge", uniform, 5, hedge, 0.19),
    Design("saddle", uniform, 6, saddle, 0.3),
    Design("scaled for all", normal, 6, scaled_for_all, 0.15),
    Design("no effect on earnings", normal, 6, scaled_for_all, 0.0),
]
DESIGNS = {design.name: design for design in (*TUNING, *REPORTED)}
