"""One step of block bidiagonalisation, which is all that a fast decay needs.

This is the randomised range finder of Halko, Martinsson and Tropp (SIAM Rev. 53, 2011).
It squares nothing, so values of any size come out together.
"""

import math

import numpy as np
from scipy import linalg

from ..linalg.arrays import Array, epsilon, joined, random_block, rotate, svd
from ..linalg.orthogonalization import orthonormalize
from ..problem import Problem
from ..states import State, Steps, Vectors

# The first block, which shows whether the values decay fast enough.
FIRST_COLUMNS = 32
# The block may have this many columns for each triplet, and so many more.
COLUMNS_EACH = 2
SPARE_COLUMNS = 96
# The residual is about this many times ``last**2 / wanted``, in the QR diagonal.
RESIDUAL_FACTOR = 3


def most_columns(problem: Problem) -> int:
    return COLUMNS_EACH * problem.selection.count + SPARE_COLUMNS


def solve(problem: Problem, rng: np.random.Generator) -> Steps[Vectors]:
    """Return the largest right vectors, or none if the values decay too slowly."""
    operator, count = problem.operator, problem.selection.count
    images: Array = np.empty((operator.rows, 0), operator.dtype)
    width = FIRST_COLUMNS
    while width > images.shape[1]:
        if width > most_columns(problem):
            return Vectors(right=problem.known.v[:, :0], is_draft=True)
        shape = operator.columns, width - images.shape[1]
        yield State(products=shape[1])
        images = joined(
            images, operator.forward(random_block(rng, shape, operator.dtype))
        )
        basis, triangle = linalg.qr(images, mode="economic", check_finite=False)
        width = _needed_columns(problem, abs(triangle.diagonal()))
    yield State(products=basis.shape[1])
    block = operator.adjoint(basis)
    axes, values, _ = svd(orthonormalize(block, (), operator.pool, rng)[1])
    operator.observe(float(values[0]))
    return Vectors(right=rotate(block, axes[:, :count], operator.pool), is_draft=True)


def _needed_columns(problem: Problem, sizes: Array) -> int:
    """Extrapolate a QR diagonal, which follows the values, to a wide enough block."""
    count, width = problem.selection.count, len(sizes)
    if not sizes[0]:
        return max(count, width)
    eps = epsilon(problem.operator.dtype)
    logs = np.log(np.maximum(sizes / sizes[0], eps))
    aim = math.log(max(problem.tolerance.of_norm, problem.floor) / 2)
    if logs[-1] <= aim:
        return max(count, width)
    slope, offset = np.polyfit(np.arange(width // 2, width), logs[width // 2 :], 1)
    wanted = logs[count - 1] if count <= width // 2 else offset + slope * (count - 1)
    last = max(aim, (aim + wanted - math.log(RESIDUAL_FACTOR)) / 2)
    if slope >= 0:
        return most_columns(problem) + 1
    needed = max(math.ceil((last - offset) / slope), count)
    # A short diagonal predicts a long one badly, so the block grows in stages.
    return needed if needed > most_columns(problem) * 2 else min(needed, 4 * width)
