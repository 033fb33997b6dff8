"""LAPACK on the whole matrix, or on its Gram matrix."""

import math
from dataclasses import replace

import numpy as np

from ..attempts import Attempt, Status, Vectors
from ..events import Steps, Work
from ..kernels.drift import scrambled_sign
from ..linalg.arrays import Array, length, routine, svd
from ..linalg.memory import require_memory
from ..linalg.reduction import PANEL, Reduction
from ..operators.operator import Operator
from ..operators.probes import EXACT
from ..operators.products import NOISE_HEADROOM
from ..policy import lapack, sizes
from ..problem import ROUNDINGS, Problem
from .wanted import is_decided

# Known values are moved to this many times the norm, where they are easy to leave out.
KNOWN_HEIGHT = 3
# With this many times more rows than columns, and columns than triplets, a QR comes
# first, and only the wanted left vectors are made (Chan, ACM Trans. Math. Softw. 8,
# 1982).
TALL_RATIO = 2


def to_dense(operator: Operator) -> Steps[Array]:
    """Return the matrix as an array, which may be the caller's own."""
    require_memory(
        sizes.dense_bytes(operator), "A dense SVD of A", 'Use solver="auto".'
    )
    if operator.backend.has_entries:
        return operator.backend.to_dense()
    yield Work(operator.columns + 1)
    operator.counters.products += operator.columns
    matrix = operator.backend.to_dense()
    _confirm(operator, matrix)
    return matrix


def _confirm(operator: Operator, matrix: Array) -> None:
    """Check a copy by one product: nothing else would show a value that it lacks."""
    signs = np.fromiter(map(scrambled_sign, range(operator.columns)), operator.dtype)
    x = signs / math.sqrt(operator.columns)
    size = length(matrix.ravel(order="K"))
    allowed = NOISE_HEADROOM * max(operator.noise, EXACT) * size
    if length(operator.forward(x) - matrix @ x) > allowed:
        raise ValueError(
            "A's products contradict each other: A x is not the sum of A's columns "
            "weighted by x. They must be linear and repeatable."
        )


def solve(problem: Problem) -> Steps[Attempt]:
    """Return the wanted part of the whole SVD."""
    operator, known = problem.operator, problem.known
    matrix = yield from to_dense(operator)
    if known:
        matrix = (
            matrix + known.u * (KNOWN_HEIGHT * operator.norm or 1) @ known.v.conj().T
        )
    is_tall = operator.rows >= TALL_RATIO * operator.columns
    is_tall &= TALL_RATIO * problem.likely_count <= operator.columns
    if is_tall:
        reflectors, scalars = lapack.decomposed(operator, _householder, matrix)
        matrix = np.triu(reflectors[: operator.columns])
    u, s, v = lapack.decomposed(operator, svd, matrix)
    if not known:
        operator.observe(float(s[0]))
    chosen = len(known) + np.sort(problem.selection.choose(s[len(known) :]))[::-1]
    left = u.T[chosen].T
    if is_tall:
        left = _times_q(reflectors, scalars, left)
    return Attempt(Status.COMPLETE, Vectors(v.T[chosen].T, left))


def _householder(matrix: Array) -> tuple[Array, Array]:
    transposed, scalars = np.linalg.qr(matrix, "raw")
    return np.asfortranarray(transposed.T), scalars


def _times_q(reflectors: Array, scalars: Array, block: Array) -> Array:
    padded = np.zeros((len(reflectors), block.shape[1]), block.dtype, order="F")
    padded[: len(block)] = block
    if not block.size:
        return padded
    multiply = routine("unmqr" if block.dtype.kind == "c" else "ormqr", block.dtype)
    room = PANEL * (block.shape[1] + PANEL + 1)
    return np.asarray(multiply("L", "N", reflectors, scalars, padded, room, True)[0])


def reduced_gram(operator: Operator) -> Steps[Reduction]:
    """Return the reduction of the Gram matrix, which is made only once."""
    backend = operator.backend
    if backend.reduction is None:
        if backend.has_entries:
            gram = backend.dense_gram()
        else:
            matrix = yield from to_dense(operator)
            gram = matrix.conj().T @ matrix
        backend.reduction = lapack.reduced(operator, gram)
    operator.observe(math.sqrt(max(backend.reduction.eigenvalues[-1], 0)))
    return backend.reduction


def solve_by_gram(problem: Problem) -> Steps[Attempt]:
    """Return the wanted right vectors of the Gram matrix, as squaring leaves them."""
    operator, selection = problem.operator, problem.selection
    gram = yield from reduced_gram(operator)
    squares, error = gram.eigenvalues, problem.square_error
    if selection.target > 2 * operator.norm and not selection.is_interval:
        # Distances from a far target would round to the same number.
        selection = replace(selection, target=math.inf)
    chosen = selection.choose(np.sqrt(np.maximum(squares, 0)))
    is_whole = is_decided(replace(problem, selection=selection), squares)
    least = squares[chosen].min(initial=math.inf)
    is_resolved = least > ROUNDINGS * error + selection.above**2
    if not (selection.wants_largest or (is_whole and is_resolved)):
        # Only the largest values are worth keeping if the others are in doubt.
        return Attempt(Status.STAGNATED)
    if not chosen.size:
        return Attempt(Status.COMPLETE if is_whole else Status.NOTHING_NEW)
    # Ties may have been chosen from anywhere among themselves.
    first, stop = int(chosen.min()), int(chosen.max()) + 1
    vectors = lapack.eigenvectors(operator, gram, first, stop)
    vectors = np.asfortranarray(vectors[:, np.sort(chosen) - first], operator.dtype)

    def solve_shifted(residuals: Array, values: Array) -> Array:
        # A shift right on an eigenvalue would magnify its vector beyond all projecting.
        return gram.solve(residuals, values**2 - error)

    status = Status.COMPLETE if is_whole else Status.CONVERGED
    return Attempt(
        status, Vectors(vectors, solve=solve_shifted if is_resolved else None)
    )
