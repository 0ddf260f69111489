"""Priorities for a fixed number of places: the pooled rewards, told by the policy features."""

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise

import numpy as np

from alpha_ewm.common.arrays import Floats, assignment, each
from alpha_ewm.data.features import DesignMatrix, Features
from alpha_ewm.policies.policy import Policy
from alpha_ewm.policies.priority import PriorityRule, Ramp
from alpha_ewm.scores.grid import ScoreGrid

SHARES = (0.02, 0.1, 0.25, 0.5, 1.0)
# A share keeps the cutoff of the one before, unless so large a part of the tail lies between them.
TAIL_TOLERANCE = 0.1
# Pooled rewards have no noise, so few rows tell their shape.
ROWS_FOR_PRIORITIES = 3000
MOST_RAMPS = 100
MOST_TERMS = 24
PRODUCTS_TRIED = 10
# Of the rewards' variance. A term that explains less is not worth its place in the file.
LEAST_EXPLAINED = 5e-4


def learn_priorities(
    grid: ScoreGrid,
    features: Features,
    reward_at: Callable[[float], Floats],
    alphas: Iterable[float],
    seed: int,
) -> dict[float, Policy]:
    """For each α. `reward_at` gives the rewards of the rows of `grid`, at a cutoff η."""
    cutoffs = {alpha: [*_cutoffs(grid, reward_at, alpha)] for alpha in alphas}
    distinct = sorted({cutoff for own in cutoffs.values() for cutoff in own})
    rows = np.random.default_rng(seed).permutation(len(grid))[:ROWS_FOR_PRIORITIES]
    rewards = np.array([each(reward_at(cutoff))[:, rows] for cutoff in distinct])
    rewards /= np.maximum(np.abs(rewards).max(axis=(1, 2), keepdims=True), 1e-300)
    terms, weights = _fit(features.take(rows), rewards.reshape(-1, len(rows)))
    weights = weights.reshape(*rewards.shape[:2], -1).round(6)
    ramps = list(dict.fromkeys(ramp for term in terms for ramp in term))
    used = sorted({ramp.feature for ramp in ramps})

    def priority(own: list[float]) -> Policy:
        kept = 1 if len(set(own)) == 1 else len(own)
        rule = PriorityRule(
            ramps=tuple(r.model_copy(update={"feature": used.index(r.feature)}) for r in ramps),
            terms=tuple(tuple(map(ramps.index, term)) for term in terms),
            shares=SHARES[:kept],
            weights=weights[[*map(distinct.index, own[:kept])]].tolist(),
            seed=seed,
        )
        return Policy("priority", "priority", None, tuple(features.specs[at] for at in used), rule)

    return {alpha: priority(own) for alpha, own in cutoffs.items()}


def _cutoffs(
    grid: ScoreGrid, reward_at: Callable[[float], Floats], alpha: float
) -> Iterator[float]:
    """The tail's cutoff when each share of people, those who gain most, get their best arm."""
    worst, cutoff = grid.knots[0], grid.curve(grid.no_one()).cutoff(alpha)
    cutoff = cutoff if cutoff > worst else float(grid.knots[1])
    for share in SHARES:
        rewards = each(reward_at(cutoff))
        gain, arm = rewards.max(axis=0), rewards.argmax(axis=0) + 1
        first = np.argsort(-gain, kind="stable")[: round(share * len(grid))]
        given = np.zeros(len(grid), dtype=np.int8)
        given[first] = (arm * (gain > 0))[first]
        own = grid.curve(assignment(given, len(rewards) + 1)).cutoff(alpha)
        between = (grid.outcome < own) != (grid.outcome < cutoff)
        if own > worst and grid.mean(between & grid.observed) > TAIL_TOLERANCE * alpha:
            cutoff = own
        yield cutoff if own > worst else float(grid.knots[-1])  # All tie, so the mean decides.


def _ramps(features: Features) -> Iterator[Ramp]:
    """Over each column's range and its quarters, with round ends that are nobody's own values."""
    for column in DesignMatrix.of(features.specs).columns:
        values = column.read(features.values)
        ends = np.quantile(values, [0.005, 0.25, 0.5, 0.75, 0.995], method="inverted_cdf")
        if (span := ends[-1] - ends[0]) > 0:
            digits = 2 - int(np.floor(np.log10(span)))
            ends = np.unique([round(end, digits) for end in ends.tolist()])
            for low, high in dict.fromkeys([(ends[0], ends[-1]), *pairwise(ends)]):
                yield Ramp(**vars(column), low=low, high=high)


def _fit(features: Features, targets: Floats) -> tuple[list[tuple[Ramp, ...]], Floats]:
    """Forward selection among ramps and their products, for all the rows of `targets` at once."""
    ramps, count = [*_ramps(features)], targets.shape[1]
    residual = targets - targets.mean(axis=1, keepdims=True)
    spreads = np.linalg.norm(residual, axis=1, keepdims=True)
    residual = residual / np.where(spreads > 1e-9, spreads, np.inf)
    heights = np.array([ramp.height(features.values) for ramp in ramps]).reshape(-1, count)
    alone = np.square(heights @ residual.T).sum(axis=1) / np.maximum(heights.var(axis=1), 1e-9)
    kept = np.sort(np.argsort(-alone, kind="stable")[:MOST_RAMPS])
    # With a row of ones first, a ramp by itself is a product too.
    factors, heights = (
        [(), *((ramps[at],) for at in kept)],
        np.vstack([np.ones(count), heights[kept]]),
    )
    sizes = np.triu(heights**2 @ (heights**2).T - (heights @ heights.T) ** 2 / count, 1)
    pairs, basis = [(0, 0)], np.full((1, count), count**-0.5)
    least = LEAST_EXPLAINED * np.square(residual).sum()
    while len(pairs) <= MOST_TERMS and least > 0:
        chief = np.linalg.eigh(residual @ residual.T)[1][:, -1] @ residual
        promise = np.square((heights * chief) @ heights.T) / np.where(sizes > 1e-9, sizes, np.inf)
        tried = [(0, at) for at in range(len(heights))]
        tried += [
            divmod(int(at), len(heights)) for at in np.argsort(-promise, None)[:PRODUCTS_TRIED]
        ]
        new = np.array([heights[one] * heights[other] for one, other in tried])
        new -= (new @ basis.T) @ basis
        lengths = np.linalg.norm(new, axis=1, keepdims=True)
        new /= np.where(lengths > 1e-3 * np.sqrt(count), lengths, np.inf)
        explained = np.square(new @ residual.T).sum(axis=1)
        # A product has to do clearly better than a ramp alone, which carries over more safely.
        best = int(np.argmax(explained * [0.8 if one else 1 for one, _ in tried]))
        if explained[best] < least:
            break
        pairs, basis = [*pairs, tried[best]], np.vstack([basis, new[best]])
        residual -= np.outer(residual @ new[best], new[best])
    design = np.array([heights[one] * heights[other] for one, other in pairs])
    weights = np.linalg.lstsq(design.T, targets.T, rcond=None)[0].T
    return [(*factors[one], *factors[other]) for one, other in pairs], weights
