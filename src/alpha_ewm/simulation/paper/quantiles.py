"""The paper's Figure 4: whom the rules for the worst-off quarter and for equality help and hurt."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from alpha_ewm.common.arrays import Flags, Floats
from alpha_ewm.simulation.drawing import COLOURS, panels
from alpha_ewm.simulation.optimum import ClassSearch
from alpha_ewm.simulation.population import FinitePopulation
from alpha_ewm.study import Study

_RANKS = (np.arange(1000) + 0.5) / 1000
_PAIRS = (("alpha_0.25", "mean"), ("gini", "mean"), ("alpha_0.25", "gini"))
_NAMES = {"alpha_0.25": "α = 0.25", "gini": "Gini", "mean": "mean"}


def gini_welfare(outcomes: Floats) -> float:
    """The mean of the lower of two people's outcomes."""
    ranks = (np.arange(len(outcomes)) + 0.5) / len(outcomes)
    return float(np.mean(2 * (1 - ranks) * np.sort(outcomes)))


def optimal_quantiles(population: FinitePopulation, study: Study) -> pd.DataFrame:
    """The percentiles of the outcome under the population's best linear rule for each criterion."""

    def gini_rewards(treat: Flags) -> Floats:
        # A unit more for someone at rank t adds 2(1 − t) to the Gini welfare.
        outcomes = np.quantile(population.outcomes(treat), _RANKS)
        worth = np.cumsum(2 * (1 - _RANKS) * np.diff(outcomes, prepend=outcomes[0]))
        arms = (np.interp(arm, outcomes, worth) for arm in (population.treated, population.control))
        return np.subtract(*arms)

    search = ClassSearch.of(population, "linear", study)
    rules = {"alpha_0.25": search.best(0.25), "mean": search.best(1)}
    rules["gini"] = search.climb(
        [gini_rewards(rule.treat) for rule in rules.values()],
        lambda treat: gini_welfare(population.outcomes(treat)),
        gini_rewards,
    )
    ranks = np.arange(1, 100) / 100
    quantiles = {
        name: np.quantile(population.outcomes(r.treat), ranks) for name, r in rules.items()
    }
    return pd.DataFrame({"rank": ranks} | quantiles)


def difference_figure(quantiles: pd.DataFrame) -> Figure:
    figure, (panel,) = panels(1, columns=1, width=6.4)
    panel.axhline(0, color="0.6", linewidth=1)
    for (one, other), colour in zip(_PAIRS, COLOURS, strict=False):
        label = f"{_NAMES[one]} rule less {_NAMES[other]} rule"
        panel.plot(quantiles["rank"], quantiles[one] - quantiles[other], color=colour, label=label)
    panel.set(xlabel="quantile of earnings", ylabel="difference in earnings ($)")
    panel.set_title("The best linear rules in the twin of JTPA")
    panel.legend(frameon=False)
    return figure
