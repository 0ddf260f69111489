"""What the replications show, each figure with its Monte Carlo error."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

CELL = ["design", "rows", "policy_class", "alpha"]
Figure = tuple[str, float, float, int]


def summarise(replications: pd.DataFrame) -> pd.DataFrame:
    """A row for each cell and measure, from the rows of `Journal.frame`."""
    rows = [
        (*cell, *figure)
        for cell, group in replications.groupby(CELL, sort=False)
        for figure in _figures(group)
        if np.isfinite(figure[1])
    ]
    return pd.DataFrame(rows, columns=[*CELL, "measure", "value", "mc_error", "replications"])


def wilson_interval(share: float, trials: int, z: float = 1.96) -> tuple[float, float]:
    """Limits for a rate, which stay honest at 0% and 100%, where its standard error is zero."""
    centre = share + z**2 / (2 * trials)
    half_width = z * np.sqrt(share * (1 - share) / trials + z**2 / (4 * trials**2))
    return (centre - half_width) / (1 + z**2 / trials), (centre + half_width) / (1 + z**2 / trials)


def _figures(cell: pd.DataFrame) -> Iterator[Figure]:
    first, truth = cell.iloc[0], cell["true_welfare"]
    sign = first["sign"]
    # The search for the optimum may fall a little short, which a learned rule could then prove.
    # Not under a budget, though: a learned rule keeps it in its sample, and not in the population.
    optimum = first["optimum"]
    if "lottery" not in cell or cell["lottery"].isna().all():
        optimum = sign * np.maximum(sign * optimum, (sign * truth).max())
    rate = np.sqrt(first["vc_dimension"] / first["rows"])
    known = {
        "optimum": optimum,
        "optimum_share_treated": first["optimum_share_treated"],
        "root_vc_over_n": rate,
        "regret_bound": first["regret_constant"] * rate,
    }
    yield from ((name, value, np.nan, len(cell)) for name, value in known.items())
    error = cell["in_sample"] - optimum
    yield _mean("share_treated", cell["share_treated"])
    yield _mean("bias", error)
    yield _variance(cell["in_sample"])
    yield _mean("mse", error**2)
    yield _mean("held_out_bias", cell["held_out"] - truth)
    yield _mean("true_welfare", truth)
    yield _mean("regret", sign * (optimum - truth))
    yield _mean("recommended_regret", sign * (optimum - cell["recommended_true"]))
    yield _mean("learned_recommended", cell["recommended_is_learned"])
    # Rounding must not decide whether a gain of exactly zero is covered by [0, 0].
    slack = 1e-9 * cell["true_welfare"].abs().max()
    yield _coverage("wald_true_welfare", cell["wald_low"], cell["wald_high"], truth, slack)
    for name in (column.removesuffix("_low") for column in cell if column.endswith("_low")):
        low, high = cell[f"{name}_low"], cell[f"{name}_high"]
        target = cell.get(f"{name}_true", pd.Series(optimum, cell.index))
        if name.startswith("gain_"):
            yield _mean(f"true_{name}", target)
        yield _coverage(name, low, high, target, slack)
        yield _mean(f"{name}_width", high - low)
    bracket, uniform = (cell[f"{n}_high"] - cell[f"{n}_low"] for n in ("bracket", "uniform"))
    yield _mean("bracket_less_uniform_width", bracket - uniform)


def _coverage(name: str, low: pd.Series, high: pd.Series, aim: pd.Series, slack: float) -> Figure:
    covered = (low - slack <= aim) & (aim <= high + slack)
    return _mean(f"{name}_coverage", covered[low.notna() & aim.notna()])


def _mean(name: str, values: pd.Series) -> Figure:
    values = values.dropna().astype(float)
    return name, values.mean(), values.sem(), len(values)


def _variance(values: pd.Series) -> Figure:
    # Divided by the count, so that the bias squared and the variance add up to the MSE.
    return _mean("variance", (values - values.mean()) ** 2)
