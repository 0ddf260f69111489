"""docs/smoother.md written out, with every pattern as a column and nothing skipped."""

from functools import cache
from itertools import combinations, product

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.special import logsumexp, ndtri
from scipy.stats import kurtosis, rankdata, skew, zscore

ONE_WAY = [(1.0, [(np.ones(1), 1.0)])]


def ranks_of(x):
    return (rankdata(x, axis=0) - 0.5) / len(x)


def cuts(rank, bins):
    """The prior of each cut, and who lies below it."""
    at = np.arange(1, bins) / bins
    prior = np.sqrt(at * (1 - at))
    return [(p, 1.0 * ((rank * bins).astype(int) <= k)) for k, p in enumerate(prior / prior.sum())]


def together(prior, columns):
    """A ridge on these columns: their principal axes, each with its share of the variance."""
    columns = columns - columns.mean(axis=0)
    spectrum, axes = np.linalg.eigh(columns.T @ columns)
    kept = spectrum > 1e-8 * spectrum[-1]
    return prior, columns @ axes[:, kept], spectrum[kept] / spectrum.sum()


def alone(prior, column):
    return prior, column[:, None], np.ones(1)


def patterns(x, levels, pairs, favoured):
    """Each is a prior, the columns that act together, and their shares of the prior variance."""
    (rows, count), ranks = x.shape, ranks_of(x)
    bins, side = int(np.clip(rows // 15, 8, 200)), int(np.clip(1.4 * rows ** (1 / 3), 4, 50))
    yield together(0.1, zscore(x))
    if favoured is not None:
        yield alone(0.2, zscore(favoured))
    for codes in levels:
        dummies = np.eye(codes.max() + 1)[codes]
        yield 0.1 / len(levels), dummies, dummies.mean(axis=0)
    for column, rank in zip(x.T, ranks.T, strict=True):
        yield alone(0.2 / count, zscore(column))
        yield from (alone(0.2 / count * p, step) for p, step in cuts(rank, bins))
        middle = ((rank * bins).astype(int) + 0.5) / bins
        waves = [np.cos(k * np.pi * middle) / 2 ** (k / 2) for k in range(1, 5)]
        yield together(0.1 / count, np.column_stack(waves))
    each = 0.1 / max(count * (count - 1) / 2, 1)
    for pair in pairs:
        first, second = (ndtri(((ranks[:, at] * side).astype(int) + 0.5) / side) for at in pair)
        yield alone(each, first * second)
        for (p, a), (q, b) in product(*(cuts(ranks[:, at], side) for at in pair)):
            yield alone(each * p * q, (2 * a - 1) * (2 * b - 1))
            yield from (alone(each * p * q / 4, u * v) for u in (a, 1 - a) for v in (b, 1 - b))


def promising_pairs(x, contributions):
    z = zscore(ranks_of(x))

    def promise(pair):
        both = np.square(z[:, pair[0]] * z[:, pair[1]] @ contributions[:, :2]).sum()
        return both + min(np.square(z[:, at] @ contributions).sum() for at in pair)

    return tuple(sorted(sorted(combinations(range(x.shape[1]), 2), key=promise)[-3:]))


def regression(target, x, levels, weights, kinds, ways=ONE_WAY, favoured=None):
    """f of each kind, a regressor with its prior. A way is a prior, and axes with variances."""
    terms = []

    @cache
    def written_out(kind, pairs):
        own = patterns(x, levels, pairs, None if kind else favoured)
        priors, columns, shares = zip(*own, strict=True)
        pattern = np.repeat(np.arange(len(priors)), list(map(len, shares)))
        return np.array(priors), np.hstack(columns), np.concatenate(shares), pattern

    def refit(at):
        fits = [sum(r[:, None] * f for (r, _), f in zip(kinds, t, strict=True)) for t in terms]
        left, logs, found = target - sum(fits), [], []
        for kind, (r, kind_prior) in enumerate(kinds if at else [(kinds[0][0], 1.0)]):
            mass, s = weights * r**2, (weights * r)[:, None] * (left + fits[at])
            noise = np.mean(np.square((weights * r)[:, None] * left), axis=1)
            priors, h, shares, pattern = np.ones(1), np.ones((len(x), 1)), np.ones(1), [0]
            if at:
                priors, h, shares, pattern = written_out(kind, promising_pairs(x, s))
                h = h - mass @ h / mass.sum()
            varies = (size := mass @ h**2) > 1e-9
            size, priors = size + ~varies, priors * (np.bincount(pattern, varies) > 0) + 1e-300
            estimate, se = h.T @ s / size[:, None], np.sqrt(noise @ h**2) / size + ~varies
            ratio = 0.25**2 * mass.sum() ** 2 / (mass @ weights) * shares
            for way_prior, axes in ways:
                log, b = np.log(kind_prior * priors * way_prior), 0
                for axis, variance in axes:
                    rho, along = ratio * variance, estimate @ axis
                    each = (along / se) ** 2 * rho / (1 + rho) - np.log1p(rho)
                    log = log + np.bincount(pattern, each / 2)
                    b = b + np.outer(along * rho / (1 + rho), axis)
                logs.append(log)
                found.append((kind, h, b, pattern, mass, s))
        evidence = logsumexp(np.concatenate(logs))
        terms[at] = np.zeros_like(terms[at])
        for log, (kind, h, b, pattern, *_) in zip(logs, found, strict=True):
            chances = np.exp(log - (evidence if at else np.logaddexp(evidence, 0)))
            terms[at][kind] += h @ (b * chances[pattern, None])
        for kind, *_, mass, s in found[:: len(ways)]:
            f = terms[at][kind]
            f *= np.clip(np.sum(s * f) / (mass @ np.sum(f**2, axis=1) or 1), 0, 1)
        return evidence

    for at in range(26):
        terms.append(np.zeros((len(kinds), *target.shape)))
        if refit(at) < np.log(3) and at:
            break
    for at in range(1, len(terms)) if len(terms) > 2 else ():
        refit(at)
    return sum(terms)


def shapes_and_ways(u, outcome, weights):
    lower, upper = np.clip(u, -2.2, 0) ** 2, np.clip(u, 0, 2.2) ** 2
    values, counts = np.unique(outcome, return_counts=True)
    tie = [1.0 * (outcome == values[counts.argmax()])] * bool(counts.max() > 0.02 * len(u))
    root = np.sqrt(weights / weights.sum())[:, None]
    q, _ = np.linalg.qr(root * np.column_stack([np.ones(len(u)), u, lower, upper, *tie]))
    shapes = q[:, 1:] / root
    axes = [shapes.T @ (weights * way) for way in (u, lower + upper, lower, *tie)]
    ways = [[(axis / np.linalg.norm(axis), 1.0)] for axis in axes]
    ways.append([(axis, 0.5 ** (k + 1)) for k, axis in enumerate(np.eye(shapes.shape[1]))])
    return shapes, list(zip([0.4, *[0.6 / len(axes)] * len(axes)], ways, strict=True))


def pooled_reward(outcome, treated, chance, weights, x, levels, cutoff):
    weights, effect, ones = weights / weights.mean(), treated - chance, np.ones(len(x))
    x = np.column_stack([x, chance]) if np.ptp(chance) else x

    def mean(values):
        return np.average(values, weights=weights)

    def level(target, kinds):
        centred = (target - mean(target))[:, None]
        return mean(target) + regression(centred, x, levels, weights, kinds)[-1, :, 0]

    kinds, tails = [(effect, 0.4), (effect + mean(chance), 0.4), (ones, 0.2)], kurtosis(outcome) + 3
    is_long = tails > (5 if skew(outcome) > 0 else 12)
    y, shift = zscore(ndtri(ranks_of(outcome)) if is_long else outcome), 0
    for passes_left in (2, 1, 0):
        centre = level(y - shift * effect, kinds)
        residual = y - shift * effect - centre
        spread = np.maximum(level(np.abs(residual) / mean(np.abs(residual)), [(ones, 1)]), 0.3)
        unit = np.sqrt(mean((residual / spread) ** 2))
        shapes, ways = shapes_and_ways(np.clip(residual / spread / unit, -3, 3), outcome, weights)
        wider = np.column_stack([x, centre])
        f = regression(shapes, wider, levels, weights, kinds, ways, centre)
        moved = (f[0] + f[1])[:, 0] * np.sign(mean(shapes[:, 0] * residual))
        if not passes_left or mean((effect * moved) ** 2) < 0.08:
            break
        shift = shift + moved * spread * unit

    low, high = np.quantile(centre + shift * effect, [0.01, 0.99])
    margin = max(0.5 - (high - low), 0) / 2
    count = max(int(min(2 * (high - low) + 1, len(x) ** (1 / 3))), 2)
    knots = np.linspace(low - margin, high + margin, count)

    def basis(arm, shapes):
        hats = make_interp_spline(knots, np.eye(count), k=1)(centre + shift * (arm - chance))
        parts = [ones, spread - 1, *(spread * shapes.T)]
        return np.column_stack([hat * part for hat in hats.T for part in parts])

    seen, shortfall = basis(treated, shapes), np.minimum(outcome - cutoff, 0)
    least = np.quantile(outcome, 0.01) if tails > 12 else -np.inf
    winsorised = np.minimum(np.maximum(outcome, least) - cutoff, 0)
    gram = seen.T @ (weights[:, None] * seen) + 0.01 * np.eye(seen.shape[1])
    beta = np.linalg.solve(gram, seen.T @ (weights * (winsorised - mean(winsorised))))
    control, treatment = (
        basis(arm, (arm - chance)[:, None] * (f[0] + f[1]) + mean(chance) * f[1] + f[2])
        for arm in (0, 1)
    )
    rest = (shortfall - mean(shortfall) - seen @ beta)[:, None]
    remainder = regression(rest, wider, levels, weights, [(effect, 1)], favoured=centre)
    return (treatment - control) @ beta + remainder[0, :, 0]
