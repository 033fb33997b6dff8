"""Calls of LAPACK, with threads and an ear for Ctrl-C if they are long."""

from collections.abc import Callable
from typing import Any, TypeVar

from ..linalg.arrays import Array
from ..linalg.interrupts import LONG_SECONDS, interruptibly
from ..linalg.reduction import Reduction
from ..operators.operator import Operator

Result = TypeVar("Result")

# Threaded LAPACK is 100 times slower on a busy machine, so only long calls risk it.
THREADED_SECONDS = 1.0


def decomposed(
    operator: Operator,
    svd: Callable[[Array], Result],
    matrix: Array,
    is_full: bool = False,
) -> Result:
    """Call one of NumPy's SVDs, or the QR that begins one."""
    rows, columns = matrix.shape
    completing = is_full * operator.costs.qr_term * rows**2 * columns
    return _call(operator, operator.costs.svd(rows, columns) + completing, svd, matrix)


def reduced(operator: Operator, gram: Array) -> Reduction:
    """Return the reduction of a Gram matrix, which is overwritten."""
    return _call(operator, operator.costs.reduction(len(gram)), Reduction, gram)


def eigenvectors(operator: Operator, gram: Reduction, first: int, stop: int) -> Array:
    seconds = operator.costs.eigenvectors(operator.columns, stop - first)
    return _call(operator, seconds, gram.eigenvectors, first, stop)


def _call(
    operator: Operator, seconds: float, function: Callable[..., Result], *arguments: Any
) -> Result:
    if seconds < LONG_SECONDS:
        return function(*arguments)
    if seconds < THREADED_SECONDS:
        return interruptibly(function, *arguments)
    return operator.pool.with_blas(lambda: interruptibly(function, *arguments))
