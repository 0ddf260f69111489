"""Small made-up trials, and score grids with arbitrary nuisances."""

import numpy as np
import pandas as pd
from hypothesis import strategies as st

import alpha_ewm
from alpha_ewm.nuisances.knots import place_knots
from alpha_ewm.scores.grid import build_grid
from alpha_ewm.simulation.trial import learn_estimator

TRIAL = {"outcome": "y", "treatment": "d", "covariates": ["x", "z"], "propensity": 0.5}
QUICK = {"alphas": [0.25, 1], "policy_classes": "threshold", "bootstrap": 0, "folds": 3}
# The test workers fill the cores, and more threads would only contend.
ONE_THREAD = {"threads": 1}
ARMS = ("none", "cash", "class")
THREE = {"arms": ARMS, "propensity": ["1/3"] * 3}


def trial(rows=1200, seed=0, effect=lambda x, z: 3 * np.sign(x)):
    """By default, treatment helps where x > 0 and harms elsewhere."""
    rng = np.random.default_rng(seed)
    x, z, noise = rng.normal(size=(3, rows)).round(2)
    d = rng.integers(2, size=rows)
    return pd.DataFrame({"y": 10 + z + d * effect(x, z) + noise, "d": d, "x": x, "z": z})


def three_arms(rows=1200, seed=0):
    """Cash helps the more, the higher x is, and a class the more, the lower."""
    rng = np.random.default_rng(seed)
    x, z, noise = rng.normal(size=(3, rows)).round(2)
    arm = rng.integers(3, size=rows)
    y = 10 + z + np.choose(arm, [0, 2 * x, -2 * x]) + noise
    return pd.DataFrame({"y": y, "d": np.array(ARMS)[arm], "x": x, "z": z})


def learn(frame, **options):
    return alpha_ewm.learn(frame, **TRIAL | QUICK | ONE_THREAD | options)


def learn_card(frame, **options):
    """With no class named, so that under a limit the answer is the card."""
    quick = {name: value for name, value in QUICK.items() if name != "policy_classes"}
    return alpha_ewm.learn(frame, **TRIAL | quick | ONE_THREAD | options)


def estimate(frame, **options):
    """In half the time of `learn`, for tests that do not look at the answers."""
    return learn_estimator(frame, **TRIAL | QUICK | ONE_THREAD | options)


def baseline(results, name, alpha):
    return next(one for one in results.record.baselines if (one.name, one.alpha) == (name, alpha))


def learned(results, name):
    return next(one for one in results.record.policies if one.name == name)


def grid_parts(rows, seed, *, ties=False, weighted=False):
    """The arguments of `build_grid`, with models that are plainly wrong."""
    rng = np.random.default_rng(seed)
    outcome = rng.integers(0, 5, rows).astype(float) if ties else rng.normal(size=rows)
    outcome[:2] = -3, 6
    weights = rng.integers(1, 4, rows).astype(float) if weighted else np.ones(rows)
    knots = place_knots(outcome, weights)
    control, treated = rng.uniform(size=(2, rows, len(knots))) * (knots[0] - knots)
    return {
        "outcome": outcome,
        "treated": np.arange(rows) % 2 == 0,
        "weights": weights,
        "clusters": None,
        "propensity": rng.uniform(0.3, 0.7, rows),
        "knots": knots,
        "control_model": control,
        "treated_model": treated,
    }


small_grids = st.builds(
    grid_parts,
    st.integers(6, 25),
    st.integers(0, 10**6),
    ties=st.booleans(),
    weighted=st.booleans(),
)


def naive_scores(parts, treat, alpha, eta):
    """g(π, η), written out as the method defines it."""
    y, a, e = parts["outcome"], parts["treated"], parts["propensity"]
    mu0, mu1 = (
        np.array([np.interp(eta, parts["knots"], row) for row in parts[name]])
        for name in ("control_model", "treated_model")
    )
    short = np.minimum(y - eta, 0)
    gamma0 = mu0 + (1 - a) / (1 - e) * (short - mu0)
    gamma1 = mu1 + a / e * (short - mu1)
    return eta + ((1 - treat) * gamma0 + treat * gamma1) / alpha


def naive_welfare(parts, treat, alpha, weights=None, etas=None):
    weights = parts["weights"] if weights is None else weights
    etas = np.unique(parts["outcome"]) if etas is None else etas
    return max(
        np.average(naive_scores(parts, treat, alpha, eta), weights=weights)
        for eta in (etas if alpha < 1 else etas[-1:])
    )


def random_grid(rows, seed, **options):
    return build_grid(**grid_parts(rows, seed, **options))
