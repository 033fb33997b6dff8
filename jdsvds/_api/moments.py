"""The mean and the standard deviation of each column, for every kind of matrix."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator

from .._engine.linalg.arrays import Array, in_double
from .._engine.linalg.masks import unmasked
from .._engine.linalg.threads import ThreadPool, thread_pool
from .._engine.operators.compressed import (
    as_compressed,
    as_stored,
    summed_slabs,
    transposed,
    with_data,
)
from .._engine.operators.scaling import NOT_FINITE
from .._engine.operators.slabs import Run, Slabs, total
from .._engine.resources import COSTS, LIMITS, Resources

# The median of this many rows is almost surely within a few spreads of the mean.
SAMPLED_ROWS = 15
# Deviations from a centre this many spreads off the mean cost the variance a digit.
NEAR_MEAN = 4
# Deviations within this many powers of two of 1 can be squared and added up.
SAFE_EXPONENT = 400
# The inverse of a power of two up to this one is finite.
LARGEST_EXPONENT = 1022


class Moments(NamedTuple):
    mean: Array
    # What rounding took from the mean: much, beside a spread that is far smaller.
    remainder: Array
    # The standard deviation.
    spread: Array


def column_moments(source: Any) -> Moments:
    """Measure each column by its deviations from a guess at its mean.

    A poor guess is followed by a second pass, which makes this the corrected two-pass
    formula of Chan, Golub and LeVeque (Amer. Statist. 37, 1983).
    """
    center, unit = _guess(source), np.ones(source.shape[1])
    first, size, variance = _averages(source, center, unit)
    exponent = np.frexp(size)[1]
    is_safe = abs(exponent).max() <= SAFE_EXPONENT
    # A plain operator's guess is its mean, and a pass over it is dear.
    if not (is_safe and (_is_plain(source) or _is_near(first, variance))):
        center = center + first
        # In this unit the squares neither overflow nor vanish, and dividing is exact.
        unit = np.ldexp(1.0, exponent.clip(-LARGEST_EXPONENT, LARGEST_EXPONENT))
        first, _, variance = _averages(source, center, unit)
    mean = center + first * unit
    return Moments(mean, (center - mean) + first * unit, np.sqrt(variance) * unit)


def operator_mean(operator: Any) -> Array:
    """Return the column means of a ``LinearOperator``, by one product."""
    rows = operator.shape[0]
    totals = by_columns(operator.rmatvec, np.ones((rows, 1)))[:, 0].conj()
    return np.asarray(_finite(totals) / rows)


def remote_norm(operator: Any) -> float:
    """Return the Frobenius norm of a Dask operator, without a product."""
    if (sizes := operator._column_sizes) is None:
        moments = column_moments(operator)
        sizes = np.hypot(abs(moments.mean), moments.spread)
    return math.sqrt(operator.shape[0]) * float(linalg.norm(sizes))


def by_columns(multiply: Callable[[Array], Array], x: Array) -> Array:
    """Apply the caller's product a vector at a time: it may reuse its output buffer."""
    images = (multiply(column.copy()) for column in x.T)
    return np.column_stack([np.array(y, in_double(y.dtype)) for y in images])


def is_remote(source: Any) -> bool:
    return hasattr(source, "with_blocks")


def _is_plain(source: Any) -> bool:
    return isinstance(source, LinearOperator) and not is_remote(source)


def _is_near(first: Array, variance: Array) -> bool:
    return bool((abs(first) <= NEAR_MEAN * np.sqrt(variance)).all())


def _finite(values: Array) -> Array:
    if not np.isfinite(values).all():
        raise ValueError(NOT_FINITE)
    return values


def _guess(source: Any) -> Array:
    if _is_plain(source):
        return operator_mean(source)
    if is_remote(source) or sparse.issparse(source):
        return np.zeros(source.shape[1])
    # Rows far apart would each cost a chunk on disk.
    step = source.shape[0] // SAMPLED_ROWS if isinstance(source, np.ndarray) else 1
    sample = unmasked(source[: SAMPLED_ROWS * max(step, 1) : max(step, 1), :])
    # An entry, not an average, so that a constant column deviates by exactly zero.
    median = np.sort(sample, axis=0)[len(sample) // 2]
    return _finite(median.astype(in_double(source.dtype)))


@np.errstate(over="ignore", invalid="ignore")
def _averages(source: Any, center: Array, unit: Array) -> tuple[Array, Array, Array]:
    """Return the deviations' mean, their rough size and their variance."""
    if is_remote(source):
        totals = source.sum_blocks(_sums, center, unit)
    else:
        with thread_pool(None if isinstance(source, np.ndarray) else 1) as pool:
            totals = _sums(source, center, unit, pool)
    first, size, second = totals.T / source.shape[0]
    return first, _finite(size).real, np.maximum(second.real - abs(first) ** 2, 0)


@np.errstate(over="ignore", invalid="ignore")
def _sums(
    matrix: Any, center: Array, unit: Array, pool: ThreadPool | None = None
) -> Array:
    """Sum each column's deviations, their rough sizes and their squares, in a row."""
    totals = np.zeros(
        (3, matrix.shape[1]), in_double(np.result_type(matrix.dtype, center))
    )
    if 0 in matrix.shape:
        # Blocks of a Dask array may be empty.
        return totals.T
    if sparse.issparse(matrix):
        _add_sparse(totals, as_compressed(matrix), center, unit)
    elif isinstance(matrix, LinearOperator):
        _add_operator(totals, matrix, center, unit)
    else:
        _add_dense(totals, matrix, center, unit, pool or ThreadPool(1))
    return totals.T


def _column_sums(deviations: Array) -> Array:
    """Return the three sums of a block."""
    parts = abs(deviations) if deviations.dtype.kind == "c" else deviations
    squares = np.einsum("ij,ij->j", parts, parts)
    sizes = np.sqrt(len(parts) * squares)
    # Only squares that overflow or vanish leave the sizes to a sweep of their own.
    is_lost = ~np.isfinite(sizes) | (squares < np.finfo(float).tiny)
    sizes[is_lost] = abs(parts[:, is_lost]).sum(axis=0)
    return np.array([np.einsum("ij->j", deviations), sizes, squares])


def _add_dense(
    totals: Array, matrix: Any, center: Array, unit: Array, pool: ThreadPool
) -> None:
    slabs = Slabs(matrix, (center,), None if (unit == 1).all() else 1 / unit)
    resources = Resources(pool, COSTS, LIMITS)

    # Each thread has an error state of its own.
    @np.errstate(all="ignore")
    def add_up(run: Run) -> Array:
        sums = np.zeros_like(totals)
        for rows, slab in run:
            if slabs.is_wide:
                sums[:, rows] = _column_sums(slab.T)
            else:
                sums += _column_sums(slab)
        return sums

    # Many sweeps go over each slab, so it had better fit a nearer cache.
    height = -(-slabs.cached_height(totals.dtype, resources) // 2)
    totals += total(slabs.map(add_up, totals.dtype, height, resources))


def _add_sparse(totals: Array, matrix: Any, center: Array, unit: Array) -> None:
    by_rows = matrix.format == "csr"
    is_plain = not center.any() and (unit == 1).all()
    zeros = np.full(matrix.shape[1], matrix.shape[0], float)
    for span, slab in summed_slabs(as_stored(matrix)):
        columns = slice(None) if by_rows else span
        slab = transposed(slab) if by_rows else slab
        deviations, ones = slab.data, np.ones(slab.shape[1])
        if not is_plain:
            where = (
                slab.indices
                if by_rows
                else np.repeat(np.r_[span], np.diff(slab.indptr))
            )
            deviations = (deviations - center[where]) / unit[where]
            zeros[columns] -= with_data(slab, np.ones(slab.nnz)) @ ones
        sizes = abs(deviations)
        for sums, terms in zip(totals, (deviations, sizes, sizes**2), strict=True):
            sums[columns] += with_data(slab, terms) @ ones
    if not is_plain:
        of_zero = np.where(zeros > 0, -center / unit, 0)
        totals += zeros * _column_sums(of_zero[None])


def _add_operator(totals: Array, operator: Any, center: Array, unit: Array) -> None:
    rows, columns = operator.shape
    for index in range(min(rows, columns)):
        if rows < columns:
            row = by_columns(operator.rmatvec, np.eye(rows, 1, -index)).conj().T
            totals += _column_sums((row - center) / unit)
        else:
            column = by_columns(operator.matvec, np.eye(columns, 1, -index))
            totals[:, [index]] = _column_sums((column - center[index]) / unit[index])
