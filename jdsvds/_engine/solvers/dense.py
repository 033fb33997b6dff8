"""LAPACK on the whole matrix, or for the largest values on its Gram matrix."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from scipy import linalg

from ..kernels.deflation import scrambled_sign
from ..linalg.arrays import Array, eigh, length, svd
from ..linalg.interrupts import LONG_SECONDS, interruptibly
from ..linalg.memory import require_memory
from ..operators.operator import Operator
from ..operators.probes import EXACT
from ..operators.products import NOISE_HEADROOM
from ..problem import Problem
from ..states import State, Steps, Vectors
from .wanted import is_decided

Result = TypeVar("Result")

# Threaded LAPACK is 100 times slower on a busy machine, so only long calls risk it.
THREADED_SECONDS = 1.0
# Known values are moved to this many times the norm, where they are easy to leave out.
KNOWN_HEIGHT = 3
# Beyond this share of the eigenvectors, computing all of them is the faster.
SUBSET_SHARE = 1 / 4


def memory(operator: Operator) -> float:
    """Return the bytes for the matrix, LAPACK's copy, U, V and the workspace."""
    columns = operator.columns
    return (3.0 * operator.rows + 5 * columns) * columns * operator.dtype.itemsize


def whole_svd(operator: Operator, matrix: Array) -> tuple[Array, Array, Array]:
    return by_lapack(operator, svd, matrix)


def by_lapack(
    operator: Operator,
    decompose: Callable[[Array], Result],
    matrix: Array,
    is_full: bool = False,
) -> Result:
    """Call one of NumPy's SVDs, with threads and an ear for Ctrl-C if it is long."""
    rows, columns = matrix.shape
    completing = is_full * operator.costs.qr_term * rows**2 * columns
    seconds = operator.costs.svd(rows, columns) + completing
    return _call(operator, seconds, decompose, matrix)


def _call(
    operator: Operator, seconds: float, function: Callable[[Any], Result], matrix: Array
) -> Result:
    if seconds < LONG_SECONDS:
        return function(matrix)
    if seconds < THREADED_SECONDS:
        return interruptibly(function, matrix)
    return operator.pool.with_blas(lambda: interruptibly(function, matrix))


def to_dense(operator: Operator) -> Steps[Array]:
    """Return the matrix as an array, which may be the caller's own."""
    require_memory(memory(operator), "A dense SVD of A", 'Use solver="auto".')
    if operator.backend.has_entries:
        return operator.backend.to_dense()
    yield State(products=operator.columns + 1)
    operator.measured.products += operator.columns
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


def solve(problem: Problem) -> Steps[Vectors]:
    """Return the wanted part of the whole SVD."""
    operator, known = problem.operator, problem.known
    matrix = yield from to_dense(operator)
    if known:
        matrix = (
            matrix + known.u * (KNOWN_HEIGHT * operator.norm or 1) @ known.v.conj().T
        )
    u, s, v = whole_svd(operator, matrix)
    if not known:
        operator.observe(float(s[0]))
    chosen = len(known) + np.sort(problem.selection.choose(s[len(known) :]))[::-1]
    return Vectors(right=v.T[chosen].T, left=u.T[chosen].T, is_complete=True)


def solve_by_gram(problem: Problem) -> Steps[Vectors]:
    """Return the largest right vectors of the Gram matrix, as squaring leaves them."""
    operator, selection = problem.operator, problem.selection
    size = operator.columns
    if operator.backend.has_entries:
        gram = operator.backend.dense_gram()
    else:
        matrix = yield from to_dense(operator)
        gram = matrix.conj().T @ matrix
    # One value beyond the answer shows where that ends, if its size is a guess.
    most = min(selection.count + 1, size)
    for count in (min(2 * math.ceil(problem.likely_count), most), most):
        squares, vectors = _leading(operator, gram, count)
        values = np.sqrt(np.maximum(squares, 0))
        if len(values) >= most or len(selection.choose(values)) < len(values):
            break
    operator.observe(float(values[-1]))
    chosen = np.sort(selection.choose(values))
    return Vectors(
        right=np.asfortranarray(vectors[:, chosen], operator.dtype),
        is_complete=is_decided(problem, squares),
        is_draft=True,
    )


def _leading(operator: Operator, gram: Array, count: int) -> tuple[Array, Array]:
    """Return at least so many of the largest eigenpairs, ascending."""
    size, seconds = len(gram), operator.costs.eigh(len(gram))
    # Only SciPy computes a subset, and it holds Ctrl-C back meanwhile.
    if count <= SUBSET_SHARE * size and seconds < THREADED_SECONDS:
        wanted = size - count, size - 1
        squares, vectors = linalg.eigh(
            gram, subset_by_index=wanted, check_finite=False, driver="evx"
        )
        # Bisection can lose values in a tight cluster.
        if len(squares) == count:
            return squares, vectors
    return _call(operator, seconds, eigh, gram)
