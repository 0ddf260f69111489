"""Whether the answer is right, and its printed gain its own, on sound studies of odd kinds.

    python -m benchmarks.odd_studies [--studies 200] [--first 2000]

Each study crosses a kind of outcome with a kind of chance, and perhaps weights and a binding limit.
Effects are so large that the right rule is plain. The numbers below 2,000 served for tuning
and for the tests.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np
import pandas as pd

import alpha_ewm

OUTCOMES = ("humps", "ties", "floor", "outliers", "risky")
CHANCES = ("constant", "strata", "logged")
LIMITS = ({}, {"budget": 0.3}, {"groups": "half", "parity_gap": 0.05})
ROWS, POPULATION = 2400, 60_000
# Where the whole tail lies on a floor, the standard error is zero. A usual one is about 0.1.
LEAST_ERROR = 0.01


@dataclass(frozen=True)
class OddStudy:
    number: int
    outcome: str
    chances: str
    weighted: bool
    limit: int
    alpha: float
    policy_class: str
    cut: float
    """Treatment helps where x is below this, and harms elsewhere."""

    @classmethod
    def numbered(cls, number: int) -> "OddStudy":
        rng = np.random.default_rng([number, 0])
        return cls(
            number,
            OUTCOMES[number % len(OUTCOMES)],
            CHANCES[number % len(CHANCES)],
            weighted=bool(rng.integers(2)),
            limit=int(rng.integers(len(LIMITS))),
            alpha=float(rng.choice([0.25, 0.5, 1])),
            policy_class=str(rng.choice(["threshold", "tree", "linear"])),
            cut=rng.uniform(0.3, 0.6),
        )

    def people(self, rows: int) -> pd.DataFrame:
        """With both outcomes. The second wave is better off, and that is no covariate."""
        rng = np.random.default_rng([self.number, rows])
        x, (z, noise) = rng.random(rows).round(3), rng.normal(size=(2, rows)).round(2)
        site = np.arange(rows) // 20
        second, helped = site % 2 == 1, x < self.cut
        level, effect = z / 2 + second + noise, np.where(helped, 2.0, -2.0)
        fails = rng.random(rows) < np.where(helped, 0.15, 0.3)
        untreated, treated = {
            "humps": (level / 2 + 6 * ~helped, level / 2 + np.where(helped, 6, 4)),
            "ties": (level.round(), (level + effect).round()),
            "floor": (np.maximum(level, 0), np.maximum(level + effect, 0)),
            "outliers": level + (rng.random(rows) < 0.02) * 15 * noise + [0 * effect, effect],
            "risky": (level / 2 + 8 - 5 * helped, level / 2 + 8 * ~fails),
        }[self.outcome]
        chance = {
            "constant": np.full(rows, 0.5),
            "strata": np.where(second, 0.5, 0.15),
            "logged": np.where(second, np.where(z > 0, 0.9, 0.1), 0.5),
        }[self.chances]
        tickets = rng.random(rows)
        if self.chances == "strata":
            tickets = (tickets.reshape(-1, 20).argsort(axis=1).ravel() + 0.5) / 20
        d = tickets < chance
        return pd.DataFrame(
            {"x": x, "z": z, "site": site, "chance": chance, "d": 1 * d}
            | {"half": 1 * (x + rng.normal(size=rows) > 0.5), "w": 1 + self.weighted * 2 * (z > 0)}
            | {"y": np.where(d, treated, untreated), "y0": untreated, "y1": treated}
        )

    @property
    def options(self) -> dict:
        design = {"strata": "site"} if self.chances == "strata" else {"propensity": "chance"}
        return (
            {"outcome": "y", "treatment": "d", "covariates": ["x", "z"], "weights": "w"}
            | {"alphas": [self.alpha], "policy_classes": self.policy_class}
            | design
            | LIMITS[self.limit]
        )


def true_welfare(people: pd.DataFrame, treat: np.ndarray, alpha: float) -> float:
    outcome = np.where(treat, people["y1"], people["y0"])
    order = np.argsort(outcome)
    reached = np.minimum(np.cumsum(people["w"].to_numpy()[order]) / people["w"].sum(), alpha)
    return float(outcome[order] @ np.diff(reached, prepend=0) / alpha)


def judge(study: OddStudy, **options: object) -> dict:
    """`behind` the paper's rule and `off` the truth are in standard errors of the gain."""
    results = alpha_ewm.learn(
        study.people(ROWS), **study.options, bootstrap=0, threads=1, **options
    )
    people = study.people(POPULATION)
    none, answer, paper = (
        true_welfare(people, rule.apply(people)[0], study.alpha)
        for rule in (results.policies["treat_none"], results.answer(), results.policy())
    )
    gain, theirs = (
        one.held_out.gains["treat_none"]
        for one in (*results.record.answers, *results.record.policies)
    )
    return vars(study) | {
        "behind": (paper - answer) / max(gain.se, theirs.se, LEAST_ERROR),
        "off": abs(gain.gain - (answer - none)) / max(gain.se, LEAST_ERROR),
        "covered": gain.ci[0] - 1e-9 <= answer - none <= gain.ci[1] + 1e-9,
    }


def _numbered(number: int) -> dict:
    with warnings.catch_warnings(action="ignore"):
        return judge(OddStudy.numbered(number))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=200)
    parser.add_argument("--first", type=int, default=2000)
    given = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        found = pd.DataFrame(pool.map(_numbered, range(given.first, given.first + given.studies)))
    wrong = found[(found["behind"] > 3) | (found["off"] > 4)]
    print(
        f"Of {len(found)} studies, {(found['behind'] > 3).sum()} have an answer over 3 standard "
        f"errors behind the paper's rule, and {(found['off'] > 4).sum()} a gain over 4 from its "
        f"truth. The interval covers in {found['covered'].mean():.1%}."
    )
    if len(wrong):
        print(wrong.round(2).to_string(index=False))


if __name__ == "__main__":
    main()
