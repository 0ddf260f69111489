"""True welfare of our trees against EconML's and DoubleML's, on the same samples.

    pip install econml doubleml
    python benchmarks/rivals.py

Every method learns a tree of depth 2, with five folds, small LightGBM outcome models, and the true
propensity where the design states it. The rivals maximise the mean, so one rule of theirs is judged
at both α. The second table checks our fixed rules against DoubleMLCVAR.
"""

import argparse
import json
import warnings

import doubleml as dml
import numpy as np
import pandas as pd
from econml.policy import DRPolicyTree
from lightgbm import LGBMRegressor
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LogisticRegression

from alpha_ewm import learn
from alpha_ewm.common.progress import track
from alpha_ewm.simulation.cell import SimulationCell
from alpha_ewm.simulation.output import markdown_table

ALPHAS = (0.25, 1.0)
TAIL = ALPHAS[0]
OURS = "alpha-ewm tree"


class KnownPropensity(DummyClassifier):
    def __init__(self, chance=0.5):
        super().__init__()
        self.chance = chance

    def predict_proba(self, features):
        return np.tile([1 - self.chance, self.chance], (len(features), 1))


def outcome_model():
    return LGBMRegressor(num_leaves=6, n_estimators=30, min_child_samples=50, n_jobs=1, verbose=-1)


def propensity_model(study):
    known = study.propensity != "estimate"
    return KnownPropensity(study.propensity) if known else LogisticRegression()


def econml_rule(frame, people, study, seed):
    columns = list(study.covariates)
    tree = DRPolicyTree(
        model_regression=outcome_model(),
        model_propensity=propensity_model(study),
        max_depth=2,
        honest=False,
        cv=5,
        random_state=seed,
    )
    tree.fit(frame[study.outcome], frame[study.treatment], X=frame[columns].to_numpy())
    return tree.predict(people[columns].to_numpy()) == 1


def doubleml_rule(frame, people, study, seed):
    columns = list(study.covariates)
    np.random.seed(seed)  # DoubleML draws its folds from NumPy's global state.
    data = dml.DoubleMLData(frame, study.outcome, study.treatment, columns)
    model = dml.DoubleMLIRM(data, outcome_model(), propensity_model(study), n_folds=5).fit()
    tree = model.policy_tree(frame[columns], depth=2)
    return tree.predict(people[columns])["pred_treatment"].to_numpy() == 1


def doubleml_tail(frame, study, arm, seed):
    """DoubleMLCVAR takes the upper tail, so the outcome is negated."""
    np.random.seed(seed)
    negated = frame.assign(**{study.outcome: -frame[study.outcome]})
    data = dml.DoubleMLData(negated, study.outcome, study.treatment, list(study.covariates))
    model = dml.DoubleMLCVAR(
        data, outcome_model(), propensity_model(study), treatment=arm, quantile=1 - TAIL, n_folds=5
    ).fit()
    return -model.coef[0], model.se[0]


def replicate(cell, replication):
    """The true welfare of each method's rule, and the estimates of the two fixed rules."""
    (data_seed, seed), design, study = cell.seeds(replication), cell.design, cell.study
    frame, population = design.draw(cell.rows, data_seed), design.population
    results = learn(frame, study=study, seed=seed)
    rivals = {
        "EconML DRPolicyTree": econml_rule(frame, population.people, study, seed),
        "DoubleML policy tree": doubleml_rule(frame, population.people, study, seed),
    }
    welfare = []
    for alpha in ALPHAS:
        rules = {
            OURS: population.assign(results.policy(alpha, "tree")),
            "alpha-ewm recommendation": population.assign(results.recommended(alpha)),
        }
        truths = {name: population.welfare(rule, alpha) for name, rule in (rules | rivals).items()}
        welfare.append({"design": design.name, "α": alpha} | truths)
    fixed = []
    for ours in (base for base in results.record.baselines if base.alpha == TAIL):
        arm = int(ours.name == "treat_all")
        theirs, their_se = doubleml_tail(frame, study, arm, seed)
        truth = population.welfare(np.full(len(population), bool(arm)), TAIL)
        fixed.append((design.name, ours.name, truth, ours.welfare, theirs, ours.se, their_se))
    return welfare, fixed


def with_error(values, sign=""):
    return f"{values.mean():{sign}.3f} ({values.sem():.3f})"


def welfare_table(rows):
    lines = []
    for (design, alpha), cell in pd.DataFrame(rows).groupby(["design", "α"], sort=False):
        others = cell.drop(columns=["design", "α", OURS])
        gaps = {name: with_error(other - cell[OURS], "+") for name, other in others.items()}
        lines.append({"design": design, "α": f"{alpha:g}", OURS: with_error(cell[OURS])} | gaps)
    return pd.DataFrame(lines)


def fixed_table(rows):
    columns = ["design", "rule", "truth", "ours", "theirs", "our_se", "their_se"]
    return pd.DataFrame(
        {
            "design": design,
            "rule": rule,
            "truth": f"{cell.truth.mean():.3f}",
            "ours": with_error(cell.ours),
            "DoubleMLCVAR": with_error(cell.theirs),
            "our SE": f"{cell.our_se.mean():.3f}",
            "its SE": f"{cell.their_se.mean():.3f}",
            "RMS difference": f"{np.sqrt(((cell.ours - cell.theirs) ** 2).mean()):.3f}",
        }
        for (design, rule), cell in pd.DataFrame(rows, columns=columns).groupby(columns[:2])
    )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--designs", default="illustrative,tau1,tau2,confounded,skewed")
    parser.add_argument("--rows", type=int, default=1000)
    parser.add_argument("--replications", type=int, default=30)
    parser.add_argument("--options", default="{}", help="our study options, as JSON")
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", module="sklearn|doubleml|econml")
    options = {"alphas": ALPHAS, "policy_classes": ["tree"], "bootstrap": 0}
    options |= json.loads(arguments.options)
    cells = [SimulationCell(name, arguments.rows, options) for name in arguments.designs.split(",")]
    welfare, fixed = [], []
    with track("Replications", len(cells) * arguments.replications) as advance:
        for cell in cells:
            for replication in range(arguments.replications):
                truths, estimates = replicate(cell, replication)
                welfare += truths
                fixed += estimates
                advance()
    print(
        f"True welfare, n = {arguments.rows:,}, {arguments.replications} replications. Columns "
        "after the first give the paired difference from it; Monte Carlo errors are in brackets.",
        markdown_table(welfare_table(welfare)),
        f"Fixed rules at α = {TAIL:g}.",
        markdown_table(fixed_table(fixed)),
        sep="\n\n",
    )


if __name__ == "__main__":
    main()
