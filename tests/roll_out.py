"""A small programme that gives out its own places, year after year."""

import numpy as np
import pandas as pd

from alpha_ewm.policies.assigned_file import assign_file
from tests.trials import learn_card


def slope(x, z):
    return 1 + x


def people(year, rows, effect=slope, level=0.0):
    """With both outcomes. Ids are numbers with leading zeros, which programs like to drop."""
    rng = np.random.default_rng([year, rows])
    x, z, noise = rng.normal(size=(3, rows))
    untreated = level + 10 + z + noise
    return pd.DataFrame(
        {
            "id": [f"0{year}{row:05}" for row in range(rows)],
            "x": x,
            "z": z.round(1),
            "town": rng.choice(["Ayr", "Bath", "=Crewe", "Zürich"], rows),
            "school": [f"s{year}-{row // 5}" for row in range(rows)],
            "fee": 1.0 * rng.integers(5, 15, rows),
            "untreated": untreated,
            "treated": untreated + effect(x, z),
        }
    )


def first_trial(rows=600, **how):
    frame = people(0, rows, **how)
    frame["d"] = np.random.default_rng(0).integers(2, size=rows)
    frame["y"] = np.where(frame["d"], frame.pop("treated"), frame.pop("untreated"))
    return frame


class RollOut:
    def __init__(self, folder, trial=None, **options):
        self.folder, self.trial = folder, first_trial() if trial is None else trial
        self.outcomes = folder / "follow_up.csv"
        self.options = {"id": "id", "budget": 0.3, "alphas": [0.5], "folds": 2} | options
        self.sources = {"offers": str(folder / "offers" / "*"), "outcomes": self.outcomes}
        self.told, self.years = [], []

    def learn(self, **options):
        return learn_card(self.trial, **self.options | self.sources | options)

    def offer(self, policy, applicants, name=None, follow=True, **how):
        """The offers, with the applicants' two outcomes and the one that came about."""
        name, source = name or f"{2001 + len(self.years)}.csv", self.folder / "applicants.csv"
        applicants.drop(columns=["untreated", "treated"]).to_csv(source, index=False)
        limit = {} if {"slots", "cash"} & {*how} else {"slots": round(0.3 * len(applicants))}
        how = {"explore": 0.05, "seed": len(self.years)} | limit | how
        assign_file(policy, source, out := self.folder / "offers" / name, **how)
        offers = pd.read_csv(out, dtype={"id": str})
        offers[["untreated", "treated"]] = applicants[["untreated", "treated"]].to_numpy()
        offers["y"] = np.where(offers["treat"], offers["treated"], offers["untreated"])
        self.years.append(offers)
        if follow:
            self.follow(offers[["id", "y"]])
        return offers

    def follow(self, *rows):
        self.told += rows
        pd.concat(self.told).to_csv(self.outcomes, index=False)
