"""Assignments for the new rows, each from a rule that was learned before its turn came.

Cross-fitting would let two folds learn from each other. Their errors would then move together,
and the test would be liberal. Here a block of new rows is assigned first and learned from after.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np

from alpha_ewm.common.arrays import Flags, Floats, Indices

Learner = Callable[[Flags], Mapping[float, Flags | Floats]]
"""From the rows to learn on, each α's assignment of all rows. An α may be absent: no rule found."""

# A rule misses at most about this share of the rows that the handed-over rule was learned from,
# unless that would take more searches than MOST_BLOCKS.
BLOCK_SHARE = 0.125
MOST_BLOCKS = 8
FEWEST_TRAINING_ROWS = 50


def split_blocks(new: Flags, clusters: Indices | None, seed: int) -> Indices:
    """Each row's turn: 0 for the old rows, then 1, 2, … A cluster stays together."""
    units = np.flatnonzero(new) if clusters is None else clusters[new]
    _, unit_of_row = np.unique(units, return_inverse=True)
    count = unit_of_row.max() + 1
    blocks = min(math.ceil(new.mean() / BLOCK_SHARE), MOST_BLOCKS, count)
    turns = np.zeros(len(new), dtype=np.int64)
    turns[new] = 1 + np.random.default_rng(seed).permutation(count)[unit_of_row] % blocks
    return turns


def assign_in_turn(turns: Indices, learn: Learner) -> dict[float, Floats]:
    """For each α, a new row's chance. NaN for an old one, and where no rule could be learned."""
    assigned: dict[float, Floats] = {}
    for turn in range(1, turns.max() + 1):
        earlier, block = turns < turn, turns == turn
        if earlier.sum() >= FEWEST_TRAINING_ROWS:
            for alpha, treat in learn(earlier).items():
                assigned.setdefault(alpha, np.full(treat.shape, np.nan))[..., block] = treat[
                    ..., block
                ]
    return assigned
