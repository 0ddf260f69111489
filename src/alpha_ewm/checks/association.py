"""Whether a column predicts an event, such as treatment or a lost outcome, beyond chance."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from alpha_ewm.common.arrays import Flags, Floats, Indices


def chance_of_link(
    event: Flags, expected: Floats | float, bins: Indices, units: Indices, ordered: bool = False
) -> float:
    """The p-value of `bins` predicting `event`, beyond each row's `expected` chance of it.

    It tests all bins together, the worst of them, and for `ordered` bins a trend and a bend. Each
    variance is the larger of the clustered one and that of independent draws: the first alone fails
    where the event is rare, and the second where rows move together.
    """
    residual = event - expected
    residual = residual - residual.mean()
    variance = np.broadcast_to(expected * (1 - expected), len(event))
    if units.max() + 1 == len(units):
        clustered = np.bincount(bins, residual**2)
    else:
        parts, pairs = pd.factorize(units * (bins.max() + 1) + bins)
        clustered = np.bincount(pairs % (bins.max() + 1), np.bincount(parts, residual) ** 2)
    spread = np.maximum(clustered, np.bincount(bins, variance))
    squares = np.bincount(bins, residual)[spread > 0] ** 2 / spread[spread > 0]
    if len(squares) < 2:
        return 1.0
    tests = [chdtrc(len(squares) - 1, squares.sum()), len(squares) * chdtrc(1, squares.max())]
    if ordered and len(squares) > 2:
        trend = bins - bins.mean()
        for shape in (trend, trend**2 - np.mean(trend**2)):
            totals = np.bincount(units, shape * residual)
            noise = max(np.square(totals).sum(), np.sum(shape**2 * variance), 1e-300)
            tests.append(chdtrc(1, totals.sum() ** 2 / noise))
    return float(min(len(tests) * min(tests), 1))
