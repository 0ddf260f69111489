"""Two ways to raise the reward of linear indices: on a blurred choice of arm, and along lines."""

import numpy as np
from numpy.typing import NDArray

from alpha_ewm.common.arrays import Floats
from alpha_ewm.common.kernels import kernel

Blocks = NDArray[np.float32]
LANES = 256
# A step moves the indices by about this share of the blur.
STRIDE, MOMENTUM = 0.7, 0.6
ASCENT_BINS = 512


def in_blocks(array: Floats) -> Blocks:
    """Blocks × the array's rows × `LANES` points, so that each loop of `soften` is vectorised."""
    padded = np.pad(array.astype(np.float32), ((0, 0), (0, -array.shape[1] % LANES)))
    return np.ascontiguousarray(padded.reshape(len(array), -1, LANES).transpose(1, 0, 2))


@kernel
def soften(points: Blocks, gains: Blocks, start: Floats, blurs: Floats) -> tuple[float, Floats]:
    """Gradient ascent, a step at each blur. Gives the best weights met, by their real total."""
    arms, axes = start.shape
    weights, best, velocity = start.copy(), start.copy(), np.zeros((arms, axes))
    slope, highest = np.zeros((arms, axes)), -np.inf
    _, lead = _slope(points, gains, weights / (np.abs(weights).max() + 1e-300), slope)
    lead = lead * np.abs(weights).max() + 1e-300
    for blur in blurs:
        weights /= lead
        total, lead = _slope(points, gains, weights / blur, slope)
        lead = max(lead * blur, 0.1)
        if total > highest:
            highest, best = total, weights.copy()
        size = np.sqrt((slope * slope).sum()) + 1e-300
        for arm in range(arms):
            for axis in range(axes):
                velocity[arm, axis] += (1 - MOMENTUM) * (
                    slope[arm, axis] / size - velocity[arm, axis]
                )
                weights[arm, axis] += STRIDE * blur * np.sqrt(axes) * velocity[arm, axis]
    return highest, best


@kernel
def _slope(points: Blocks, gains: Blocks, weights: Floats, slope: Floats) -> tuple[float, float]:
    """Fills `slope`, and gives the total reward and the mean lead of the best arm over the next."""
    arms, axes = weights.shape
    zero, one, quarter = np.float32(0), np.float32(1), np.float32(0.25)
    scores, sums = np.empty((arms, LANES), np.float32), np.zeros((arms, axes, LANES), np.float32)
    top, second = np.empty(LANES, np.float32), np.empty(LANES, np.float32)
    won, mass = np.empty(LANES, np.float32), np.empty(LANES, np.float32)
    mean, totals, leads = np.empty(LANES, np.float32), np.zeros(LANES), np.zeros(LANES)
    for block in range(len(points)):
        for lane in range(LANES):
            top[lane], second[lane], mass[lane], mean[lane] = -np.inf, -np.inf, zero, zero
        for arm in range(arms):
            for lane in range(LANES):
                scores[arm, lane] = zero
            for axis in range(axes if arm else 0):  # Only their differences count.
                weight = np.float32(weights[arm, axis] - weights[0, axis])
                for lane in range(LANES):
                    scores[arm, lane] += weight * points[block, axis, lane]
            for lane in range(LANES):
                score, high, gain = scores[arm, lane], top[lane], gains[block, arm, lane]
                lower = high if score > high else score
                won[lane] = gain if score > high else won[lane]
                second[lane] = lower if lower > second[lane] else second[lane]
                top[lane] = score if score > high else high
        for arm in range(arms):
            for lane in range(LANES):
                # (1 + x/4)⁴ stands in for the softmax's exp(x), which would not be vectorised.
                near = one + quarter * (scores[arm, lane] - top[lane])
                near = near * near if near > zero else zero
                scores[arm, lane] = near * near
                mass[lane] += near * near
                mean[lane] += near * near * gains[block, arm, lane]
        for lane in range(LANES):
            totals[lane] += won[lane]
            leads[lane] += top[lane] - second[lane]
            mass[lane] = one / mass[lane]
        for arm in range(1, arms):
            for lane in range(LANES):
                excess = gains[block, arm, lane] - mean[lane] * mass[lane]
                scores[arm, lane] *= mass[lane] * excess
            for axis in range(axes):
                for lane in range(LANES):
                    sums[arm, axis, lane] += scores[arm, lane] * points[block, axis, lane]
    slope[0] = 0.0
    for arm in range(1, arms):
        for axis in range(axes):
            slope[arm, axis] = sums[arm, axis].sum()
            slope[0, axis] -= slope[arm, axis]
    return totals.sum(), leads.mean() / len(points)


@kernel
def move_along_lines(
    points: Floats, gains: Floats, start: Floats, turns: Floats
) -> tuple[float, Floats]:
    """Each arm in turn moves along one of `turns` to the best of `ASCENT_BINS` places on it.

    The places are close together near where it stands.
    """
    (arms, axes), count = start.shape, points.shape[1]
    weights, scores, along = start.copy(), np.zeros((arms, count)), np.empty(count)
    for arm in range(arms):
        for axis in range(axes):
            for point in range(count):
                scores[arm, point] += weights[arm, axis] * points[axis, point]
    rival, lost, changes = np.empty(count), np.empty(count), np.empty(ASCENT_BINS + 1)
    places = np.empty(count, np.uint32)
    for turn in range(len(turns)):
        arm, near = turn % arms, 0.2 / 4 ** (turn // arms % 3)
        _best_but(scores, gains, arm, rival, lost)
        along[:] = 0.0
        for axis in range(axes):
            for point in range(count):
                along[point] += turns[turn, axis] * points[axis, point]
        for point in range(count):
            # The arm takes the point or loses it after a move of gap / along.
            gap, side = rival[point] - scores[arm, point], 1.0 if along[point] > 0 else -1.0
            place = side * gap / (abs(gap) + near * abs(along[point]) + 1e-300)
            places[point] = np.uint32((place + 1) * (ASCENT_BINS / 2))
            lost[point] = side * (gains[arm, point] - lost[point])
        changes[:] = 0.0
        for point in range(count):
            changes[places[point]] += lost[point]
        running, best, here, edge = 0.0, -np.inf, 0.0, 0
        for at in range(1, ASCENT_BINS):
            running += changes[at - 1]
            here = running if at == ASCENT_BINS // 2 else here
            # Among equals it takes the last, so that it drifts across a plateau.
            if running > best or (
                running == best and abs(at - ASCENT_BINS // 2) < ASCENT_BINS // 4
            ):
                best, edge = running, at
        if best >= here:
            place = edge / (ASCENT_BINS / 2) - 1
            move = near * place / (1 - abs(place))
            for axis in range(axes):
                weights[arm, axis] += move * turns[turn, axis]
            for point in range(count):
                scores[arm, point] += move * along[point]
    _best_but(scores, gains, -1, rival, lost)
    return lost.sum(), weights


@kernel
def _best_but(scores: Floats, gains: Floats, but: int, top: Floats, won: Floats) -> None:
    top[:] = -np.inf
    for arm in range(len(scores)):
        for point in range(len(top) if arm != but else 0):
            score, gain, high = scores[arm, point], gains[arm, point], top[point]
            won[point] = gain if score > high else won[point]
            top[point] = score if score > high else high
