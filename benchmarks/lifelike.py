"""Simulated trials on real studies' covariates. The method was tuned on `TUNING` alone.

The untreated outcome has the real study's distribution, and is as predictable as it is there.
Treatment moves a person's normal score by `EFFECT` on average, in one of the ways of `FAMILIES`.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata
from sklearn.ensemble import GradientBoostingRegressor, VotingRegressor
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import KFold, cross_val_predict

from benchmarks.answer_designs import DATA

EFFECT = 0.2
FAMILIES = ("alike", "needy", "able", "pocket", "slopes", "unlucky")
MOST_PEOPLE, DRAWS, CUTOFFS = 6000, 200, 61


def _csv(name, **how):
    return lambda: pd.read_csv(DATA / name, **how)


def _star():
    import pyreadstat

    return pyreadstat.read_sav(DATA / "STAR_Students.sav")[0]


# name: the table, its outcome, and its covariates
STUDIES = {
    "JTPA": (
        _csv("jtpa_full.csv"),
        "earnings",
        "age sex prevearn married hsorged black hispanic afdc site",
    ),
    "Brazil": (
        _csv("bruhn2016.csv"),
        "outcome.test.score",
        "is.female mother.attended.secondary.school father.attened.secondary.school "
        "failed.at.least.one.school.year family.receives.cash.transfer "
        "has.computer.with.internet.at.home is.unemployed has.some.form.of.income "
        "saves.money.for.future.purchases intention.to.save.index "
        "makes.list.of.expenses.every.month negotiates.prices.or.payment.methods "
        "financial.autonomy.index",
    ),
    "ACTG": (
        _csv("ACTG175.txt", sep=r"\s+"),
        "cd420",
        "age wtkg karnof cd40 cd80 preanti symptom",
    ),
    "SIPP": (
        lambda: pd.read_stata(DATA / "sipp1991.dta"),
        "net_tfa",
        "age inc fsize educ db marr twoearn pira hown",
    ),
    "STAR": (_star, "gktmathss", "gender race birthyear birthmonth gkfreelunch gksurban gktyears"),
    "Penn": (
        _csv("penn_jae.dat", sep=r"\s+"),
        "inuidur2",
        "female black hispanic dep recall agelt35 agegt54 durable nondurable lusd husd",
    ),
    "CD8": (
        _csv("ACTG175.txt", sep=r"\s+"),
        "cd820",
        "age wtkg hemo homo drugs race gender cd40 cd80",
    ),
    "Schooling": (_csv("KT_JTPA.csv", encoding="utf-8-sig"), "earnings", "edu prevearn"),
}


@dataclass(frozen=True, eq=False)
class RealStudy:
    people: pd.DataFrame
    columns: np.ndarray
    """The covariates as standardised ranks, with a column for each level of a category."""
    level: np.ndarray
    """The expected normal score of each person."""
    outcomes: np.ndarray
    """Sorted."""

    def outcome(self, score):
        ranks = (ndtr(score) * len(self.outcomes)).astype(int)
        return self.outcomes[np.minimum(ranks, len(self.outcomes) - 1)]


@cache
def real_study(name):
    read, outcome, covariates = STUDIES[name]
    table = read()[[outcome, *covariates.split()]].dropna()
    table = table.sample(min(len(table), MOST_PEOPLE), random_state=0, ignore_index=True)
    people = table.drop(columns=outcome).rename(columns=lambda one: one.replace(".", "_"))
    people = people.astype(dict.fromkeys(people.select_dtypes("str"), "category"))
    ranks = rankdata(pd.get_dummies(people).to_numpy(float), axis=0)
    columns = (ranks - ranks.mean(axis=0)) / ranks.std(axis=0)
    score = ndtri((rankdata(table[outcome]) - 0.5) / len(table))
    trees = GradientBoostingRegressor(n_estimators=60, min_samples_leaf=30, random_state=0)
    model = VotingRegressor([("ridge", RidgeCV()), ("trees", trees)])
    held_out = cross_val_predict(model, columns, score, cv=KFold(3))
    level = model.fit(columns, score).predict(columns)
    level = (level - level.mean()) / level.std() * np.corrcoef(held_out, score)[0, 1]
    return RealStudy(people, columns, level, np.sort(table[outcome].to_numpy(float)))


@dataclass(frozen=True, eq=False)
class Lifelike:
    study: str
    family: str
    variant: int = 0
    """It picks the pocket, or the slopes."""
    effect: float = EFFECT

    @property
    def name(self):
        return f"{self.study}, {self.family}"

    @property
    def people(self):
        return real_study(self.study).people

    @property
    def options(self):
        return {"outcome": "y", "treatment": "d", "covariates": [*self.people], "propensity": 0.5}

    @cached_property
    def _effects(self):
        """Of each person, in units of `effect`."""
        real = real_study(self.study)
        rng, standing = np.random.default_rng([self.variant, *self.name.encode()]), real.level
        if self.family in ("needy", "able"):
            return 1 + (standing if self.family == "able" else -standing) / standing.std()
        if self.family == "slopes":
            some = rng.permutation(real.columns.shape[1])[:3]
            slopes = real.columns[:, some] @ rng.choice([-1, 1], len(some))
            return 1 + slopes / slopes.std()
        while self.family == "pocket":
            sides = real.columns[:, rng.permutation(real.columns.shape[1])[:2]]
            inside = (sides * rng.choice([-1, 1], 2) > rng.uniform(-0.5, 0.5, 2)).all(axis=1)
            if 0.15 < inside.mean() < 0.4:
                return inside / inside.mean()
        return np.ones(len(standing))

    def outcomes(self, who, luck):
        """Untreated and treated, for these people with these standard normal draws."""
        real = real_study(self.study)
        score = real.level[who] + np.sqrt(1 - real.level.var()) * luck
        reach = np.maximum(-luck, 0) * np.sqrt(2 * np.pi) if self.family == "unlucky" else 1
        return real.outcome(score), real.outcome(score + self.effect * self._effects[who] * reach)

    def draw(self, rows, seed):
        """A trial, whose index holds each row's place among `people`."""
        rng = np.random.default_rng([seed, *self.name.encode()])
        who, treated = rng.integers(len(self.people), size=rows), rng.integers(2, size=rows)
        outcomes = self.outcomes(who, rng.normal(size=rows))
        return self.people.take(who).assign(d=treated, y=np.choose(treated, outcomes))

    @cache  # noqa: B019
    def _tails(self, alpha):
        """Cutoffs η × people: η + E(Y − η)₋ / α without treatment, and what treatment adds."""
        luck = ndtri((np.arange(DRAWS) + 0.5) / DRAWS)
        control, treated = self.outcomes(np.arange(len(self.people))[:, None], luck)
        if alpha == 1:
            return control.mean(axis=1)[None], (treated - control).mean(axis=1)[None]
        cutoffs = np.unique(np.quantile(control, alpha * np.linspace(0.8, 1.8, CUTOFFS)))
        none, every = (
            np.array([eta + np.minimum(arm - eta, 0).mean(axis=1) / alpha for eta in cutoffs])
            for arm in (control, treated)
        )
        return none, every - none

    def welfare(self, chance, alpha, who=slice(None)):
        """W_α when each of the people, or of those in `who`, is treated with this chance."""
        return float(self.tails(chance, alpha, who).max())

    def tails(self, chance, alpha, who):
        """The same at each cutoff η. These are alike for all designs of one study."""
        none, rewards = self._tails(alpha)
        return (none[:, who] + rewards[:, who] * chance).mean(axis=1)

    def best_welfare(self, share, alpha, who=slice(None)):
        """When the places go to the best possible share."""
        rewards = self._tails(alpha)[1][:, who]
        return max(self.welfare(top(reward, share), alpha, who) for reward in rewards)


def top(points, share):
    """Each person's chance when this share is treated, the most points first. Ties share."""
    low, high = (rankdata(-points, method) for method in ("min", "max"))
    return np.clip((share * len(points) - low + 1) / (high - low + 1), 0, 1)


REPORTED = [Lifelike(study, family) for study in list(STUDIES)[:4] for family in FAMILIES]
TUNING = [Lifelike(study, family) for study in list(STUDIES)[4:] for family in FAMILIES]
