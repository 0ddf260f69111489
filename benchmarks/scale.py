"""Time and memory on millions of rows, beside EconML on a million.

    python benchmarks/scale.py                  # every part, in about half an hour
    python benchmarks/scale.py --only loss      # some of them

Needs EconML (benchmarks/requirements.txt), 8 GB of memory, 6 GB of disk, and an idle machine.
Each piece of work has a process of its own, whose peak memory is reported.
"""

import argparse
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv
from speed import econml_tree, registry

import alpha_ewm
from alpha_ewm.data.table import read_table
from alpha_ewm.evaluation.estimates import Assignment
from alpha_ewm.pipeline.steps import score_table
from alpha_ewm.policies.assigned_file import assign_file
from alpha_ewm.search.class_learner import class_learners
from alpha_ewm.search.learners import Split
from alpha_ewm.study.settings import ReadSettings, SearchSettings

MILLION = 1_000_000
STUDY = registry(10, 10, 10)[1] | {"policy_classes": "linear,tree", "costs": 2}


def _timed(work, *arguments):
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 976_562


def apart(work, *arguments):
    """Seconds and gigabytes."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(_timed, work, *arguments).result()


def write(path, rows):
    frame = registry(rows, 10, 10)[0]
    if path.suffix == ".csv":
        csv.write_csv(pa.Table.from_pandas(frame), path)
    else:
        frame.to_parquet(path)


def file_of(folder, rows, kind="parquet"):
    if not (path := folder / f"{rows}.{kind}").exists():
        apart(write, path, rows)
    return path


def learn(path, **options):
    results = alpha_ewm.learn(path, **STUDY | options)
    assert not options.get("bootstrap") or all(r.in_sample.uniform for r in results.record.policies)
    alpha = results.record.answers[0].alpha
    results.answer(alpha).save(path.with_name("answer.json"), overwrite=True)
    results.ranking(alpha).save(path.with_name("ranking.json"), overwrite=True)


def econml(path, depth):
    econml_tree(pd.read_parquet(path), STUDY, depth=depth)


def assign(path, cap):
    policy = alpha_ewm.load_policy(path.with_name("ranking.json" if cap else "answer.json"))
    assign_file(policy, path, path.with_name(f"out{path.suffix}"), overwrite=True, **cap)


def times(folder, parts):
    print("| work | seconds | GB | times EconML, depth 2 | its default depth | times our million |")
    print("| --- " * 6 + "|")
    # Enough rows to compile the kernels that only large studies use.
    for limit in ({}, {"budget": 0.3}) if "budget" in parts else ({},):
        apart(partial(learn, alphas=1, **limit), file_of(folder, 450_000))
    million = file_of(folder, MILLION)
    theirs = {
        depth: apart(econml, million, depth) if "econml" in parts else (np.nan, np.nan)
        for depth in (2, None)
    }
    ours = apart(learn, million)

    def show(label, found):
        ratios = " | ".join(f"{found[0] / base[0]:.2f}" for base in (*theirs.values(), ours))
        print(f"| {label} | {found[0]:.0f} | {found[1]:.2f} | {ratios} |")

    for depth, found in theirs.items() if "econml" in parts else ():
        show(f"EconML's `DRPolicyTree` with LightGBM, `max_depth={depth}`", found)
    show("a million rows", ours)
    for name, value in (("budget", 0.3), ("bootstrap", 100)):
        if name in parts:
            show(f"with `{name} = {value}`", apart(partial(learn, **{name: value}), million))
    for kind in ("parquet", "csv"):
        if kind in parts:
            show(f"ten million, {kind}", apart(learn, file_of(folder, 10 * MILLION, kind)))
        for cap in ({}, {"slots": MILLION}, {"cash": 2e6}) if "assign" in parts else ():
            found = apart(assign, file_of(folder, 10 * MILLION, kind), cap)
            show(f"`assign`, ten million, {kind}" + "".join(f", `{one}`" for one in cap), found)


def loss():
    """What the rule for all rows loses against `search = "exact"`, where that can still run."""
    print("\n| class | features | effect | most lost, in standard errors | exact |")
    print("| --- " * 5 + "|")
    frame, options = registry(250_000, 5, 5)
    rng = np.random.default_rng(1)
    for effect, rows in (("some", frame), ("none", frame.assign(d=rng.permutation(frame["d"])))):
        for name, features in (("tree", "x0,x1,x2,x3,x4"), ("linear", "x0,x1")):
            study = alpha_ewm.Study.of(**options | {"policy_features": features})
            scores = score_table(read_table(ReadSettings.of(study), rows), study)
            rough, best = (
                learner.learn(Split(scores, None))
                for search in ("fast", "exact")
                for learner in class_learners(
                    SearchSettings.of(study.but(search=search, policy_classes=name))
                )
            )
            lost = []
            for tail in best:
                one, other = (Assignment([scores.grid], [o[tail].treat]) for o in (best, rough))
                exact = one.estimate(tail)
                lost.append((exact.value - other.estimate(tail).value) / exact.se)
            said = any(one.exact for one in rough.values())
            print(f"| {name} | {features.count('x')} | {effect} | {max(lost):.3f} | {said} |")


def main():
    parts = ("econml", "budget", "bootstrap", "parquet", "csv", "assign", "loss")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    chosen = set(parser.parse_args().only)
    sys.stdout.reconfigure(line_buffering=True)
    if chosen - {"loss"}:
        with tempfile.TemporaryDirectory() as folder:
            times(Path(folder), chosen)
    if "loss" in chosen:
        loss()


if __name__ == "__main__":
    main()
