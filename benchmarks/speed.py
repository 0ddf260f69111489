"""Our times on small data, each beside a baseline in the same run.

    python benchmarks/speed.py JTPA_FILE                 # every part
    python benchmarks/speed.py JTPA_FILE --only sizes    # some of them

Needs EconML (benchmarks/requirements.txt) and an otherwise idle machine with two cores or more.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import alpha_ewm
from alpha_ewm.simulation.trial import learn_estimator

JTPA = {
    "outcome": "earnings",
    "treatment": "D",
    "covariates": "edu,prevearn",
    "propensity": "0.6667",
    "alphas": "0.25,0.3,0.4,0.5,0.8,1",
}
FLAGS = [word for name, value in JTPA.items() for word in (f"--{name}", value)]
COMMAND = [str(Path(sys.executable).with_name("alpha-ewm"))]
EMPTY_FLOW = "from prefect import flow\n\n@flow\ndef empty(): pass\n\nempty()"
QUIET = {"DO_NOT_TRACK": "true", "PREFECT_SERVER_ANALYTICS_ENABLED": "false"}


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def medians(*works, runs=3):
    """One warm-up each, then runs in turn, so that a drift in the machine's speed hits all."""
    times = [[seconds(work) for work in works] for _ in range(runs + 1)]
    return [statistics.median(column) for column in zip(*times[1:], strict=True)]


def process(*words, folder, **environment):
    env = os.environ | QUIET | {"PREFECT_HOME": str(Path(folder, "prefect"))} | environment
    return partial(subprocess.run, words, cwd=folder, env=env, check=True, capture_output=True)


def learn_script(path):
    return f"import alpha_ewm; alpha_ewm.learn({str(path)!r}, **{JTPA!r})"


def show(work, ours, base):
    print(f"| {work} | {ours:.2f} s | {base:.2f} s | {ours / base:.2f} |")


def registry(rows, covariates=20, features=5):
    """A simulated trial, with the options that learn from it."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, covariates))
    treated = rng.integers(2, size=rows)
    effect = 0.5 * np.sign(x[:, 0] * x[:, 1]) + 0.3 * x[:, 0]
    names = [f"x{index}" for index in range(covariates)]
    outcome = 10 + np.maximum(x[:, -1] + x[:, -2], 0) + treated * effect + rng.normal(size=rows)
    frame = pd.DataFrame(x, columns=names).assign(y=outcome, d=treated)
    options = {"outcome": "y", "treatment": "d", "covariates": names, "propensity": 0.5}
    return frame, options | {"policy_features": names[:features], "bootstrap": 0}


def econml_tree(frame, options, models="LightGBM", depth=2):
    """One rule for the mean, with no interval.

    With LightGBM on every core, and a constant for the propensity since a trial states it, this is
    EconML at its fastest. Its `default` models are chosen by cross-validation, among slow ones.
    """
    from econml.policy import DRPolicyTree
    from lightgbm import LGBMRegressor
    from sklearn.dummy import DummyClassifier

    fast = {"model_regression": LGBMRegressor(verbose=-1), "model_propensity": DummyClassifier()}
    tree = DRPolicyTree(**fast if models == "LightGBM" else {}, max_depth=depth)
    study = alpha_ewm.Study.of(**options)
    with warnings.catch_warnings(action="ignore"):
        tree.fit(frame[study.outcome], frame[study.treatment], X=frame[list(study.covariates)])


def against_econml(path, folder):
    ours, default, fast = medians(
        partial(alpha_ewm.learn, path, **JTPA),
        lambda: econml_tree(pd.read_csv(path), JTPA, "default", depth=None),
        lambda: econml_tree(pd.read_csv(path), JTPA),
        runs=5,
    )
    show("JTPA through `learn`, against EconML's default `DRPolicyTree`", ours, default)
    show("the same, against its tree of depth 2 with LightGBM", ours, fast)


def with_answers(path, folder):
    frame = pd.read_csv(path)
    both = (partial(learn, frame, **JTPA) for learn in (alpha_ewm.learn, learn_estimator))
    show("JTPA through `learn`, against the same without answers", *medians(*both))


def through_the_pipeline(path, folder):
    run, flow, learn = medians(
        process(*COMMAND, "run", "--data", path, *FLAGS, "--cache-mb", "0", folder=folder),
        process(sys.executable, "-c", EMPTY_FLOW, folder=folder),
        process(sys.executable, "-c", learn_script(path), folder=folder),
    )
    label = f"`alpha-ewm run`, against an empty flow ({flow:.1f} s) plus `learn` ({learn:.1f} s)"
    show(label, run, flow + learn)


def many_alphas(path, folder):
    six = partial(alpha_ewm.learn, path, **JTPA, bootstrap=0)
    show("six α, against one", *medians(six, partial(six, alphas=0.25), runs=7))


def two_threads(path, folder):
    frame, options = registry(100_000)
    two, one = (partial(learn_estimator, frame, **options, threads=count) for count in (2, 1))
    show(
        "two threads, against one, on 100,000 rows without answers",
        *medians(two, one, runs=2),
    )


def start_up(path, folder):
    alpha_ewm.learn(path, **JTPA, bootstrap=0).policy(alpha=0.25).save(Path(folder, "rule.json"))
    pd.read_csv(path).head(1000).to_csv(Path(folder, "people.csv"), index=False)
    assign = ("assign", "rule.json", "people.csv", "--out", "assigned.csv", "--overwrite")
    helping, assigning, importing = medians(
        process(*COMMAND, "--help", folder=folder),
        process(*COMMAND, *assign, folder=folder),
        process(sys.executable, "-c", "import pandas", folder=folder),
        runs=7,
    )
    show("`--help`, against importing pandas", helping, importing)
    show("`assign` on 1,000 rows, against importing pandas", assigning, importing)


def first_run(path, folder):
    """With no compiled kernel, against the same with all. Prefect's database is new in both."""
    for label, words in (
        ("learn", (sys.executable, "-c", learn_script(path))),
        ("run", (*COMMAND, "run", "--data", path, *FLAGS)),
    ):

        def start(words=words, **environment):
            process(*words, folder=tempfile.mkdtemp(dir=folder), **environment)()

        def cold(start=start):
            start(NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=folder))

        show(f"the first `{label}`, against one that need not compile", *medians(cold, start))


def sizes(path, folder):
    classes = ("threshold", "linear", "tree", "network", "first_best")
    print(f"\n| rows | features | {' | '.join(classes)} |\n{'| --- ' * (2 + len(classes))}|")
    for frame, options in (registry(2000, 2, 2), registry(2000)):  # Each has its own kernels.
        learn_estimator(frame, **options, policy_classes=classes)
    for rows, features in ((1000, 2), (10_000, 2), (10_000, 5), (10_000, 20), (100_000, 5)):
        frame, options = registry(rows, features, features)
        cells = []
        for name in classes:
            start = time.perf_counter()
            rule = learn_estimator(frame, **options, policy_classes=name).record.policies[0]
            cells.append(f"{time.perf_counter() - start:.1f}{'' if rule.exact else ' *'}")
        print(f"| {rows:,} | {features} | {' | '.join(cells)} |")


RATIOS = (
    against_econml,
    with_answers,
    through_the_pipeline,
    many_alphas,
    two_threads,
    start_up,
    first_run,
)
PARTS = {part.__name__: part for part in (*RATIOS, sizes)}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("jtpa", type=lambda text: Path(text).absolute(), help="KT_JTPA.csv")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    arguments = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)
    print(f"| work | ours | baseline | ratio |\n{'| --- ' * 4}|")
    for name in arguments.only:
        with tempfile.TemporaryDirectory() as folder:
            PARTS[name](arguments.jtpa, folder)


if __name__ == "__main__":
    main()
