"""Folds for cross-fitting: stratified by arm, with clusters kept whole."""

from dataclasses import dataclass

import numpy as np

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
    """Line up the clusters (or rows) by arm and rough size, and deal them out like cards."""
    units = sample.units()
    sizes = np.bincount(units)
    treated = np.bincount(units, sample.treated)
    # Control only, then mixed, then treated only. The clusters that hold either arm then stand
    # together, so every fold gets both arms whenever any split could give it them.
    make_up = (treated > 0).astype(int) + (treated == sizes)
    order = np.lexsort((sizes * rng.lognormal(sigma=0.3, size=len(sizes)), make_up))
    fold_of_unit = np.empty(len(sizes), dtype=np.int64)
    fold_of_unit[order] = rng.permutation(count)[np.arange(len(sizes)) % count]
    return fold_of_unit[units]
