"""Rows that a bad join has repeated. Left apart, a copy would vouch for its twin across folds."""

from functools import reduce

import numpy as np
import pandas as pd

from alpha_ewm.common.arrays import ArmCodes, Flags, Floats, Indices

# More equal rows than this are a common kind of person, and not one person's copies.
MOST_COPIES = 20
# Among this many kinds of row, counts that are all multiples of one number are no accident.
FEWEST_KINDS = 20


def find_copies(outcome: Floats, arm: ArmCodes, covariates: Floats) -> Indices | None:
    """A code that the copies of a row share, if there are more equal rows than chance explains."""
    values = _hashed(outcome)
    if len(pd.unique(values)) == len(values):
        return None
    # A join can also give each copy another value of the column that it added.
    finest = _hashed(max(covariates.T, key=lambda column: len(pd.unique(_hashed(column[:10_000])))))
    everyone = np.ones(len(values), dtype=bool)
    whole = reduce(_combined, map(_hashed, covariates.T))
    for person, telling in ((whole, everyone), (finest, _telling(finest, values))):
        rows = pd.factorize(_combined(person, values, _hashed(arm)))[0]
        counts = np.bincount(rows)
        every = int(np.gcd.reduce(counts)) if len(counts) >= FEWEST_KINDS else 1
        if every > 1 or _beyond_chance(person[telling], values[telling], arm[telling]):
            usual = every if every > 1 else int(np.median(counts[counts > 1]))
            size = np.where((counts > MOST_COPIES) | (every > 1), min(usual, MOST_COPIES), counts)
            turn = pd.Series(rows).groupby(rows).cumcount().to_numpy() // size[rows]
            return pd.factorize(rows * len(rows) + turn)[0].astype(np.int64)
    return None


def _telling(column: Indices, values: Indices) -> Flags:
    """Rows that one column and the outcome can identify: a round income with no savings cannot."""
    if len(pd.unique(_combined(column, values))) <= 1.02 * len(pd.unique(column)):
        return np.ones(len(values), dtype=bool)
    codes = pd.factorize(values)[0]
    return np.asarray(np.bincount(codes)[codes] <= MOST_COPIES)


def _beyond_chance(person: Indices, values: Indices, arm: ArmCodes) -> bool:
    """Equal rows arise by chance too, but then also across arms and among shuffled outcomes."""
    if not len(arm):
        return False
    order = np.argsort(arm, kind="stable")
    shuffled = np.empty_like(values)
    shuffled[order] = values[np.lexsort((np.random.default_rng(0).random(len(arm)), arm))]
    among_shuffled = len(arm) - len(pd.unique(_combined(person, shuffled, _hashed(arm))))
    kinds = len(pd.unique(_combined(person, values, _hashed(arm))))
    alike = np.square(np.bincount(arm) / len(arm)).sum()
    across_arms = kinds - len(pd.unique(_combined(person, values)))
    expected = max(among_shuffled, across_arms * alike / max(1 - alike, 1e-3))
    margin = max(0.4 * expected, 5 * np.sqrt(expected) + 5, 0.01 * len(arm))
    return bool(len(arm) - kinds > expected + margin)


def _hashed(column: Floats | ArmCodes) -> Indices:
    return pd.util.hash_array(np.where(np.isnan(column), np.inf, column + 0.0)).view(np.int64)


def _combined(*hashes: Indices) -> Indices:
    total = hashes[0]
    for other in hashes[1:]:
        total = total * 1_000_003 + other
    return total
