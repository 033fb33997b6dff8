"""The best triplets in the span of some vectors, with residuals from fresh products."""

from typing import Any

import numpy as np

from ..linalg.arrays import (
    Array,
    column_dots,
    column_lengths,
    cross,
    epsilon,
    is_single,
    length,
    random_block,
    rotate,
    subtract_scaled,
    svd,
)
from ..linalg.orthogonalization import (
    GREATEST_GROWTH,
    HARMLESS_ROUNDINGS,
    SHORTEST_COLUMN,
    cholesky_factors,
    novel_columns,
    orthonormalize,
    orthonormalizer,
    remove,
)
from ..operators.operator import Operator
from ..problem import ROUNDINGS, Locked, Triplets

# A vector with less than this share outside the locked ones is a duplicate.
LEAST_NOVELTY = 1e-3
# Columns whose residuals are formed at once: enough for fast products, few enough
# that no second copy of the answer is held.
MEASURED_COLUMNS = 32


def measure(
    operator: Operator,
    u: Array,
    v: Array,
    left: tuple[Array, Array] | None = None,
) -> Triplets:
    """Return the triplets of these unit vectors: the source of all residuals.

    A caller that made u from ``A v`` passes ``norm(A v)``, and the norm of what ``A v``
    has beside u. The Rayleigh quotient is right to the last digits, which a small SVD
    is not.
    """
    if is_single(operator.dtype):
        # A solver converges to the triplets of its own rounded products, which
        # therefore cannot show their error.
        assert left is not None
        return measure_in_double(operator.in_double(), u, v, left[0])
    count, pool = u.shape[1], operator.pool
    s, residuals = np.empty(count), np.empty(count)
    # Without the forward products there is room for twice the columns in each pass.
    width = MEASURED_COLUMNS * (1 if left is None else 2)
    width = max(count, 1) if operator.backend.is_remote else width
    for first in range(0, count, width):
        part = slice(first, first + width)
        x, y = u[:, part], v[:, part]
        back = operator.adjoint(x)
        sizes = np.sqrt(column_dots(x, x, pool) * column_dots(y, y, pool))
        s[part] = values = abs(column_dots(y, back, pool)) / sizes
        subtract_scaled(back, y, values)
        if left is None:
            errors = column_lengths(subtract_scaled(operator.forward(y), x, values))
        else:
            errors = np.hypot(left[0][part] - values, left[1][part])
        errors = np.maximum(errors, operator.noise * values)
        residuals[part] = np.hypot(errors, column_lengths(back))
    return _observed(operator, Triplets(u, s, v, residuals))


def measure_in_double(operator: Operator, u: Array, v: Array, rough: Array) -> Triplets:
    """Measure vectors with the digits of single precision, given their rough values.

    Those let both products share one pass over an array.
    """
    count, pool = u.shape[1], operator.pool
    s, residuals = np.empty(count), np.empty(count)
    width = operator.backend.paired_columns or max(count, 1)
    for first in range(0, count, width):
        part = slice(first, first + width)
        y, guesses = v[:, part].astype(operator.dtype), rough[part]
        back, misses, squares = operator.paired(u[:, part], y, guesses)
        dots = column_dots(y, back, pool)
        s[part] = values = abs(dots) / np.sqrt(squares * column_dots(y, y, pool))
        moves = values - guesses
        misses += moves * (moves * squares - 2 * (dots - guesses * squares))
        errors = np.sqrt(np.maximum(misses, (operator.noise * values) ** 2))
        residuals[part] = np.hypot(errors, column_lengths(back - y * values))
    return _observed(operator, Triplets(u, s, v, residuals))


def _observed(operator: Operator, triplets: Triplets) -> Triplets:
    # The two products agree on this much, so that one wild product cannot inflate it.
    operator.observe(float((triplets.s - triplets.residuals).max(initial=0)))
    return triplets


def from_right(
    operator: Operator, v: Array, locked: Locked, rng: np.random.Generator, null: float
) -> Triplets:
    """Return the triplets that unit right vectors add to the locked ones.

    The vectors are overwritten. A zero value gets an arbitrary left vector. If all are
    below ``null``, those are left unmade for the refinement that must follow.
    """
    v = novel_columns(v, locked.right, LEAST_NOVELTY, operator.pool)
    if not v.shape[1]:
        return Triplets.none(operator)
    images, count = operator.forward(v), v.shape[1]
    if length(images.ravel(order="K")) < null:
        return Triplets(images, np.zeros(count), v, np.full(count, operator.norm))
    return _from_images(operator, v, images, locked, rng)


def from_images(
    operator: Operator,
    v: Array,
    images: Array,
    locked: Locked,
    rng: np.random.Generator,
) -> Triplets:
    """Do the same for vectors that come with ``A v``, and may not be orthonormal."""
    factors = cholesky_factors(cross(v, v, operator.pool))
    if locked.remaining < len(v) or factors is None or factors[2] > GREATEST_GROWTH:
        return extract(operator, None, v, locked, rng)
    v, images = (rotate(x, factors[1], operator.pool) for x in (v, images))
    # One fresh product confirms them all: any error shows in a random combination.
    mixture = random_block(rng, v.shape[1], v.dtype)
    error = length(operator.forward(v @ mixture) - images @ mixture)
    if error > ROUNDINGS * operator.noise * operator.norm * length(mixture):
        images = operator.forward(v)
    return _from_images(operator, v, images, locked, rng)


def _from_images(
    operator: Operator,
    v: Array,
    images: Array,
    locked: Locked,
    rng: np.random.Generator,
) -> Triplets:
    pool = operator.pool
    lost = remove(images, locked.left, pool)
    gram = cross(images, images, pool)
    if not lost.size and (s := _lengths_if_orthogonal(gram, v.dtype)) is not None:
        # The vectors are Ritz vectors already.
        images /= s.astype(v.real.dtype)
        return measure(operator, images, v, (s, 0 * s))
    factors = cholesky_factors(gram)
    if (
        factors is not None
        and factors[2] <= GREATEST_GROWTH
        and (factors[0].diagonal().real >= column_lengths(lost)).all()
    ):
        left, s, right = svd(factors[0])
        left = factors[1] @ left
    else:
        more, factor = orthonormalize(images, locked.left, pool, rng)
        lost, (left, s, right) = lost + more, svd(factor)
    left, s, right = left[:, ::-1], s[::-1], right[:, ::-1]
    u, v = rotate(images, left, pool), rotate(v, right, pool)
    return measure(operator, u, v, (s, column_lengths(lost @ right)))


def _lengths_if_orthogonal(gram: Array, dtype: np.dtype[Any]) -> Array | None:
    lengths: Array = np.sqrt(gram.diagonal().real)
    if not min(lengths.tolist()) > SHORTEST_COLUMN:
        return None
    if len(lengths) == 1:
        return lengths
    cosines = gram / lengths / lengths[:, None]
    cosines.flat[:: len(gram) + 1] = 0
    is_orthogonal = length(cosines.ravel()) <= HARMLESS_ROUNDINGS * epsilon(dtype)
    return lengths if is_orthogonal else None


def from_both(
    operator: Operator,
    u: Array,
    v: Array,
    locked: Locked,
    rng: np.random.Generator,
    null: float = 0.0,
) -> Triplets:
    """Return the best triplets, ascending, in the spans of left and right vectors.

    The vectors are overwritten. This also removes the error that each triplet passes
    on to those that were found with it deflated. Values below ``null`` are all alike.
    """
    pool = operator.pool
    to_left = orthonormalizer(u, locked.left, pool, rng)
    to_right = orthonormalizer(v, locked.right, pool, rng)
    images = operator.forward(v)
    if length(images.ravel(order="K")) * np.linalg.norm(to_right, 1) < null:
        u, v = rotate(u, to_left, pool), rotate(v, to_right, pool)
        sizes = column_lengths(rotate(images, to_right, pool))
        # The signs are not matched, and ``(s + size)^2 <= s^2 + 3 size^2``.
        return measure(operator, u, v, (np.zeros_like(sizes), 3**0.5 * sizes))
    left, s, right = svd(to_left.conj().T @ cross(u, images, pool) @ to_right)
    left, s, right = to_left @ left[:, ::-1], s[::-1], to_right @ right[:, ::-1]
    u, v, images = (
        rotate(u, left, pool),
        rotate(v, right, pool),
        rotate(images, right, pool),
    )
    misses = column_lengths(subtract_scaled(images, u, s))
    del images
    return measure(operator, u, v, (s, misses))


def extract(
    operator: Operator,
    u: Array | None,
    v: Array,
    locked: Locked,
    rng: np.random.Generator,
    null: float = 0.0,
) -> Triplets:
    """Return the triplets that a solver's vectors, of any length, add to the locked."""
    v /= np.array([x or 1 for x in column_lengths(v).tolist()], v.real.dtype)
    if u is not None:
        overlaps = np.vstack([cross(basis, v, operator.pool) for basis in locked.right])
        if not (is_new := column_lengths(overlaps) < 1 - LEAST_NOVELTY).all():
            u, v = u[:, is_new], v[:, is_new]
        # Left vectors cannot be matched to a basis that has lost some columns.
        trial = novel_columns(
            v.copy(order="K"), locked.right, LEAST_NOVELTY, operator.pool
        )
        if trial.shape == v.shape and v.size:
            return from_both(operator, u, v, locked, rng)
    return from_right(operator, v, locked, rng, null)
