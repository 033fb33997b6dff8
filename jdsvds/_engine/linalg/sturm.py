"""Recurrences down the tridiagonal matrix of a run: the twins of the core's.

There are as many betas as alphas; the last couples T to the run's next vector.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from .arrays import TINY, Array

# Beyond this sum of squares its inverse is as good as zero, and the next may overflow.
LARGEST_SUM = 1e30


def off_diagonal(betas: Array) -> Array:
    # LAPACK's wrappers want one entry even at size one.
    return betas[:-1] if len(betas) > 1 else np.zeros(1)


def count_below(alphas: Array, betas: Array, point: float) -> int:
    """Return how many eigenvalues do not exceed a point."""
    bound = 3 * float((np.abs(alphas) + betas).max())
    if abs(point) >= bound:
        return len(alphas) if point >= 0 else 0
    # A tolerance as wide as the spectrum stops bisection at its first count.
    off = off_diagonal(betas)
    return int(lapack.dstebz(alphas, off, 1, -bound, point, 0, 0, 4 * bound, "B")[0])


def bisect(alphas: Array, betas: Array, first: int, stop: int) -> Array:
    """Return the eigenvalues with these positions in ascending order."""
    off = off_diagonal(betas)
    count, values, *_, failed = lapack.dstebz(
        alphas, off, 2, 0, 0, first + 1, stop, 0, "E"
    )
    return np.asarray(
        lapack.dsterf(alphas, off)[0][first:stop] if failed else values[:count]
    )


def eliminate(
    alphas: Sequence[float],
    betas: Sequence[float],
    point: float,
    so_far: tuple[float, float, int],
) -> tuple[float, float, int]:
    """Take the elimination of ``point - T`` through more rows.

    Its state is what it leaves to the next pivot, ``log(abs(p_j(point)))`` for the
    Lanczos polynomial, and the positive pivots, which count that one's zeros below.
    """
    carried, logarithm, positive = so_far
    for alpha, beta in zip(alphas, betas, strict=True):
        pivot = (point - alpha - carried) or TINY
        positive += pivot > 0
        carried = beta * beta / pivot
        logarithm += math.log(abs(pivot)) - math.log(beta or TINY)
    return carried, logarithm, positive


def christoffel(alphas: Array, betas: Array, point: float) -> float:
    """Return ``1 / sum(p_j(point)**2)`` over the Lanczos polynomials."""
    total, before, current, beta_before = 1.0, 0.0, 1.0, 0.0
    for alpha, beta in zip(alphas.tolist(), betas.tolist(), strict=True):
        if not beta or total > LARGEST_SUM:
            return 0.0
        following = ((point - alpha) * current - beta_before * before) / beta
        before, current = current, following
        total, beta_before = total + current * current, beta
    return 1 / total


def resolve(
    alphas: Array, betas: Array, values: Array, damping: float, sides: Array
) -> tuple[Array, Array]:
    """Solve with each ``T - value - i damping``, for its side and for the last axis."""
    # The systems are the blocks of one, since a call costs more than a solve.
    off, columns = np.zeros(sides.shape, complex), np.zeros((2, *sides.shape), complex)
    off[:, :-1], columns[0], columns[1, :, -1] = betas[:-1], sides, 1
    diagonal = (alphas - (values + 1j * damping)[:, None]).ravel()
    band, both = off_diagonal(off.ravel()), columns.reshape(2, -1).T
    solved = lapack.zgtsv(band, diagonal, band, both, overwrite_d=1, overwrite_b=1)
    first, last = solved[3].T.reshape(columns.shape)
    return first, last
