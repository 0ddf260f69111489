"""Folds for cross-fitting: stratified by arm and stratum, with blocks kept whole."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from alpha_ewm.common.arrays import Flags, Indices
from alpha_ewm.data.sample import Sample
from alpha_ewm.study.settings import FoldSettings

# Keeps the folds' random stream apart from others that start from the same seed.
_STREAM = 0xF01D


@dataclass(frozen=True, eq=False)
class Fold:
    repeat: int
    index: int
    held_out: Flags

    @property
    def training(self) -> Flags:
        """The rows that a model or a rule for this fold may learn from."""
        return ~self.held_out

    def take(self, rows: Flags | slice) -> "Fold":
        return Fold(self.repeat, self.index, self.held_out[rows])

    @property
    def label(self) -> str:
        return f"fold {self.index + 1}" + (f" of repeat {self.repeat + 1}" if self.repeat else "")


def split_folds(sample: Sample, settings: FoldSettings) -> tuple[Fold, ...]:
    """The folds of every repeat. Too few rows leave a fold empty, for a check to find."""
    folds = []
    for repeat in range(settings.repeats):
        fold_of_row = _deal(
            sample, settings.folds, np.random.default_rng([settings.seed, _STREAM, repeat])
        )
        folds += [Fold(repeat, index, fold_of_row == index) for index in range(settings.folds)]
    return tuple(folds)


def _deal(sample: Sample, count: int, rng: np.random.Generator) -> Indices:
    """Line up the blocks (or rows) by arm and rough size, and deal them out like cards."""
    units = np.arange(len(sample))
    if sample.blocks is not None:
        units = np.unique(sample.blocks, return_inverse=True)[1]
    sizes = np.bincount(units)
    arm = np.zeros(len(sizes), dtype=np.int64)
    arm[units] = sample.arm
    is_mixed = np.bincount(units, sample.arm != arm[units]) > 0
    # Control only, then mixed, then each treatment only. Of two arms, the blocks that hold either
    # then stand together, so every fold gets both whenever any split could give it them.
    make_up = np.where(is_mixed, 1, arm + (arm > 0))
    order = np.lexsort((sizes * rng.lognormal(sigma=0.3, size=len(sizes)), make_up))
    turn = np.empty(len(sizes), dtype=np.int64)
    stratum = np.full(len(sizes), -1)
    if (strata := sample.strata) is not None:
        stratum[units] = np.where(strata.in_every_fold, strata.stratum, -1)[strata.unit]
    loose, within = order[stratum[order] < 0], order[stratum[order] >= 0]
    turn[loose] = np.arange(len(loose))
    turn[within] = len(loose) + _turns_within(stratum[within], make_up[within])
    return rng.permutation(count)[turn % count][units]


def _turns_within(stratum: Indices, make_up: Indices) -> Indices:
    """A stratum's arms start at the same fold, so that their odd blocks fall together.

    A fold that is short of one arm leaves the other folds with a surplus of it. A rule learned
    on them would chase that imbalance, and meet its opposite when held out.
    """
    counts = np.zeros((stratum.max(initial=0) + 1, make_up.max(initial=2) + 1), dtype=np.int64)
    np.add.at(counts, (stratum, make_up), 1)
    dealt = counts[:, 1] + np.delete(counts, 1, axis=1).max(axis=1)
    rank = pd.Series(stratum).groupby([stratum, make_up]).cumcount().to_numpy()
    return (np.cumsum(dealt) - dealt)[stratum] + (make_up != 1) * counts[stratum, 1] + rank
