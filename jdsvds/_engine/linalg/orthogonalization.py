"""Projections and orthonormal bases."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .arrays import (
    Array,
    cholesky,
    column_lengths,
    combine,
    cross,
    eigh,
    epsilon,
    inner,
    invert_triangle,
    length,
    random_block,
    rotate,
    subtract,
    svd,
    vector_routines,
)
from .threads import ThreadPool

# A Gram-Schmidt pass that keeps this much of a vector leaves it orthogonal to
# working precision (Daniel, Gragg, Kaufman and Stewart, Math. Comp. 30, 1976).
SAFE_REMAINDER = 0.7
# A pass over a block gains at least half the digits, so this many reach rounding.
MOST_PASSES = 5
# Columns that are orthonormal to so many roundings gain nothing from another pass.
HARMLESS_ROUNDINGS = 16
# The square of a shorter one may lose digits to underflow, in single precision.
SHORTEST_COLUMN = 1e-18
# The factor by which a Cholesky QR may magnify rounding errors.
GREATEST_GROWTH = 10
# Up to this one it keeps the span, and a second pass mends the orthogonality.
MENDED_GROWTH = 1000


def project_out(x: Array, bases: Sequence[Array]) -> Array:
    """Return a vector or block less its parts along some orthonormal bases."""
    for basis in bases:
        if basis.shape[1]:
            x = x - combine(basis, inner(basis, x))
    return x


def projector(basis: Array) -> Callable[[Array], Array]:
    """Return ``project_out`` for inner loops: it overwrites one contiguous vector."""
    if not basis.size:
        return lambda x: x
    basis = np.asfortranarray(basis)
    gemv = vector_routines(basis.dtype).gemv
    return lambda x: gemv(
        -1.0, basis, gemv(1.0, basis, x, trans=2), 1.0, x, overwrite_y=1
    )


def orthogonalize(x: Array, bases: Sequence[Array]) -> tuple[Array, Array, float]:
    """Return what is left of x beside the bases, its coordinates in them, its norm.

    The norm is zero if nothing but rounding error is left.
    """
    bases = [basis for basis in bases if basis.size]
    before = length(x)
    if not bases:
        return x, np.empty(0, x.dtype), before
    coordinates: Any = 0
    for passes in range(3):
        parts = [x.conj().dot(basis).conj() for basis in bases]
        for basis, part in zip(bases, parts, strict=True):
            x = x - basis.dot(part)
        found = parts[0] if len(parts) == 1 else np.concatenate(parts)
        coordinates = coordinates + found if passes else found
        after = length(x)
        if after > SAFE_REMAINDER * before:
            return x, coordinates, after
        before = after
    return x, coordinates, 0.0


def orthogonalize_long(
    x: Array, before: float, bases: Sequence[Array], pool: ThreadPool
) -> tuple[Array, Array, float]:
    """Orthogonalise like ``orthogonalize``, overwriting x, whose norm is ``before``.

    Threads are our own: BLAS's go on spinning, which would slow the products.
    """
    entries = sum([basis.size for basis in bases])
    if pool.threads_for(entries) > 1:
        coordinates = _remove_by_threads(x, bases, pool.split(len(x), entries), pool)
        after = length(x)
    elif len(bases) == 1 and entries and bases[0].flags.f_contiguous:
        _, dot, _, gemv = vector_routines(x.dtype)
        coordinates = gemv(1.0, bases[0], x, trans=2)
        x = gemv(-1.0, bases[0], coordinates, 1.0, x, overwrite_y=1)
        after = math.sqrt(dot(x, x).real)
    else:
        return orthogonalize(x, bases)
    if after > SAFE_REMAINDER * before:
        return x, coordinates, after
    x, more, after = orthogonalize(x, bases)
    return x, coordinates + more, after


def _remove_by_threads(
    x: Array, bases: Sequence[Array], runs: list[slice], pool: ThreadPool
) -> Array:
    shares = pool.map(lambda run: [inner(basis[run], x[run]) for basis in bases], runs)
    parts = [sum(share) for share in zip(*shares, strict=True)]

    def subtract(run: slice) -> None:
        for basis, part in zip(bases, parts, strict=True):
            x[run] -= basis[run] @ part

    pool.map(subtract, runs)
    return np.concatenate(parts)


def random_direction(rng: np.random.Generator, bases: Sequence[Array]) -> Array:
    """Return a random unit vector orthogonal to the bases."""
    x = random_block(rng, bases[0].shape[0], bases[0].dtype)
    x, _, size = orthogonalize(x, bases)
    return x / size


def remove(block: Array, bases: Sequence[Array], pool: ThreadPool) -> Array:
    """Project a tall block off some bases in place, and return what it lost."""
    parts = [np.empty((0, block.shape[1]))]
    for basis in bases:
        if basis.shape[1]:
            parts.append(cross(basis, block, pool))
            subtract(block, basis, parts[-1], pool)
    return np.concatenate(parts) if len(parts) > 1 else parts[0]


def cholesky_factors(gram: Array) -> tuple[Array, Array, float] | None:
    """Return R of a QR factorisation from the Gram matrix, its inverse, and the factor
    by which that magnifies rounding errors in Q.
    """
    lengths = np.sqrt(gram.diagonal().real)
    if not (lengths > SHORTEST_COLUMN).all():
        return None
    if (triangle := cholesky(gram / lengths / lengths[:, None])) is None:
        return None
    inverse = invert_triangle(triangle)
    growth = float(column_lengths(inverse).max()) ** 2
    return triangle * lengths, inverse / lengths[:, None], growth


def orthonormalize(
    block: Array, bases: Sequence[Array], pool: ThreadPool, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Overwrite a tall block with Q, and return C and R in ``block = bases C + Q R``.

    Q is orthonormal and orthogonal to the bases; where the block lacks rank, it has
    random columns. Each pass takes R from the Gram matrix, several times faster than
    Householder's method, and passes repeat until one finds the block well conditioned
    (Stathopoulos and Wu, SIAM J. Sci. Comput. 23, 2002).
    """
    width, eps = block.shape[1], epsilon(block.dtype)
    lost: Array | float = 0.0
    factor: Array = np.eye(width)
    for passes in range(2 * MOST_PASSES):
        parts = remove(block, bases, pool)
        lost = lost + parts @ factor
        if passes == MOST_PASSES:
            # Magnified rounding errors keep the block's zero rows, and so may never
            # leave the bases. They are the directions that the given block hardly has.
            given = np.hypot(column_lengths(np.asarray(lost)), column_lengths(factor))
            axes, shares, _ = svd(factor / np.where(given, given, 1.0))
            rotate(block, axes, pool)
            factor, empty = axes.conj().T @ factor, shares <= HARMLESS_ROUNDINGS * eps
            _refill(block, factor, empty, rng)
            continue
        gram = cross(block, block, pool)
        lengths = np.sqrt(gram.diagonal().real)
        factors = cholesky_factors(gram)
        if factors is not None and factors[2] <= MENDED_GROWTH:
            triangle, inverse, growth = factors
            rotate(block, inverse, pool)
            factor = triangle @ factor if passes else triangle
            if growth <= GREATEST_GROWTH and (column_lengths(parts) <= lengths).all():
                break
            continue
        divisors = np.where(lengths, lengths, 1.0)
        squares, axes = eigh(gram / np.outer(divisors, divisors))
        sizes = np.sqrt(np.maximum(squares, width * eps))
        rotate(block, axes / sizes / divisors[:, None], pool)
        factor = (sizes[:, None] * axes.conj().T * lengths) @ factor
        # What two passes could not magnify is rounding error, or exactly zero.
        if passes >= 2 or not lengths.all():
            empty = column_lengths(block) ** 2 <= (width * eps if passes >= 2 else 0)
            _refill(block, factor, empty, rng)
    return np.asarray(lost), factor


def orthonormalizer(
    block: Array, bases: Sequence[Array], pool: ThreadPool, rng: np.random.Generator
) -> Array:
    """Project a block off some bases, and return the factor that makes it orthonormal.

    A caller who rotates the block anyway thus saves a pass over it.
    """
    lost = column_lengths(remove(block, bases, pool))
    factors = cholesky_factors(cross(block, block, pool))
    if factors and factors[2] <= GREATEST_GROWTH:
        triangle, inverse, _ = factors
        if (lost <= triangle.diagonal().real).all():
            return inverse
    orthonormalize(block, bases, pool, rng)
    return np.eye(block.shape[1])


def _refill(
    block: Array, factor: Array, empty: Array, rng: np.random.Generator
) -> None:
    """Put random columns in place of empty ones, which then have no part in R."""
    shape = len(block), int(empty.sum())
    block[:, empty], factor[empty] = random_block(rng, shape, block.dtype), 0


def novel_columns(
    block: Array, bases: Sequence[Array], least: float, pool: ThreadPool
) -> Array:
    """Return an orthonormal basis for what unit columns add to the bases.

    The block is overwritten. Directions with less than ``least`` of it are dropped.
    """
    for _ in range(2):
        if not block.size:
            break
        remove(block, bases, pool)
        gram = cross(block, block, pool)
        departure = gram.copy()
        departure.flat[:: len(gram) + 1] -= 1
        if length(departure.ravel()) <= HARMLESS_ROUNDINGS * epsilon(block.dtype):
            break
        is_close = abs(departure).sum(axis=0).max() <= 1 - SAFE_REMAINDER
        if is_close and (triangle := cholesky(gram)) is not None:
            rotate(block, invert_triangle(triangle), pool)
            break
        squares, axes = eigh(gram)
        kept = squares > least**2
        block = rotate(block, axes[:, kept] / np.sqrt(squares[kept]), pool)
    return block
