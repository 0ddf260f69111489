"""Programmes that run for years on their own offers: what they gain, and what they are told.

    python -m benchmarks.roll_out [--replications 2] [--tuning] [--moved]
    python -m benchmarks.roll_out --looks [--replications 8]
    python -m benchmarks.roll_out --time [--rows 1000000]

Each year is `assign --explore` on real files, and then the job behind `retrain`, with its registry
in memory. A share is the true gain over a lottery for the same places, summed over the programmes,
over that of the best possible order.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace

import numpy as np
import pandas as pd

import alpha_ewm
from alpha_ewm.checks.outcome import ChecksFailedError
from alpha_ewm.checks.requirement import run_checks
from alpha_ewm.common.progress import track
from alpha_ewm.data.table import read_table
from alpha_ewm.evaluation.delivery import judge_delivery
from alpha_ewm.evaluation.estimates import estimate_welfare
from alpha_ewm.pipeline.retrain import RetrainSteps, read_for_champions, retrain_rules
from alpha_ewm.pipeline.steps import Learned, Steps, score_table
from alpha_ewm.policies.assigned_file import assign_file
from alpha_ewm.policies.reading import rule_values
from alpha_ewm.retraining.history import History
from alpha_ewm.scores.criteria import Tail
from alpha_ewm.simulation.output import markdown_table
from alpha_ewm.study.settings import InferenceSettings, ReadSettings
from benchmarks.lifelike import FAMILIES, REPORTED, TUNING, Lifelike, top

ROWS, PLACES, ALPHA, FLOOR, YEARS, LOOKS = 1500, 0.3, 0.25, 0.02, 6, 12
KEY = b"a key that only this benchmark uses"


class Registry:
    """What `retrain` asks of MLflow, for one α."""

    def __init__(self):
        self.history, self.policies, self.runs = History("model", None, (), {}, 1), {}, {}
        self.steps = RetrainSteps(
            read_histories=lambda name, alphas: {ALPHA: self.history},
            fetch_champions=lambda _: {ALPHA: self.champion} if self.policies else {},
            open_run=self.open_run,
            fetch_ledger=lambda run: self.runs[run][0],
            fetch_profile=lambda run: self.runs[run][1],
            remember=lambda run, *kept: self.runs.update({run: kept}),
            register=self.register,
            carry_out=self.carry_out,
            read=lambda study, champions: read_for_champions(ReadSettings.of(study), champions),
        )

    @property
    def champion(self):
        return self.policies[self.history.champion]

    @contextmanager
    def open_run(self, study, digest):
        yield SimpleNamespace(
            run_id=digest,
            validate=lambda suite, requirements: run_checks(requirements),
            steps=lambda: nullcontext(Steps.plain(study)),
            keep=lambda found: Learned(found.results, found.scores, Path(), digest, ""),
            amend=lambda learned, in_force: learned,
        )

    def register(self, history, ruling, basis):
        self.policies[history.next_number] = ruling.challenger
        return ruling.as_decision(history, history.next_number, basis)

    def carry_out(self, decision, history):
        decisions = (*history.decisions, decision)
        self.history = History("model", decision.after, decisions, {}, decision.number + 1)


class Programme:
    """A trial, and then batches of applicants, in a folder."""

    def __init__(self, design, seed, folder, rows=ROWS):
        self.design, self.seed, self.folder = design, seed, Path(folder)
        self.rng, self.batches = np.random.default_rng([seed, 1, *design.name.encode()]), []
        design.draw(rows, seed).assign(id=range(rows)).to_parquet(
            self.folder / "trial", index=False
        )
        self.people, self.told = rows, []
        self.options = design.options | {
            "data": str(self.folder / "trial"),
            "id": "id",
            "alphas": [ALPHA],
            "budget": PLACES,
            "offers": str(self.folder / "offers" / "*.parquet"),
            "outcomes": str(self.folder / "follow_up"),
        }
        # Neither the folds nor the bootstrap have a part in choosing the rule.
        own = {"candidate": "answer", "gate": "not_worse", "folds": 2, "bootstrap": 0}
        self.study = alpha_ewm.Study.of(**self.options, **own, threads=1, seed=seed)

    def enrol(self, policy, design, rows):
        """One batch, whose outcomes follow this `design`."""
        who, ids = self.rng.integers(len(design.people), size=rows), self.people + np.arange(rows)
        source, out = self.folder / "applicants", self.folder / "offers" / f"{self.people}.parquet"
        design.people.take(who).assign(id=ids).to_parquet(source, index=False)
        seed = int(self.rng.integers(2**50))
        assign_file(policy, source, out, slots=round(PLACES * rows), explore=FLOOR, seed=seed)
        offers, outcomes = pd.read_parquet(out), design.outcomes(who, self.rng.normal(size=rows))
        self.told.append(pd.DataFrame({"id": ids, "y": np.choose(offers["treat"], outcomes)}))
        pd.concat(self.told).to_parquet(self.folder / "follow_up", index=False)
        self.batches.append((design, who, offers["chance"].to_numpy()))
        self.people += rows

    def misses(self, delivered):
        """Whether each interval misses the truth, for all the applicants so far."""

        def welfare(share=None):
            parts = [
                design.tails(chance if share is None else share, ALPHA, who)
                for design, who, chance in self.batches
            ]
            return np.mean(parts, axis=0).max()

        truths = {"treat_none": welfare() - welfare(0), "lottery": welfare() - welfare(PLACES)}
        return {
            f"misses {rival}": not one.ci[0] - 1e-9 <= truths[rival] <= one.ci[1] + 1e-9
            for rival, one in delivered.gains.items()
        }


@cache
def design_of(study, family, variant=0):
    return Lifelike(study, family, variant)


@cache
def attainable(design):
    return design.best_welfare(PLACES, ALPHA) - design.welfare(PLACES, ALPHA)


def gain(design, chance):
    return design.welfare(chance, ALPHA) - design.welfare(PLACES, ALPHA)


def live(first, seed, given):
    """A line for each year, and one more for the last rule."""
    first = later = design_of(first.study, first.family)
    people, lines, orders, registry = first.people, [], [], Registry()
    with TemporaryDirectory() as folder:
        programme, unit = Programme(first, seed, folder), first.draw(ROWS, seed)["y"].std()
        if given.moved:
            others = [one for one in FAMILIES if one != first.family]
            later = design_of(first.study, programme.rng.choice(others), 1)
        for year in range(1, YEARS + 2):
            design, line = later if year > 1 else first, {"year": year, "stopped": True}
            try:
                done = retrain_rules(programme.study, KEY, registry.steps)
                record = done.learned.results.record
                line |= {"stopped": False, "promoted": done.decisions[0].action == "promoted"}
                line["change found"] = any("seems to have moved" in one for one in record.warnings)
                line |= programme.misses(*record.delivered) if record.delivered else {}
            except ChecksFailedError as error:
                print(first.name, seed, error, file=sys.stderr)
            how = {"slots": round(PLACES * len(people)), "explore": FLOOR}
            offers = registry.champion.offers(people.assign(id=range(len(people))), **how)
            orders.append(top(offers["chance"] + offers["points"], PLACES))
            chances = {"lived": offers["chance"].to_numpy(), "rule": orders[-1], "never": orders[0]}
            line |= {name: gain(design, one) / unit for name, one in chances.items()}
            lines.append(line | {"attainable": attainable(design) / unit})
            if year <= YEARS:
                programme.enrol(registry.champion, design, ROWS)
    return lines


def look(design, seed, given):
    """Twelve half-yearly batches under the first rule, with a look after each."""
    design, lines = design_of(design.study, design.family), []
    with TemporaryDirectory() as folder:
        programme = Programme(design, seed, folder)
        study = programme.study
        card = alpha_ewm.learn(study=study, policy_classes="simple").ranking()

        def chances(people):
            return card.rule.chance(rule_values(card, people)[0])

        for number in range(1, LOOKS + 1):
            programme.enrol(card, design, ROWS // 2)
            scores = score_table(table := read_table(ReadSettings.of(study)), study)
            [delivered] = judge_delivery(scores, [Tail(ALPHA)], InferenceSettings.of(study))
            shown = {f"shows {rival}": one.is_shown for rival, one in delivered.gains.items()}
            own = estimate_welfare(scores.grid, chances(table.frame), ALPHA)
            for rival, share in (("treat_none", 0.0), ("lottery", PLACES)):
                truth = design.welfare(chances(design.people), ALPHA) - design.welfare(share, ALPHA)
                other = estimate_welfare(scores.grid, np.full(len(scores.grid), share), ALPHA)
                low, high = (own - other).interval(0.95)
                shown[f"the rule's own gain covers, over {rival}"] = (
                    low - 1e-9 <= truth <= high + 1e-9
                )
            lines.append({"year": number} | programme.misses(delivered) | shown)
    return lines


def summarise(lines, moved):
    def shares(some):
        sums = some.groupby("year")[["lived", "rule", "never", "attainable"]].sum()
        years, last = sums.loc[1 + moved : YEARS].sum(), sums.loc[YEARS + 1]
        own = years[["never", "lived"]] / years["attainable"]
        return pd.Series({**own, "last rule": last["rule"] / last["attainable"]})

    by_programme, rng = dict([*lines.groupby("programme")]), np.random.default_rng(0)
    draws = rng.integers(len(by_programme), size=(200, len(by_programme)))
    again = pd.DataFrame(shares(pd.concat(by_programme[at] for at in one)) for one in draws)
    last, later = lines[lines["year"] == YEARS + 1], lines[lines["year"] > 1]
    found = {
        **shares(lines),
        **{f"error of {name}": error for name, error in again.std().items()},
        "error of lived − never": (again["lived"] - again["never"]).std(),
        "worse by a tenth": np.mean(last["rule"] < last["never"] - last["attainable"] / 10),
        **later[["stopped", "promoted", "change found"]].mean(),
    }
    return pd.concat([pd.Series(found), any_miss(lines)])


def any_miss(lines):
    misses = lines.filter(like="misses").eq(True).groupby(lines["programme"]).any()
    return misses.assign(**{"misses either": misses.any(axis=1)}).mean()


def added_time(rows):
    """The commands themselves, after a quarter of the rows were added."""
    design = design_of("JTPA", "slopes")
    with TemporaryDirectory() as folder:
        programme = Programme(design, 0, folder, rows // 2)
        options = programme.options | {"bootstrap": 0, "cache_mb": 0}
        text = "\n".join(f"{name} = {json.dumps(value)}" for name, value in options.items())
        Path(folder, "study.toml").write_text(text)

        def seconds(*command):
            start, own = time.perf_counter(), {"ALPHA_EWM_ROW_KEY": KEY.decode()}
            command = [sys.executable, "-m", "alpha_ewm.cli", *command]
            subprocess.run(command, cwd=folder, env=os.environ | own, check=True)
            return time.perf_counter() - start

        card = alpha_ewm.learn(design.draw(ROWS, 1), **design.options, budget=PLACES).ranking(ALPHA)
        card = replace(card, rule=card.rule.model_copy(update={"id": "id"}))
        retrain = "retrain", "study.toml", "--candidate", "answer", "--gate", "not_worse"
        programme.enrol(card, design, rows // 4)
        seconds(*retrain, "--folds", "2")  # It only sets the stage.
        programme.enrol(card, design, rows // 4)
        found = {"retrain": seconds(*retrain), "run": seconds("run", "study.toml")}
    return pd.Series(found | {"ratio": found["retrain"] / found["run"]})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=2)
    parser.add_argument("--tuning", action="store_true", help="the other half of the designs")
    parser.add_argument("--moved", action="store_true", help="another effect from batch 2")
    parser.add_argument("--looks", action="store_true", help="how often `delivered` misses")
    parser.add_argument("--time", action="store_true", help="a retrain against a run")
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--out", type=Path, help="a CSV file with a line for each year")
    given = parser.parse_args()
    if given.time:
        return print(added_time(given.rows).round(2).to_string())
    designs = TUNING if given.tuning else REPORTED
    jobs = [(one, seed, given) for one in designs for seed in range(given.replications)]
    lines, work = [], look if given.looks else live
    with ProcessPoolExecutor() as pool, track("Simulating", len(jobs)) as advance:
        for at, found in enumerate(pool.map(work, *zip(*jobs, strict=True))):
            lines += [{"programme": at, "design": jobs[at][0].name} | line for line in found]
            advance()
    lines = pd.DataFrame(lines)
    if given.out:
        lines.to_csv(given.out, index=False)
    if given.looks:
        found = pd.concat(
            [
                any_miss(lines),
                lines[lines["year"] == LOOKS].filter(like="shows").mean(),
                lines.filter(like="covers").mean(),
            ]
        )
    else:
        found = summarise(lines, given.moved)
    table = (100 * found.astype(float)).round(1).rename_axis("figure").reset_index(name="%")
    return print(markdown_table(table.astype(str)))


if __name__ == "__main__":
    main()
