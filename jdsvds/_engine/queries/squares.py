"""Counts from the eigenvalues of the dense Gram matrix, where that is the cheapest."""

import math
from dataclasses import replace

import numpy as np

from ..events import Steps
from ..linalg.arrays import Array
from ..policy.first import first_method
from ..policy.methods import Solver
from ..problem import Problem, Selection
from ..solvers.dense import reduced_gram


def bounds(problem: Problem) -> Steps[tuple[Array, Array] | None]:
    """Return ascending bounds on every value, from below and above, if that pays."""
    one = replace(problem, selection=Selection(0.0, 1), expected_count=math.inf)
    if first_method(one, None).solver is not Solver.GRAM:
        return None
    squares = (yield from reduced_gram(problem.operator)).eigenvalues
    error = problem.square_error
    return np.sqrt(np.maximum(squares - error, 0)), np.sqrt(squares + error)


def count(values: tuple[Array, Array], low: float, high: float) -> int | None:
    """Count the values in ``[low, high]``, unless rounding leaves one in doubt."""
    least, most = values
    surely, perhaps = (low <= least) & (most <= high), (low <= most) & (least <= high)
    return int(surely.sum()) if (surely == perhaps).all() else None
