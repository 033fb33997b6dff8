"""Dense kernels on vectors and on blocks of columns."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from .threads import Team

Array: TypeAlias = NDArray[Any]

EPS = float(np.finfo(np.float64).eps)
SINGLE_EPS = float(np.finfo(np.float32).eps)

# A Gram-Schmidt pass that keeps this much of a vector leaves it orthogonal to
# working precision (Daniel, Gragg, Kaufman and Stewart).
SAFE_REMAINDER = 0.7
CACHED_ROWS = 2048


def length(x: Array) -> float:
    """Return the Euclidean norm of a vector."""
    return math.sqrt(np.vdot(x, x).real)


def column_lengths(block: Array) -> Array:
    """Return the Euclidean norm of each column."""
    squares: Array = np.einsum("ij,ij->j", block.conj(), block).real
    return np.sqrt(squares)


def inner(basis: Array, x: Array) -> Array:
    """Return ``basis^H x`` without making a conjugated copy of the basis."""
    return np.asarray(x.conj().T @ basis).conj().T


def combine(basis: Array, coordinates: Array) -> Array:
    """Return ``basis @ coordinates`` with contiguous columns."""
    return np.asarray(coordinates.T @ basis.T).T


def in_row_runs(action: Callable[[slice], None], block: Array, team: Team) -> None:
    """Act on a tall block in runs of rows that stay in cache, shared among threads."""

    def act(share: slice) -> None:
        for top in range(share.start, share.stop, CACHED_ROWS):
            action(slice(top, min(top + CACHED_ROWS, share.stop)))

    team.map(act, team.split(len(block), block.size))


def rotate(block: Array, square: Array, team: Team) -> Array:
    """Overwrite a tall block with ``block @ square``."""

    def multiply(rows: slice) -> None:
        block[rows] = block[rows] @ square

    in_row_runs(multiply, block, team)
    return block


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
    (gemv,) = linalg.get_blas_funcs(("gemv",), (basis,))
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
    for _ in range(3):
        parts = [np.dot(x.conj(), basis).conj() for basis in bases]
        for basis, part in zip(bases, parts, strict=True):
            x = x - np.dot(basis, part)
        coordinates += parts[0] if len(parts) == 1 else np.concatenate(parts)
        after = length(x)
        if after > SAFE_REMAINDER * before:
            return x, coordinates, after
        before = after
    return x, coordinates, 0.0


def orthogonalize_long(
    x: Array, bases: Sequence[Array], team: Team
) -> tuple[Array, Array, float]:
    """Orthogonalise like ``orthogonalize``, overwriting x, with a team of threads.

    BLAS's own threads go on spinning after a call, which would slow the products.
    """
    runs = team.split(len(x), sum(basis.size for basis in bases))
    if len(runs) == 1:
        return orthogonalize(x, bases)
    before = length(x)
    shares = team.map(lambda run: [inner(basis[run], x[run]) for basis in bases], runs)
    parts = [sum(share) for share in zip(*shares, strict=True)]

    def subtract(run: slice) -> None:
        for basis, part in zip(bases, parts, strict=True):
            x[run] -= basis[run] @ part

    team.map(subtract, runs)
    coordinates, after = np.concatenate(parts), length(x)
    if after > SAFE_REMAINDER * before:
        return x, coordinates, after
    x, more, after = orthogonalize(x, bases)
    return x, coordinates + more, after


def random_block(rng: np.random.Generator, shape: Any, dtype: np.dtype[Any]) -> Array:
    """Return Gaussian entries, complex ones for a complex dtype."""
    block: Array = rng.standard_normal(shape)
    return block + 1j * rng.standard_normal(shape) if dtype.kind == "c" else block


def random_direction(rng: np.random.Generator, bases: Sequence[Array]) -> Array:
    """Return a random unit vector orthogonal to the bases."""
    x = random_block(rng, bases[0].shape[0], bases[0].dtype)
    x, _, size = orthogonalize(x, bases)
    return x / size


def cholesky_factor(block: Array) -> Array | None:
    """Return R of a QR factorisation if the columns are already near orthogonal.

    Only then is it safe to take R from the Gram matrix, which is several times
    faster than Householder's method on long columns.
    """
    gram = block.conj().T @ block
    lengths = np.sqrt(gram.diagonal().real)
    if not (lengths.size and lengths.all()):
        return None
    cosines = gram / np.outer(lengths, lengths)
    # By Gershgorin's theorem the scaled Gram matrix then has condition below 3.
    if np.abs(cosines).sum(axis=0).max() > 1.5:
        return None
    return np.asarray(np.linalg.cholesky(cosines).conj().T * lengths)


def invert_triangle(triangle: Array) -> Array:
    """Return the inverse of a nonsingular upper triangular matrix."""
    (invert,) = linalg.get_lapack_funcs(("trtri",), (triangle,))
    return np.asarray(invert(triangle)[0])


def orthonormal_columns(
    block: Array, bases: Sequence[Array], least_remainder: float
) -> Array:
    """Return an orthonormal basis for what the columns add to the bases.

    A column is dropped if less than ``least_remainder`` of it is new.
    """
    lengths = column_lengths(block)
    rest = project_out(block, bases)
    triangle = cholesky_factor(rest)
    if triangle is not None and (abs(triangle.diagonal()) > lengths / 2).all():
        return combine(rest, invert_triangle(triangle))
    kept = np.empty_like(block, order="F")
    count = 0
    for column, before in zip(block.T, lengths, strict=True):
        column, _, after = orthogonalize(column, (*bases, kept[:, :count]))
        if after > least_remainder * before:
            kept[:, count] = column / after
            count += 1
    return kept[:, :count]


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """Return U, s and V of a thin SVD, with s descending."""
    try:
        u, s, vh = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        # Divide and conquer can fail on tight clusters; the QR algorithm does not.
        u, s, vh = linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return u, s, vh.conj().T
