"""A conditional Wasserstein GAN with gradient penalty, in JAX.

It works on normal scores. The generator adds a correction to its noise, and the correction starts
at zero: the margins are right from the first step, and training is spent on the dependence.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from alpha_ewm.common.arrays import Floats

_BATCH = 256
_CRITIC_STEPS = 5
_PENALTY = 5.0
_CRITIC_RATE, _GENERATOR_RATE = 2e-3, 1e-3
_ROWS_AT_ONCE = 50_000

Layers = list[tuple[Array, Array]]


class _Learner(NamedTuple):
    """A network with Adam's two running moments."""

    layers: Layers
    first: Layers
    second: Layers


class _Contest(NamedTuple):
    generator: _Learner
    critic: _Learner
    settled: Layers
    """The generator averaged over recent steps, which cancels the two players' circling."""


class _Batch(NamedTuple):
    real: Array
    noise: Array
    given: Array
    mix: Array
    """Where, between a real row and a generated one, the critic's slope is penalised."""


def train(
    real: Floats,
    given: Floats,
    weights: Floats,
    steps: int,
    rng: np.random.Generator,
    advance: Callable[[], None],
) -> Layers:
    """A generator of rows like those of `real`, given the same row of `given`."""
    columns, conditions = real.shape[1], given.shape[1]
    width = int(np.clip(8 * (columns + conditions), 48, 128))
    generator = _start([columns + conditions, width, width, columns], rng, last_scale=0)
    critic = _start([columns + conditions, width, width, 1], rng, last_scale=1)
    contest = _Contest(generator, critic, generator.layers)
    cumulative = np.cumsum(weights)
    for step in range(steps):
        rows = cumulative.searchsorted(cumulative[-1] * rng.random((_CRITIC_STEPS + 1, _BATCH)))
        noise, mix = rng.standard_normal((*rows.shape, columns)), rng.random((*rows.shape, 1))
        batches = _Batch(*jax.device_put((real[rows], noise, given[rows], mix)))
        contest = _play(contest, batches, 1 - step / steps, min(8 / steps, 1.0))
        advance()
    return contest.settled


def generate(generator: Layers, noise: Floats, given: Floats) -> Floats:
    parts = [slice(start, start + _ROWS_AT_ONCE) for start in range(0, len(noise), _ROWS_AT_ONCE)]
    return np.concatenate([_fake(generator, noise[p], given[p]) for p in parts], dtype=float)


def _start(sizes: list[int], rng: np.random.Generator, last_scale: float) -> _Learner:
    weights = [rng.standard_normal(shape) / np.sqrt(shape[0]) for shape in pairwise(sizes)]
    weights[-1] *= last_scale
    layers = [(w.astype(np.float32), np.zeros(w.shape[1], np.float32)) for w in weights]
    zeros = jax.tree.map(np.zeros_like, layers)
    return jax.device_put(_Learner(layers, zeros, zeros))  # type: ignore[arg-type]


def _forward(layers: Layers, values: Array, given: Array) -> Array:
    hidden = jnp.concatenate([values, given], axis=1)
    for weight, bias in layers[:-1]:
        hidden = jax.nn.leaky_relu(hidden @ weight + bias, 0.1)
    weight, bias = layers[-1]
    return hidden @ weight + bias


@jax.jit
def _fake(generator: Layers, noise: Array, given: Array) -> Array:
    return noise + _forward(generator, noise, given)


def _critic_loss(critic: Layers, generator: Layers, batch: _Batch) -> Array:
    """λ · E max(‖∇f‖ − 1, 0)² − (E f(real) − E f(fake)), with ∇f at points between the two."""
    real, noise, given, mix = batch
    fake = _fake(generator, noise, given)
    between = mix * real + (1 - mix) * fake
    slope = jax.grad(lambda values: _forward(critic, values, given).sum())(between)
    steepness = jnp.sqrt((slope**2).sum(axis=1) + 1e-12)
    # One-sided: a critic forced to have slope one could not go flat where the twin is right.
    penalty = (jax.nn.relu(steepness - 1) ** 2).mean()
    gap = _forward(critic, real, given).mean() - _forward(critic, fake, given).mean()
    return _PENALTY * penalty - gap


def _generator_loss(generator: Layers, critic: Layers, noise: Array, given: Array) -> Array:
    return -_forward(critic, _fake(generator, noise, given), given).mean()


def _descend(learner: _Learner, gradient: Layers, rate: float) -> _Learner:
    """One step of Adam, with decays of 0.5 and 0.9 and no correction for the moments' start."""
    first = jax.tree.map(lambda old, new: 0.5 * old + 0.5 * new, learner.first, gradient)
    second = jax.tree.map(lambda old, new: 0.9 * old + 0.1 * new**2, learner.second, gradient)
    layers = jax.tree.map(
        lambda part, m, v: part - rate * m / (jnp.sqrt(v) + 1e-8), learner.layers, first, second
    )
    return _Learner(layers, first, second)


@jax.jit
def _play(contest: _Contest, batches: _Batch, pace: float, recency: float) -> _Contest:
    """One step of the generator, after several of the critic."""

    def criticise(critic: _Learner, batch: _Batch) -> tuple[_Learner, None]:
        slope = jax.grad(_critic_loss)(critic.layers, contest.generator.layers, batch)
        return _descend(critic, slope, _CRITIC_RATE * pace), None

    critic, _ = jax.lax.scan(criticise, contest.critic, jax.tree.map(lambda b: b[1:], batches))
    noise, given = batches.noise[0], batches.given[0]
    slope = jax.grad(_generator_loss)(contest.generator.layers, critic.layers, noise, given)
    generator = _descend(contest.generator, slope, _GENERATOR_RATE * pace)
    settled = jax.tree.map(
        lambda old, new: old + recency * (new - old), contest.settled, generator.layers
    )
    return _Contest(generator, critic, settled)
