"""Calls of LAPACK, with threads and an ear for Ctrl-C if they are long."""

from collections.abc import Callable
from typing import TypeVar

from scipy import linalg

from ..linalg.arrays import Array, eigh
from ..linalg.interrupts import LONG_SECONDS, interruptibly
from ..operators.operator import Operator

Result = TypeVar("Result")

# Threaded LAPACK is 100 times slower on a busy machine, so only long calls risk it.
THREADED_SECONDS = 1.0
# Beyond this share of the eigenvectors, computing all of them is the faster.
SUBSET_SHARE = 1 / 4


def decomposed(
    operator: Operator,
    svd: Callable[[Array], Result],
    matrix: Array,
    is_full: bool = False,
) -> Result:
    """Call one of NumPy's SVDs."""
    rows, columns = matrix.shape
    completing = is_full * operator.costs.qr_term * rows**2 * columns
    return _call(operator, operator.costs.svd(rows, columns) + completing, svd, matrix)


def leading_eigenpairs(
    operator: Operator, gram: Array, count: int
) -> tuple[Array, Array]:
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


def _call(
    operator: Operator,
    seconds: float,
    function: Callable[[Array], Result],
    matrix: Array,
) -> Result:
    if seconds < LONG_SECONDS:
        return function(matrix)
    if seconds < THREADED_SECONDS:
        return interruptibly(function, matrix)
    return operator.pool.with_blas(lambda: interruptibly(function, matrix))
