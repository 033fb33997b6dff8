"""LAPACK on the whole matrix, or for the largest values on its Gram matrix."""

import math

import numpy as np

from ..attempts import Attempt, Status, Vectors
from ..events import Steps, Work
from ..kernels.drift import scrambled_sign
from ..linalg.arrays import Array, length, svd
from ..linalg.memory import require_memory
from ..operators.operator import Operator
from ..operators.probes import EXACT
from ..operators.products import NOISE_HEADROOM
from ..policy import lapack, sizes
from ..problem import Problem
from .wanted import is_decided

# Known values are moved to this many times the norm, where they are easy to leave out.
KNOWN_HEIGHT = 3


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
    u, s, v = lapack.decomposed(operator, svd, matrix)
    if not known:
        operator.observe(float(s[0]))
    chosen = len(known) + np.sort(problem.selection.choose(s[len(known) :]))[::-1]
    return Attempt(Status.COMPLETE, Vectors(v.T[chosen].T, u.T[chosen].T))


def solve_by_gram(problem: Problem) -> Steps[Attempt]:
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
        squares, vectors = lapack.leading_eigenpairs(operator, gram, count)
        values = np.sqrt(np.maximum(squares, 0))
        if len(values) >= most or len(selection.choose(values)) < len(values):
            break
    operator.observe(float(values[-1]))
    chosen = np.sort(selection.choose(values))
    vectors = np.asfortranarray(vectors[:, chosen], operator.dtype)
    status = Status.COMPLETE if is_decided(problem, squares) else Status.CONVERGED
    return Attempt(status, Vectors(vectors))
