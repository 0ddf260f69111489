"""How often the promotion gate replaces a champion over twelve refreshes, rightly and wrongly.

    python benchmarks/promotion.py [--histories 600] [--designs "no effect" ...] [--full]

Every verdict comes from `retraining.gate`. So that thousands of histories take minutes, the
outcome model is a constant, and the learner treats the quarters of x whose rewards sum above zero.
--full fits the real nuisances and runs the real threshold search, which takes far longer. Either
way the learned rule and both baselines are tested at every refresh, as if always recommended.
"""

import argparse
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from alpha_ewm.common.arrays import Flags
from alpha_ewm.data.table import read_table
from alpha_ewm.nuisances.knots import place_knots, shortfalls
from alpha_ewm.pipeline.steps import score_table
from alpha_ewm.retraining.gate import Contest, hold_contests
from alpha_ewm.scores.criteria import Tail
from alpha_ewm.scores.doubly_robust import Scores
from alpha_ewm.scores.grid import ScoreGrid, build_grid
from alpha_ewm.search.class_learner import class_learners
from alpha_ewm.search.learners import Fitted, Learner, Split
from alpha_ewm.study import Study
from alpha_ewm.study.settings import GateSettings, ReadSettings, SearchSettings

FIRST_ROWS, ROWS_A_REFRESH, REFRESHES = 1000, 250, 12
CLUSTER_ROWS = 10


@dataclass(frozen=True)
class Design:
    effect: float = 0.0
    """Treatment adds this many standard deviations where x > 0, and takes as many elsewhere."""
    propensity: float = 0.5
    skewed: bool = False
    clustered: bool = False

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        rows = FIRST_ROWS + REFRESHES * ROWS_A_REFRESH
        unit = np.arange(rows) // (CLUSTER_ROWS if self.clustered else 1)
        x = rng.uniform(-1, 1, rows).round(2)
        d = (rng.random(rows) < self.propensity)[unit]
        noise = math.sqrt(0.2) * rng.normal(size=rows)[unit] + math.sqrt(0.8) * rng.normal(
            size=rows
        )
        y = (-np.exp(noise) if self.skewed else noise) + self.effect * d * np.sign(x)
        return pd.DataFrame({"x": x, "d": d, "y": y, "unit": unit})


DESIGNS = {
    "no effect": Design(),
    "no effect, skewed, 80% treated": Design(propensity=0.8, skewed=True),
    "no effect, clustered": Design(clustered=True),
    **{f"gain {effect / 2:g}": Design(effect) for effect in (0.1, 0.2, 0.3, 0.5)},
}


@dataclass(frozen=True)
class Course:
    promoted_at: int | None
    """The first refresh with a promotion at any α."""
    least_p: float


def run_history(design: Design, seed: int, *, full: bool = False, **options: object) -> Course:
    """Without an effect every rule ties with the champion, which is the hardest case to get right.

    With one, the champion treats everyone, and the best rule gains half the effect on the mean.
    """
    frame = design.draw(np.random.default_rng(seed))
    study = Study.of(
        outcome="y",
        treatment="d",
        covariates="x",
        propensity=design.propensity,
        cluster="unit" if design.clustered else None,
        policy_classes="threshold",
        seed=seed,
        **options,
    )
    prepare = _real_scores if full else _quick_scores
    everyone = np.ones(len(frame), dtype=bool)
    champions = dict.fromkeys(study.alphas, everyone)
    if not design.effect:
        champions = _by_quarter(
            *_quick_grid(frame, study), study, np.arange(len(frame)) < FIRST_ROWS
        )

    least_p = 1.0
    for refresh in range(1, REFRESHES + 1):
        rows = FIRST_ROWS + refresh * ROWS_A_REFRESH
        scores, learner = prepare(frame[:rows], study)
        new, learned = np.arange(rows) >= FIRST_ROWS, learner.learn(Split(scores, None))
        baselines = {"treat_none": ~everyone[:rows], "treat_all": everyone[:rows]}
        contests = [
            Contest(
                a, champions[a][:rows], new, baselines, "learned", (learner, learned[Tail(a)].treat)
            )
            for a in study.alphas
        ]
        verdicts = hold_contests(scores, contests, GateSettings.of(study)).values()
        tests = [one.p_value for verdict in verdicts for one in verdict.comparisons]
        least_p = min([least_p, *(p for p in tests if p is not None)])
        if any(verdict.winner for verdict in verdicts):
            return Course(refresh, least_p)
    return Course(None, least_p)


def _quick_grid(frame: pd.DataFrame, study: Study) -> tuple[ScoreGrid, np.ndarray]:
    outcome, ones = frame["y"].to_numpy(), np.ones(len(frame))
    knots = place_knots(outcome, ones)
    model = np.broadcast_to(shortfalls(outcome, knots).mean(axis=0), (len(frame), len(knots)))
    grid = build_grid(
        outcome=outcome,
        treated=frame["d"].to_numpy(),
        weights=ones,
        clusters=frame["unit"].to_numpy() if study.cluster else None,
        propensity=ones * float(study.propensity),
        knots=knots,
        control_model=model,
        treated_model=model,
    )
    return grid, np.digitize(frame["x"], [-0.5, 0, 0.5])


def _by_quarter(
    grid: ScoreGrid, quarter: np.ndarray, study: Study, training: Flags
) -> dict[float, Flags]:
    ranked = np.sort(grid.outcome[training])
    cutoffs = [ranked[math.ceil(alpha * len(ranked)) - 1] for alpha in study.alphas]
    return {
        alpha: (np.bincount(quarter, grid.reward(cutoff) * training) > 0)[quarter]
        for alpha, cutoff in zip(study.alphas, cutoffs, strict=True)
    }


@dataclass(frozen=True, eq=False)
class QuarterLearner:
    quarter: np.ndarray
    study: Study
    label: str = "quarters"

    def learn(self, split: Split) -> dict[Tail, Fitted]:
        found = _by_quarter(split.grid, self.quarter, self.study, split.training)
        return {Tail(a): Fitted("", None, treat[split.assigned]) for a, treat in found.items()}


def bare_scores(grid: ScoreGrid) -> Scores:
    """Enough for a learner that reads only the grid."""
    return Scores(None, (), (grid,), grid, None, (), None)


def _quick_scores(frame: pd.DataFrame, study: Study) -> tuple[Scores, Learner]:
    grid, quarter = _quick_grid(frame, study)
    return bare_scores(grid), QuarterLearner(quarter, study)


def _real_scores(frame: pd.DataFrame, study: Study) -> tuple[Scores, Learner]:
    [learner] = class_learners(SearchSettings.of(study))
    return score_table(read_table(ReadSettings.of(study), frame), study), learner


def _share(flags: list[bool]) -> str:
    share = np.mean(flags)
    if share in (0, 1):
        return "all" if share else "none"
    return f"{share:.1%} ± {100 * math.sqrt(share * (1 - share) / len(flags)):.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--histories", type=int, default=600, help="a quarter as many for power")
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    parser.add_argument("--full", action="store_true")
    given = parser.parse_args()
    print("| design | histories | promoted by refresh 3 | by 6 | by 12 | any p below 0.05 |")
    print("| --- | --- | --- | --- | --- | --- |")
    for name in given.designs:
        count = max(given.histories // 4, 1) if DESIGNS[name].effect else given.histories
        courses = [run_history(DESIGNS[name], seed, full=given.full) for seed in range(count)]
        first = [course.promoted_at or math.inf for course in courses]
        shares = [_share([at <= refresh for at in first]) for refresh in (3, 6, 12)]
        unadjusted = _share([course.least_p < 0.05 for course in courses])
        print("|", " | ".join([name, str(count), *shares, unadjusted]), "|", flush=True)


if __name__ == "__main__":
    main()
