"""How often the intervals hold for a participant's gain, a group's gain, and the gains by rank.

    python -m benchmarks.claims [--replications 5] [--tuning]
    python -m benchmarks.claims --take-up [--replications 20]
    python -m benchmarks.claims --against-2sls

The trials are those of `lifelike`, in which only some of those who are offered a place take it.
Who does depends on the same luck as the outcome. --against-2sls needs linearmodels.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, ndtri

import alpha_ewm
from alpha_ewm.common.progress import track
from alpha_ewm.policies.reading import rule_values
from alpha_ewm.simulation.output import markdown_table
from alpha_ewm.simulation.trial import learn_estimator
from benchmarks.answer_designs import DATA
from benchmarks.lifelike import REPORTED, TUNING, Lifelike, real_study

ROWS, ALPHAS, DRAWS = 1500, (0.25, 1.0), 100
CLUSTERS, CLUSTER_SHARE = 60, 0.1
SETTINGS = ("plain", "weights", "clusters", "weights and clusters")
# The shares who take part without an offer, and with one.
TAKE_UP = {"usual": (0.05, 0.65), "weak": (0.05, 0.12), "hardly any": (0.05, 0.06)}
GROUPS = {"large": 0.6, "middling": 0.3, "small": 0.1}


@dataclass(frozen=True, eq=False)
class Offered:
    """A lifelike trial of offers."""

    design: Lifelike
    take_up: str

    @cached_property
    def people(self):
        """With groups that differ in how well off they are."""
        level = real_study(self.design.study).level
        order = pd.Series(level + level.std() * np.random.default_rng(0).normal(size=len(level)))
        groups = pd.qcut(order, [0, *np.cumsum([*GROUPS.values()]).round(6)], [*GROUPS])
        return self.design.people.assign(group=groups)

    def potential(self, who, luck, whim):
        """Take-up and outcomes, without an offer and with one."""
        level = real_study(self.design.study).level
        reluctance = 0.5 * luck + 0.3 * level[who] / level.std() + np.sqrt(0.66) * whim
        took = np.array([ndtr(reluctance) < share for share in TAKE_UP[self.take_up]])
        return took, np.where(took, *self.design.outcomes(who, luck)[::-1])

    def draw(self, setting, seed):
        """A trial, and its options."""
        rng = np.random.default_rng([seed, *f"{self.design.name} {setting}".encode()])
        level, options = real_study(self.design.study).level, dict(self.design.options)
        sampled = np.exp(0.6 * level / level.std() * ("weights" in setting))
        who = rng.choice(len(level), ROWS, p=sampled / sampled.sum())
        noise, offered = rng.normal(size=(2, ROWS)), rng.integers(2, size=ROWS)
        cluster = rng.integers(CLUSTERS, size=ROWS)
        if "clusters" in setting:
            shared = rng.normal(size=(2, CLUSTERS))[:, cluster]
            noise = np.sqrt(CLUSTER_SHARE) * shared + np.sqrt(1 - CLUSTER_SHARE) * noise
            offered, options["cluster"] = cluster % 2, "cluster"
        if "weights" in setting:
            options["weights"] = "w"
        if setting == "records":
            offered = (rng.random(ROWS) < expit(0.7 * level[who] / level.std())).astype(int)
            options["propensity"] = "estimate"
        took, outcome = (np.choose(offered, one) for one in self.potential(who, *noise))
        own = {"d": offered, "y": outcome, "took": took, "w": 1 / sampled[who], "cluster": cluster}
        return self.people.take(who).assign(**own), options | {"take_up": "took"}

    @cached_property
    def _population(self):
        """Everyone's outcomes in both arms, in order, with whose and which arm's each is."""
        rng, count = np.random.default_rng(0), len(self.people)
        who = np.repeat(np.arange(count), DRAWS)
        luck = ndtri((np.tile(np.arange(DRAWS), count) + rng.random(len(who))) / DRAWS)
        took, outcomes = self.potential(who, luck, rng.normal(size=len(who)))
        order = np.argsort(outcomes, axis=None)
        ratio = np.diff(outcomes.mean(axis=1)) / np.diff(took.mean(axis=1))
        return outcomes.ravel()[order], np.tile(who, 2)[order], order >= len(who), ratio.item()

    @property
    def per_participant(self):
        return self._population[-1]

    def _shares(self, chance, among):
        _, who, is_offered, _ = self._population
        masses = np.cumsum(np.where(is_offered, chance[who], 1 - chance[who]) * among[who])
        return masses / masses[-1]

    def quantiles(self, chance, ranks):
        return self._population[0][self._shares(chance, np.ones(len(chance))).searchsorted(ranks)]

    def welfare(self, chance, alpha, among):
        inside = np.diff(np.minimum(self._shares(chance, among), alpha), prepend=0)
        return float(inside @ self._population[0] / alpha)


@lru_cache(maxsize=1)
def offered_of(at, tuning, take_up):
    return Offered((TUNING if tuning else REPORTED)[at], take_up)


def covers(ci, truth):
    return bool(ci[0] - 1e-9 <= truth <= ci[1] + 1e-9)


def replicate(at, setting, seed, given):
    """Every other trial has places for 30%, so that its answer is a card."""
    trial = offered_of(at, given.tuning, "usual")
    frame, options = trial.draw(setting, seed)
    options |= {"budget": 0.3} if seed % 2 else {"policy_classes": "tree", "search": "fast"}
    results = alpha_ewm.learn(
        frame, **options, groups="group", alphas=ALPHAS, bootstrap=0, seed=seed, threads=1
    )
    record, people, lines = results.record, trial.people, []
    no_one, ranks = np.zeros(len(people)), record.details.shares[:-1]

    def add(claim, is_covered, given=True):
        lines.append({"claim": claim, "setting": setting, "covers": is_covered, "given": given})

    add("participant", covers(record.take_up.per_participant.ci, trial.per_participant))
    for answer in (one for one in record.answers if one.share_treated):
        policy = results.answer(answer.alpha)
        chance = 1.0 * policy.rule.chance(rule_values(policy, people)[0])
        for group in answer.groups:
            among = (people["group"] == group.group).to_numpy()
            gain, alpha = group.gains.get("treat_none"), answer.alpha
            truth = trial.welfare(chance, alpha, among) - trial.welfare(no_one, alpha, among)
            claim = f"{group.group} group, α = {alpha:g}"
            add(claim, covers(gain.ci, truth) if gain else np.nan, gain is not None)
        truths = trial.quantiles(chance, ranks) - trial.quantiles(no_one, ranks)
        band = record.details.answers[answer.name].band
        held = [covers(ci, truth) for ci, truth in zip(band, truths, strict=True) if ci]
        add("band", all(held) if held else np.nan, len(held) / len(ranks))
    return [line | {"study": trial.design.study, "seed": seed} for line in lines]


def replicate_take_up(at, setting, seed, given):
    """The figure does not depend on the rules, so none is searched for."""
    take_up, setting = setting
    trial = offered_of(at, given.tuning, take_up)
    frame, options = trial.draw(setting, seed)
    quick = {"alphas": 1, "policy_classes": "simple", "bootstrap": 0, "seed": seed, "threads": 1}
    try:
        found = learn_estimator(frame, **options, **quick).record.take_up
    except alpha_ewm.InputError:
        return [{"claim": take_up, "setting": setting, "covers": np.nan, "given": False}]
    gain = found.per_participant
    is_covered = covers(gain.ci, trial.per_participant) if gain else np.nan
    is_given = gain is not None and found.bounded
    return [{"claim": take_up, "setting": setting, "covers": is_covered, "given": is_given}]


def against_2sls():
    from linearmodels.iv import IV2SLS

    study = Path(__file__).parents[1] / "examples/jtpa_full.toml"
    results = alpha_ewm.learn(DATA / "jtpa_full.csv", study=study, bootstrap=0)
    ours, table = results.record.take_up.per_participant, pd.read_csv(DATA / "jtpa_full.csv")
    lines = [{"estimator": "alpha-ewm", "gain": ours.gain, "se": ours.se}]
    covariates = " + ".join(results.record.study["covariates"])
    for name, controls in (("2SLS", "1"), ("2SLS with covariates", f"1 + {covariates}")):
        fit = IV2SLS.from_formula(f"earnings ~ {controls} + [training ~ assignmt]", table).fit()
        own = {"gain": fit.params["training"], "se": fit.std_errors["training"]}
        lines.append({"estimator": name, **own})
    print(markdown_table(pd.DataFrame(lines).round(0).astype(str)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=5)
    parser.add_argument("--out", type=Path)
    for flag in ("--tuning", "--take-up", "--against-2sls"):
        parser.add_argument(flag, action="store_true")
    given = parser.parse_args()
    if given.against_2sls:
        return against_2sls()
    work, settings = replicate, SETTINGS
    if given.take_up:
        work, settings = replicate_take_up, [("usual", "records"), *product(TAKE_UP, SETTINGS)]
    jobs, lines = [*product(range(len(REPORTED)), settings, range(given.replications))], []
    with ProcessPoolExecutor(2) as pool, track("Trials", len(jobs)) as advance:
        for own in pool.map(work, *zip(*jobs, strict=True), [given] * len(jobs), chunksize=10):
            lines += own
            advance()
    table = pd.DataFrame(lines).astype({"covers": float, "given": float})
    if given.out:
        table.to_csv(given.out, index=False)
    for figure in ("covers", "given"):
        cells = table.pivot_table(figure, "claim", "setting", margins=True)
        cells = (100 * cells).map("{:.1f}".format).reset_index()
        print(f"{figure}, in per cent\n{markdown_table(cells)}\n")
    return print(table.groupby("claim")["covers"].count().to_string())


if __name__ == "__main__":
    main()
