"""Do the sensitivity intervals hold the truth when a hidden factor is as strong as they allow?

Also how sharp the bounds are where they have a closed form, and what they add to a study's time.
"""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri
from scipy.stats import norm

import alpha_ewm

ALPHAS = (0.25, 1)
STUDY = {"outcome": "y", "treatment": "d", "covariates": ["x", "z"], "bootstrap": 0, "threads": 1}


@dataclass(frozen=True)
class Design:
    odds: float = 2.0
    rows: int = 2000
    cluster_size: int = 1
    weighted: bool = False
    skewed: bool = False
    flatters: bool = True
    """The factor sends the better-off to treatment, so the true gain is the lower bound."""


DESIGNS = {
    "plain": Design(),
    "weak factor": Design(odds=1.25),
    "hides a gain": Design(odds=3, flatters=False),
    "floor and long tail": Design(skewed=True),
    "weights": Design(weighted=True),
    "clusters of 10": Design(rows=3000, cluster_size=10),
}


def draw(design: Design, rows: int, seed: int) -> pd.DataFrame:
    """With both outcomes of each person. The factor is the worst that the odds allow."""
    rng, size = np.random.default_rng(seed), design.cluster_size
    # x, the noise that is hidden and the arm belong to the cluster, and z to the person.
    x, noise, lot = (rng.normal(size=rows // size).repeat(size) for _ in range(3))
    z = rng.normal(size=len(x))
    weight = np.ones(len(x))
    if design.weighted:  # Those with a positive z are three times as likely to be sampled.
        z = np.abs(z) * np.where(rng.random(len(z)) < 0.75, 1, -1)
        weight = np.where(z > 0, 1.0, 3.0)
    nominal = 0.6 * np.tanh(x)
    chance, low, high = (expit(nominal + step * np.log(design.odds)) for step in (0, -1, 1))
    favoured = (noise if design.flatters else -noise) > -ndtri((chance - low) / (high - low))
    treated = norm.cdf(lot) < np.where(favoured, high, low)
    untreated = 0.5 * x + z + (1 + 0.3 * np.tanh(z)) * noise
    outcomes = [untreated, untreated + 0.3 + np.sign(z) * 0.9]
    if design.skewed:
        outcomes = [np.maximum(np.exp(one / 2) - 0.35, 0) for one in outcomes]
    seen = {"y": np.where(treated, *outcomes[::-1]), "d": treated * 1, "x": x, "z": z, "w": weight}
    return pd.DataFrame(
        seen | {"c": np.arange(len(x)) // size, "y0": outcomes[0], "y1": outcomes[1]}
    )


def covered(design: Design, seed: int) -> list[dict[str, object]]:
    options = {"weights": "w"} if design.weighted else {}
    options |= {"cluster": "c"} if design.cluster_size > 1 else {}
    results = alpha_ewm.learn(
        draw(design, design.rows, seed),
        **STUDY | options,
        alphas=ALPHAS,
        policy_classes="threshold",
        sensitivity=[1, design.odds],
        seed=seed,
    )
    people = draw(Design(skewed=design.skewed), 200_000, 10**6)
    rules = results.policies | results.answers

    def welfare(name: str, alpha: float) -> float:
        outcomes = np.where(rules[name].apply(people)[0], people.y1, people.y0)
        return np.sort(outcomes)[: int(alpha * len(people))].mean()

    return [
        {"rule": one.name.partition("-")[0], "alpha": one.alpha, "ignored": one.odds == 1}
        | {
            "covered": one.ci[0]
            <= welfare(one.name, one.alpha) - welfare(one.baseline, one.alpha)
            <= one.ci[1]
        }
        for one in results.record.sensitivity
        if one.baseline == "treat_none"
    ]


def sharpness(odds: tuple[float, ...], rows: int = 20_000) -> list[float]:
    """The half-width of the bounds on a mean effect, over its closed form."""
    rng = np.random.default_rng(0)
    x, z, noise = rng.normal(size=(3, rows))
    treated = rng.integers(2, size=rows)
    frame = pd.DataFrame({"y": x + treated + noise, "d": treated, "x": x, "z": z})
    options = {"propensity": 0.5, "alphas": 1, "policy_classes": "simple", "sensitivity": odds}
    return [
        np.ptp(one.bounds)
        / 2
        / ((one.odds - 1 / one.odds) * norm.pdf(ndtri(one.odds / (1 + one.odds))))
        for one in alpha_ewm.learn(frame, **STUDY | options).record.sensitivity
        if one.name == "treat_all"
    ]


def slowing(rows: int, **options: object) -> float:
    """The time of a study with three odds over that without: the best of three of each."""
    frame, times = draw(Design(), rows, 0), {(): [], (1.25, 1.5, 2): []}
    for odds in list(times) * 3:
        start = time.perf_counter()
        alpha_ewm.learn(frame, **STUDY | options | {"threads": None}, sensitivity=odds)
        times[odds].append(time.perf_counter() - start)
    return min(times[1.25, 1.5, 2]) / min(times[()])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--designs", nargs="*", choices=DESIGNS, default=list(DESIGNS))
    given = parser.parse_args()
    print("bounds over their closed form:", np.round(sharpness((1.5, 2, 4)), 3))
    for rows in (2000, 20_000):
        known = slowing(rows, propensity=0.5, covariates=["z"])
        print(
            f"time ratio on {rows:,} rows: {slowing(rows):.2f}; of a trial {known:.2f}", flush=True
        )
    with ProcessPoolExecutor() as pool:
        for name in given.designs:
            seeds = range(given.first_seed, given.first_seed + given.replications)
            found = pool.map(covered, [DESIGNS[name]] * len(seeds), seeds)
            cells = pd.DataFrame([row for rows in found for row in rows])
            table = cells.groupby(["ignored", "rule", "alpha"])["covered"].mean()
            print(f"\n{name}\n{table.unstack(['rule', 'alpha']).round(3)}", flush=True)


if __name__ == "__main__":
    main()
