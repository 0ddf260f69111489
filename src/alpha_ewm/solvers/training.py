"""Trains many small ReLU networks side by side, by Adam on a reward-weighted logistic loss.

Each row is labelled by the sign of its reward and weighted by its size. The loss is least where
the score has the sign of the expected reward, which is the best rule.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from alpha_ewm.common.arrays import Floats

Singles = NDArray[np.float32]

# The precision of a normal prior on the weights, so the pull to zero fades as the data grow.
PRIOR_PRECISION = 4.0
MOMENTUM, MEMORY = 0.9, 0.99


@dataclass(frozen=True)
class Trainer:
    """A network is an array of (width + 1) × (inputs + 2).

    A row holds a unit's weights, its bias and its output. The last row holds only the score's
    bias, in the place of an output.
    """

    inputs: Singles
    """Rows × standardised columns, then a column of ones."""
    seed: int

    @property
    def batch(self) -> int:
        return min(len(self.inputs), int(np.clip(len(self.inputs) // 32, 256, 4096)))

    def untrained(self, count: int, width: int) -> Singles:
        columns = self.inputs.shape[1]
        networks = np.random.default_rng(self.seed).normal(size=(count, width + 1, columns + 1))
        networks[..., :-1] /= np.sqrt(columns)
        # Half the units start for treatment and half against; with one unit, every other network.
        networks[..., -1] = 0.2 * (-1) ** np.add.outer(np.arange(count), np.arange(width + 1))
        networks[:, -1] = 0
        return networks.astype(np.float32)

    def train(self, networks: Singles, rewards: Floats, steps: int, rate: float) -> Singles:
        """`networks` is problems × restarts × network, and `rewards` is problems × rows."""
        weights = np.array([_relative(reward) for reward in rewards], dtype=np.float32)
        effective_rows = len(self.inputs) / np.maximum(np.mean(weights**2, axis=1), 1)
        decay = (PRIOR_PRECISION / effective_rows).astype(np.float32)[:, None, None, None]
        networks = networks.copy()
        slope, mean, square = np.zeros((3, *networks.shape), dtype=np.float32)
        order = np.random.default_rng(self.seed).permutation(len(self.inputs))
        batches = np.array_split(order, len(order) // self.batch)
        for step in range(1, steps + 1):
            rows = batches[step % len(batches)]
            _fill_slope(networks, self.inputs[rows], weights.take(rows, axis=1)[:, None], slope)
            slope[..., :-1, :] += decay * networks[..., :-1, :]
            mean += (1 - MOMENTUM) * (slope - mean)
            square += (1 - MEMORY) * (slope * slope - square)
            size = rate * (1 - step / steps) * (1 - MEMORY**step) ** 0.5 / (1 - MOMENTUM**step)
            networks -= size * mean / (np.sqrt(square) + 1e-8)
            # Units that the prior shuts down would sink to subnormal numbers, which are very slow.
            networks[np.abs(networks) < 1e-8] = 0
        return networks


def _relative(reward: Floats) -> Floats:
    """With a mean size of one."""
    if not reward.any():
        return reward
    scaled = reward / np.abs(reward).max()
    return scaled / np.abs(scaled).mean()


def _fill_slope(networks: Singles, inputs: Singles, weights: Singles, slope: Singles) -> None:
    outputs = networks[..., :-1, -1:]
    hidden = np.maximum(networks[..., :-1, :-1] @ inputs.T, 0)
    score = (outputs.swapaxes(-1, -2) @ hidden)[..., 0, :] + networks[..., -1, -1:]
    error = (np.abs(weights) * np.tanh(score / 2) - weights) / (2 * len(inputs))
    slope[..., -1, -1] = error.sum(axis=-1)
    slope[..., :-1, -1:] = hidden @ error[..., None]
    slope[..., :-1, :-1] = ((hidden > 0) * error[..., None, :]) @ inputs * outputs
