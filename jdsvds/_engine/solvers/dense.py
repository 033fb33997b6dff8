"""LAPACK on the whole matrix, or for the largest values on its Gram matrix."""

import math

import numpy as np
from scipy import linalg

from ..kernels.deflation import scrambled_sign
from ..linalg.arrays import Array, length, svd
from ..linalg.interrupts import interruptibly
from ..linalg.memory import require_memory
from ..operators.operator import Operator
from ..operators.probes import EXACT
from ..problem import NOISE_HEADROOM, ROUNDINGS, Problem
from ..states import State, Steps, Vectors

# From this cost on, LAPACK may keep Ctrl-C waiting.
LONG_SECONDS = 0.05
# Threaded LAPACK is 100 times slower on a busy machine, so only long calls risk it.
THREADED_SECONDS = 1.0
# NumPy's eigh, unlike SciPy's, can let Ctrl-C through, which matters from this order.
INTERRUPTIBLE_ORDER = 1000
# Known values are moved to this many times the norm, where they are easy to leave out.
KNOWN_HEIGHT = 3


def memory(operator: Operator) -> float:
    """Return the bytes for the matrix, LAPACK's copy, U, V and the workspace."""
    columns = operator.columns
    return (3.0 * operator.rows + 5 * columns) * columns * operator.dtype.itemsize


def whole_svd(operator: Operator, matrix: Array) -> tuple[Array, Array, Array]:
    if operator.costs.svd(*matrix.shape) < LONG_SECONDS:
        return svd(matrix)
    if operator.costs.svd(*matrix.shape) < THREADED_SECONDS:
        return interruptibly(svd, matrix)
    return operator.pool.with_blas(lambda: interruptibly(svd, matrix))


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
    count = min(selection.count + 1, size)
    if operator.costs.eigh(size) < THREADED_SECONDS:
        squares, vectors = _leading(gram, count)
    else:
        squares, vectors = operator.pool.with_blas(_leading, gram, count)
    values = np.sqrt(np.maximum(squares, 0))
    operator.observe(float(values[-1]))
    chosen = np.sort(selection.choose(values))
    # Squaring must not have changed which values come first, beyond ties.
    end = -selection.settled_radius(values)
    blur = ROUNDINGS * operator.noise * operator.norm**2
    others = squares[: len(squares) - len(chosen)]
    gap = end * end - others.max(initial=-math.inf)
    is_sure = blur <= 2 * end * problem.tie_margin(end) or gap > blur
    return Vectors(
        right=np.asfortranarray(vectors[:, chosen], operator.dtype),
        is_complete=is_sure and len(squares) == count,
        is_draft=True,
    )


def _leading(gram: Array, count: int) -> tuple[Array, Array]:
    size = len(gram)
    # Beyond this share of them, computing all the vectors is the faster.
    if count > size / 4:
        is_long = size >= INTERRUPTIBLE_ORDER
        squares, vectors = (
            interruptibly(np.linalg.eigh, gram) if is_long else np.linalg.eigh(gram)
        )
        return squares[-count:], vectors[:, -count:]
    wanted = size - count, size - 1
    squares, vectors = linalg.eigh(
        gram, subset_by_index=wanted, check_finite=False, driver="evx"
    )
    # Bisection can lose values in a tight cluster.
    return (squares, vectors) if len(squares) == count else _leading(gram, size)
