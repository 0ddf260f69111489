"""Other ways to put people in order. Each learns on a trial, and gives every person a priority."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata
from sklearn.ensemble import GradientBoostingRegressor, VotingRegressor
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

FORESTS = """
library(grf)
folder <- commandArgs(TRUE)[1]
read <- function(name) read.csv(file.path(folder, name))
x <- as.matrix(read("x.csv")); outcomes <- read("outcomes.csv")
people <- as.matrix(read("people.csv"))
effects <- sapply(outcomes[-1], function(y) {
  forest <- causal_forest(x, y, outcomes$d, W.hat = 0.5, num.threads = 1, seed = 1)
  predict(forest, people, num.threads = 1)$predictions
})
write.csv(effects, file.path(folder, "effects.csv"), row.names = FALSE)
"""


def in_r(script, **tables):
    """Run `script` on a folder of these tables, and read the effects.csv that it writes."""
    with tempfile.TemporaryDirectory() as folder:
        for name, table in tables.items():
            pd.DataFrame(table).to_csv(Path(folder, f"{name}.csv"), index=False)
        Path(folder, "script.R").write_text(script)
        subprocess.run(["Rscript", Path(folder, "script.R"), folder], check=True)
        return pd.read_csv(Path(folder, "effects.csv"))


def _matrices(frame, people):
    return (pd.get_dummies(one[people.columns]).to_numpy(float) for one in (frame, people))


def _normal_scores(outcome):
    return ndtri((rankdata(outcome) - 0.5) / len(outcome))


def need(frame, people):
    """The lowest predicted outcome first, by ridge and boosted trees on the controls."""
    x, everyone = _matrices(controls := frame[frame["d"] == 0], people)
    trees = GradientBoostingRegressor(n_estimators=40, min_samples_leaf=30, random_state=0)
    ridge = make_pipeline(StandardScaler(), RidgeCV(np.logspace(0, 4, 9)))
    model = VotingRegressor([("ridge", ridge), ("trees", trees)])
    return -model.fit(x, _normal_scores(controls["y"])).predict(everyone)


def causal_forests(frame, people, alphas, seed):
    """grf's, on the outcome; and on min(Y, η), as a user who knows the paper would set it up."""
    x, everyone = _matrices(frame, people)
    capped = {f"y{at}": frame["y"].clip(upper=_cutoff(frame, a)) for at, a in enumerate(alphas)}
    effects = in_r(FORESTS, x=x, people=everyone, outcomes={"d": frame["d"]} | capped)
    plain = effects.iloc[:, alphas.index(1.0)].to_numpy()
    return {
        alpha: {"causal forest": plain, "the same on min(Y, η)": effects.iloc[:, at].to_numpy()}
        for at, alpha in enumerate(alphas)
    }


def _cutoff(frame, alpha):
    return frame["y"].quantile(alpha, interpolation="higher")


def bayesian_forest(frame, people, alphas, seed):
    """stochtree's, on normal scores. Each posterior draw is turned into rewards at η."""
    from stochtree import BCFModel

    x, everyone = _matrices(frame, people)
    model, ordered = BCFModel(), np.sort(frame["y"].to_numpy(float))
    model.sample(
        X_train=x,
        Z_train=frame["d"].to_numpy(float),
        y_train=_normal_scores(frame["y"]),
        propensity_train=np.full(len(x), 0.5),
        X_test=everyone,
        Z_test=np.zeros(len(everyone)),
        propensity_test=np.full(len(everyone), 0.5),
        num_gfr=10,
        num_burnin=100,
        num_mcmc=300,
        general_params={"random_seed": seed, "num_threads": 1, "propensity_covariate": "none"},
    )
    untreated, effect = model.y_hat_test, model.tau_hat_test
    noise = np.sqrt(np.mean(model.global_var_samples)) * ndtri((np.arange(400) + 0.5) / 400)
    levels = np.linspace(-5, 5, 201)
    ranks = (ndtr(levels[:, None] + noise) * len(ordered)).astype(int).clip(max=len(ordered) - 1)
    found = {}
    for alpha in alphas:
        means = np.minimum(ordered[ranks], _cutoff(frame, alpha)).mean(axis=1)
        rewards = np.interp(untreated + effect, levels, means) - np.interp(untreated, levels, means)
        found[alpha] = {"Bayesian forest": rewards.mean(axis=1)}
    return found
