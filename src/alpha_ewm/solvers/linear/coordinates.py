"""Coordinates in which the points are spread evenly, whatever the features' units and tails.

Products go through einsum: BLAS would let the number of threads change their last bits.
"""

from dataclasses import dataclass

import numpy as np

from alpha_ewm.common.arrays import Floats

# A column is redundant if what the earlier ones leave of it is this small beside its values.
REDUNDANT = 1e-13
EVENING_PASSES = 2
EVENING_POINTS = 20_000
# Keeps an axis on which few points lie, such as a rare level's, from being stretched without end.
EVENING_RIDGE = 0.02


@dataclass(frozen=True)
class Frame:
    """`inward` and `outward` map weights on the columns, intercept last, to ours and back."""

    points: Floats
    inward: Floats
    outward: Floats
    basis: list[int]
    """The columns that the earlier ones do not determine. Only they get weights from `outward`."""


def times(matrix: Floats, other: Floats) -> Floats:
    return np.einsum("ij,j...->i...", matrix, other)


def unit_rows(rows: Floats) -> Floats:
    """Rows of zeros stay as they are."""
    # Two steps, so that the squares of very small or large weights stay in range.
    rows = rows / np.maximum(np.abs(rows).max(axis=-1, keepdims=True), 1e-300)
    return rows / np.sqrt(np.maximum((rows * rows).sum(axis=-1, keepdims=True), 1.0))


def orthogonal_frame(columns: Floats) -> Frame:
    """The constant and the columns, made orthonormal by Gram-Schmidt."""
    width, count = columns.shape
    points = np.empty((min(width + 1, count), count))
    inward, outward = np.zeros((len(points), width + 1)), np.zeros((width + 1, len(points)))
    points[0], inward[0, width], outward[width, 0] = count**-0.5, count**0.5, count**-0.5
    basis: list[int] = []
    for index, column in enumerate(columns):
        rank, size = len(basis) + 1, np.abs(column).max()
        rest, shares = column / size, np.zeros(rank)
        for _ in range(2):  # The second pass removes the rounding errors of the first.
            along = times(points[:rank], rest)
            rest -= times(points[:rank].T, along)
            shares += along
        inward[:rank, index] = shares * size
        if np.abs(rest).max() > REDUNDANT and rank < len(points):
            length = np.sqrt((rest * rest).sum())
            points[rank], inward[rank, index] = rest / length, length * size
            outward[:, rank] = -times(outward[:, :rank], shares) / length
            outward[index, rank] = 1 / (length * size)
            basis.append(index)
    rank = len(basis) + 1
    return Frame(points[:rank], inward[:rank], outward[:, :rank], basis)


def even_frame(frame: Frame) -> Frame:
    """Unit points that face all directions about equally (Forster's transform, in a few passes).

    Scaling a point changes no rule's verdict on it, and so outliers lose their pull. It uses up the
    points of `frame`.
    """
    axes, count = frame.points.shape
    some = frame.points[:, :: count // EVENING_POINTS + 1]
    stretch, shrink = np.eye(axes), np.eye(axes)
    for _ in range(EVENING_PASSES):
        unit = _unit_columns(times(stretch, some))
        spread = np.einsum("ik,jk->ij", unit, unit) * axes / unit.shape[1]
        factor, inverse = _cholesky(spread + EVENING_RIDGE * np.eye(axes))
        stretch, shrink = times(inverse, stretch), times(shrink, factor)
    points = frame.points
    for start in range(0, count, EVENING_POINTS):
        part = points[:, start : start + EVENING_POINTS]
        part[:] = _unit_columns(times(stretch, part))
    inward, outward = times(shrink.T, frame.inward), times(frame.outward, stretch.T)
    return Frame(points, inward, outward, frame.basis)


def _unit_columns(points: Floats) -> Floats:
    points /= np.sqrt(np.einsum("ik,ik->k", points, points))
    return np.ascontiguousarray(points)


def _cholesky(matrix: Floats) -> tuple[Floats, Floats]:
    """The lower factor and its inverse."""
    factor, inverse = np.zeros_like(matrix), np.eye(len(matrix))
    for axis in range(len(matrix)):
        known = factor[axis, :axis]
        rest = matrix[axis:, axis] - times(factor[axis:, :axis], known)
        factor[axis:, axis] = rest / np.sqrt(rest[0])
        inverse[axis] = (inverse[axis] - times(inverse[:axis].T, known)) / factor[axis, axis]
    return factor, inverse
