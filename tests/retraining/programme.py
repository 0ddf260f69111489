"""A small programme whose data can be refreshed. The offer helps where x is above zero."""

import json

import numpy as np
import pandas as pd

from tests.services import alpha_ewm

KEY = "a key that only these tests use.."
OPTIONS = {
    "outcome": "y",
    "treatment": "d",
    "covariates": ["x", "town"],
    "id": "person",
    "propensity": 0.5,
    "alphas": [0.5],
    "policy_classes": ["threshold"],
    "folds": 2,
    "bootstrap": 0,
    "threads": 1,
}


def cohort(number, rows, effect=1.0):
    """People who are in no other cohort. A negative effect reverses who gains."""
    rng = np.random.default_rng(number)
    x, d = rng.uniform(-1, 1, rows).round(2), rng.integers(2, size=rows)
    return pd.DataFrame(
        {
            "person": [f"person-{number}-{row}" for row in range(rows)],
            "x": x,
            "town": rng.choice(["Ayr", "Bath", "Crewe"], rows),
            "d": d,
            "y": 10 + effect * d * np.sign(x) + rng.normal(size=rows),
        }
    )


class Programme:
    def __init__(self, folder, name="scheme", **options):
        self.name = name
        self.file, self.data = folder / f"{name}.toml", folder / f"{name}.csv"
        self.options = OPTIONS | {"data": self.data.name}
        self.cohorts = []
        self.set(**options)

    def set(self, **options):
        self.options |= options
        lines = [f"{k} = {json.dumps(v)}\n" for k, v in self.options.items() if v is not None]
        self.file.write_text("".join(lines), "utf-8")

    def enrol(self, rows, effect=1.0):
        self.cohorts.append(cohort(len(self.cohorts), rows, effect))
        self.frame.to_csv(self.data, index=False)

    @property
    def frame(self):
        return pd.concat(self.cohorts, ignore_index=True)

    def retrain(self, *flags):
        return self.command("retrain", *flags)

    def command(self, command, *arguments):
        outcome = alpha_ewm(command, self.file, *arguments)
        assert outcome.status == 0, outcome.err
        return outcome

    def history(self, alpha=0.5):
        [listing] = json.loads(self.command("history", "--alpha", alpha, "--json").out)
        return listing

    def actions(self, alpha=0.5):
        return [decision["action"] for decision in self.history(alpha)["decisions"]]

    def assignments(self, alpha=0.5):
        """The champion's, for one fixed set of applicants."""
        applicants, out = self.file.with_name("applicants.csv"), self.file.with_name("offers.csv")
        cohort(99, 200).to_csv(applicants, index=False)
        out.unlink(missing_ok=True)
        champion = f"models:/{self.name}-alpha-{alpha:g}@champion"
        outcome = alpha_ewm("assign", champion, applicants, "--out", out)
        assert outcome.status == 0, outcome.err
        return pd.read_csv(out)["treat"].tolist()
