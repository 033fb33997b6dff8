"""One step of block bidiagonalisation, which is all that a fast decay needs.

This is the randomised range finder of Halko, Martinsson and Tropp (SIAM Rev. 53, 2011).
It squares nothing, so values of any size come out together.
"""

import math

import numpy as np
from scipy import linalg

from ..attempts import Attempt, Status, Vectors
from ..events import Steps, Work
from ..linalg.arrays import Array, epsilon, joined, random_block, rotate, svd
from ..linalg.orthogonalization import orthonormalize
from ..policy.sizes import FIRST_RANGE_COLUMNS, most_range_columns, range_fits
from ..problem import Problem


def solve(problem: Problem, rng: np.random.Generator) -> Steps[Attempt]:
    """Return the largest right vectors, or none if the values decay too slowly."""
    operator = problem.operator
    images: Array = np.empty((operator.rows, 0), operator.dtype)
    width: int | None = FIRST_RANGE_COLUMNS
    while width is not None and width > images.shape[1]:
        shape = operator.columns, width - images.shape[1]
        yield Work(shape[1])
        images = joined(
            images, operator.forward(random_block(rng, shape, operator.dtype))
        )
        reflectors, triangle = linalg.qr(images, mode="raw", check_finite=False)
        width = _needed_columns(problem, abs(triangle.diagonal()))
    if width is None:
        return Attempt(Status.CONVERGED, Vectors(problem.known.v[:, :0]))
    del images
    (expand,) = linalg.get_lapack_funcs(("orgqr",), reflectors)
    basis = expand(
        *reflectors, lwork=FIRST_RANGE_COLUMNS * len(triangle), overwrite_a=1
    )[0]
    yield Work(basis.shape[1])
    block = operator.adjoint(basis)
    axes, values, _ = svd(orthonormalize(block, (), operator.pool, rng)[1])
    operator.observe(float(values[0]))
    count = max(len(problem.selection.choose(values)), 1)
    return Attempt(
        Status.CONVERGED, Vectors(rotate(block, axes[:, :count], operator.pool))
    )


def _needed_columns(problem: Problem, sizes: Array) -> int | None:
    """Extrapolate a QR diagonal, which follows the values, to a wide enough block."""
    operator, count, width = problem.operator, problem.selection.count, len(sizes)
    logs = np.log(np.maximum(sizes / (sizes[0] or 1), epsilon(operator.dtype)))
    aim = math.log(max(problem.tolerance.of_norm, problem.floor) / 2)
    if logs[-1] <= aim:
        return max(count, width) if problem.selection.has_fixed_count else width
    slope, offset = np.polyfit(np.arange(width // 2, width), logs[width // 2 :], 1)
    if slope >= 0:
        return None
    if depth := _depth(problem):
        count = min(count, max(math.ceil((math.log(depth) - offset) / slope), 1))
    wanted = logs[count - 1] if count <= width // 2 else offset + slope * (count - 1)
    # The residual is about ``last**2 / wanted``, in the entries of the diagonal.
    last = max(aim, (aim + wanted) / 2)
    needed = max(math.ceil((last - offset) / slope), count)
    # A short diagonal predicts a long one badly, so the block grows in stages.
    stage = min(needed, 4 * width)
    least = max(stage, needed / 2)
    return (
        stage
        if least <= most_range_columns(count) and range_fits(problem, least)
        else None
    )


def _depth(problem: Problem) -> float:
    """Return the share of the largest value at which a steady decay is cut off."""
    selection, left = problem.selection, 0.0
    if selection.energy < math.inf and (
        norm := problem.operator.backend.frobenius_norm
    ):
        left = max(1 - selection.energy / norm**2, 0.0)
    return max(selection.cutoff, math.sqrt(left))
