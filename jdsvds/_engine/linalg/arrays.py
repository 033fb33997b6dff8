"""Dense kernels on vectors and on blocks of columns."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from ..._core import INSTRUCTION_SET, compiled
from .threads import ThreadPool

Array: TypeAlias = NDArray[Any]
Kernel: TypeAlias = Callable[[Array], Array]

EPS = float(np.finfo(np.float64).eps)
SINGLE_EPS = float(np.finfo(np.float32).eps)
# What stands for a divisor of exactly zero.
TINY = 1e-300

# Runs of this many rows of a tall block stay in the cache.
CACHED_ROWS = 2048
# Blocks with this many entries are not worth cutting up.
CACHED_ENTRIES = 1 << 16
# With this few, a call's cost is in getting there and not in the arithmetic.
FEW_ENTRIES = 1 << 13
# A matrix product does this many multiplications in the time of reading one entry.
TERMS_PER_READ = 16
# Sums of this many terms round by no more than the terms themselves.
SHORT_SUM = 32

ONE_THREAD = ThreadPool(1)


def epsilon(dtype: np.dtype[Any]) -> float:
    return SINGLE_EPS if is_single(dtype) else EPS


def is_single(dtype: np.dtype[Any]) -> bool:
    """Tell whether this is float32 or complex64, in either byte order."""
    return dtype.char in "fF"


def in_double(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return np.dtype(complex if dtype.kind == "c" else float)


def in_single(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return np.dtype(np.complex64 if dtype.kind == "c" else np.float32)


def in_parts(kernel: Kernel, dtype: np.dtype[Any], x: Array) -> Array:
    """Apply a kernel that takes only ``dtype`` to a vector that may be complex."""
    if x.dtype.kind == "c" and dtype.kind != "c":
        return kernel(x.real.copy()) + 1j * kernel(x.imag.copy())
    return kernel(x.astype(dtype, copy=False))


def aligned(x: Array, dtype: Any = None) -> Array:
    """Return an array with contiguous columns, as the compiled core needs it.

    One that came through a pickle or a file may start at any byte.
    """
    x = np.asfortranarray(x, dtype)
    return x if x.flags.aligned else x.copy(order="F")


def length(x: Array) -> float:
    """Return the Euclidean norm of a vector."""
    return math.sqrt(np.vdot(x, x).real if x.dtype.kind == "c" else x.dot(x))


def column_dots(left: Array, right: Array, pool: ThreadPool = ONE_THREAD) -> Array:
    """Return the real inner products of matching columns, right to the last digits."""
    if INSTRUCTION_SET and left.dtype == right.dtype:
        return compiled.column_dots(pool.team, left, right)
    whole = len(left) - len(left) % SHORT_SUM
    shape = whole // SHORT_SUM, SHORT_SUM, left.shape[1]
    runs = (x[:whole].reshape(shape) for x in (left.conj(), right))
    sums = np.einsum("rij,rij->jr", *runs).real
    rest = np.einsum("ij,ij->j", left[whole:].conj(), right[whole:]).real
    return np.asarray(np.ascontiguousarray(sums).sum(axis=1, dtype=float) + rest)


def column_lengths(block: Array) -> Array:
    """Return the Euclidean norm of each column."""
    return np.sqrt(column_dots(block, block))


def inner(basis: Array, x: Array) -> Array:
    """Return ``basis^H x`` without making a conjugated copy of the basis."""
    return np.asarray(x.conj().T @ basis).conj().T


def combine(basis: Array, coordinates: Array) -> Array:
    """Return ``basis @ coordinates`` with contiguous columns."""
    return np.asarray(coordinates.T @ basis.T).T


def _in_layout_of(block: Array) -> Callable[[Array, Array], Array]:
    """Return the matrix product whose result is quick to write into a block."""
    return combine if block.strides[0] < block.strides[1] else np.matmul


def _work(block: Array, width: int) -> int:
    """Return the work of a block's product with some columns, in entries read."""
    terms = width * (4 if block.dtype.kind == "c" else 1)
    return block.size * max(terms // TERMS_PER_READ, 1)


def in_row_runs(
    action: Callable[[slice], None], block: Array, width: int, pool: ThreadPool
) -> None:
    """Act on a tall block in runs of rows that stay in cache, shared among threads.

    The action multiplies them by so many columns.
    """
    work = _work(block, width)
    if len(block) <= CACHED_ROWS and pool.threads_for(work) == 1:
        return action(slice(None))

    def act(share: slice) -> None:
        for top in range(share.start, share.stop, CACHED_ROWS):
            action(slice(top, min(top + CACHED_ROWS, share.stop)))

    pool.map(act, pool.split(len(block), work))


def rotate(block: Array, rotation: Array, pool: ThreadPool) -> Array:
    """Overwrite the first columns of a tall block with ``block @ rotation``."""
    rotation, width = rotation.astype(block.dtype, copy=False), rotation.shape[1]
    times = _in_layout_of(block)

    def multiply(rows: slice) -> None:
        block[rows, :width] = times(block[rows], rotation)

    in_row_runs(multiply, block, width, pool)
    return block[:, :width]


def product(block: Array, coordinates: Array, pool: ThreadPool) -> Array:
    """Return ``block @ coordinates`` for a tall block, in that block's precision."""
    result = np.zeros((len(block), coordinates.shape[1]), block.dtype, order="F")
    subtract(result, block, -coordinates, pool)
    return result


def cross(left: Array, right: Array, pool: ThreadPool) -> Array:
    """Return ``left^H right`` for tall blocks, summed in double precision."""
    is_small = left.size + right.size <= CACHED_ENTRIES and len(left) <= 4 * CACHED_ROWS
    if is_small and not is_single(left.dtype):
        return np.asarray(left.conj().T @ right)
    dtype = in_double(np.result_type(left, right))
    # Equal terms round one way, so one long sum would lose digits in any precision.
    height = 4 * CACHED_ROWS

    def share(rows: slice) -> Array:
        total = np.zeros((left.shape[1], right.shape[1]), dtype)
        for top in range(rows.start, rows.stop, height):
            run = slice(top, min(top + height, rows.stop))
            total += left[run].conj().T @ right[run]
        return total

    shares = pool.split(len(left), _work(left, right.shape[1]) + right.size)
    return np.asarray(sum(pool.map(share, shares)))


def subtract(block: Array, basis: Array, coordinates: Array, pool: ThreadPool) -> None:
    """Overwrite a tall block with ``block - basis @ coordinates``."""
    coordinates = coordinates.astype(block.dtype, copy=False)
    multiply = _in_layout_of(block)

    def share(rows: slice) -> None:
        for top in range(rows.start, rows.stop, 4 * CACHED_ROWS):
            run = slice(top, min(top + 4 * CACHED_ROWS, rows.stop))
            block[run] -= multiply(basis[run], coordinates)

    pool.map(share, pool.split(len(block), _work(basis, block.shape[1]) + block.size))


def subtract_scaled(block: Array, other: Array, scales: Array) -> Array:
    """Overwrite a tall block with ``block - other * scales``, and hold no third."""
    scales = scales.astype(block.real.dtype, copy=False)
    for top in range(0, len(block), 4 * CACHED_ROWS):
        run = slice(top, top + 4 * CACHED_ROWS)
        block[run] -= other[run] * scales
    return block


def joined(*blocks: Array) -> Array:
    """Return vectors and blocks side by side, with contiguous columns."""
    return np.concatenate([x.T.reshape(-1, len(x)) for x in blocks]).T


def random_block(rng: np.random.Generator, shape: Any, dtype: np.dtype[Any]) -> Array:
    """Return Gaussian entries, complex ones for a complex dtype."""
    sides = shape[::-1] if isinstance(shape, tuple) else (shape,)
    real = np.float32 if is_single(dtype) else np.float64
    entries = rng.standard_normal((*sides, 1 + (dtype.kind == "c")), dtype=real)
    return np.asarray(entries.view(dtype)[..., 0].T)


def invert_triangle(triangle: Array) -> Array:
    """Return the inverse of a nonsingular upper triangular matrix."""
    return np.asarray(routine("trtri", triangle.dtype)(triangle)[0])


@cache
def routine(name: str, dtype: np.dtype[Any]) -> Any:
    """Return one of LAPACK's, whose wrappers cost more than a small problem."""
    return linalg.get_lapack_funcs(name, dtype=dtype)


class VectorRoutines(NamedTuple):
    """Some of BLAS, which is far quicker to call than NumPy. ``dot`` conjugates."""

    axpy: Any
    dot: Any
    scal: Any
    gemv: Any


@cache
def vector_routines(dtype: np.dtype[Any]) -> VectorRoutines:
    names = "axpy", "dotc", "scal", "gemv"
    return VectorRoutines(*linalg.get_blas_funcs(names, dtype=dtype))


def cholesky(gram: Array) -> Array | None:
    """Return the upper triangular factor, if the matrix is positive definite."""
    triangle, failed = routine("potrf", gram.dtype)(gram)
    return None if failed else triangle


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """Return U, s and V of a thin SVD, with s descending."""
    if 0 < matrix.size <= FEW_ENTRIES:
        u, s, vh, failed = routine("gesdd", matrix.dtype)(matrix, full_matrices=False)
        if not failed:
            return u, s, vh.conj().T
    u, s, vh = lapack_svd(matrix)
    return u, s, vh.conj().T


def lapack_svd(matrix: Array, is_full: bool = False, compute_uv: bool = True) -> Any:
    """Call NumPy's SVD, of one matrix or a stack, and another driver if that fails."""
    try:
        return np.linalg.svd(matrix, is_full, compute_uv)  # type: ignore[call-overload]
    except np.linalg.LinAlgError:
        if matrix.ndim > 2:
            each = (lapack_svd(x, is_full) for x in matrix)
            return tuple(map(np.array, zip(*each, strict=True)))
        # Divide and conquer can fail on tight clusters; the QR algorithm does not.
        return linalg.svd(matrix, is_full, compute_uv, lapack_driver="gesvd")


def eigh(matrix: Array, triangle: Literal["L", "U"] = "L") -> tuple[Array, Array]:
    """Return a Hermitian matrix's eigenpairs, by the QR algorithm if need be."""
    try:
        values, vectors = np.linalg.eigh(matrix, triangle)
    except np.linalg.LinAlgError:
        values, vectors = linalg.eigh(matrix, lower=triangle == "L", driver="ev")
    return values, vectors
