"""A search that a preconditioner speeds up, as it does the solve.

With ``G = A^H A``, no value lies in ``(low, high)`` exactly if the matrix
``K = (G - low^2)(G - high^2)`` has no negative eigenvalue. For a positive definite M
the same holds of ``K M``, by Sylvester's law, and Lanczos on that takes few steps.

Its vectors are ``p_j(K M) r``. If x is a unit left eigenvector with an eigenvalue up to
zero, then ``abs(p_j(0)) * abs(x^H r)`` is at most their Euclidean length. So the usual
certificate holds for a Gaussian r, once it is divided by the growth of that length.
"""

import math
from functools import partial

import numpy as np

from ..kernels.tridiagonal import Tridiagonal
from ..linalg.arrays import EPS, Array, Kernel, joined, length
from ..linalg.orthogonalization import projector, random_direction
from ..problem import ROUNDINGS, Locked, Problem
from ..states import State, Steps
from .certificate import Certificate
from .search import Verdict
from .window import Range


def search(
    problem: Problem,
    locked: Locked,
    wanted: Range,
    rng: np.random.Generator,
    chance: float,
    patience: int,
) -> Steps[Verdict | None]:
    """Return the verdict, or None if so many products or rounding leave it open."""
    operator, given = problem.operator, problem.method.preconditioner
    assert given is not None
    project = projector(joined(*locked.right))
    squares = _squared_ends(problem, wanted)
    sign = -1 if math.isinf(wanted.high) else 1

    def shifted(x: Array) -> Array:
        for square in squares:
            x = project(operator.gram(x) - square * x)
        return sign * x

    def precondition(x: Array) -> Array:
        for _ in squares:
            x = project(given(x))
        return x

    certificate = Certificate([(-math.inf, 0.0)], operator.columns, chance)
    measure = partial(_measured, precondition)
    q, v, _ = measure(random_direction(rng, locked.right))
    first, before, direction = length(q), np.zeros_like(q), np.zeros_like(q)
    alphas: list[float] = []
    betas = [0.0]
    pivot = 1.0
    for _ in range(patience // (2 * len(squares)) if squares else 0):
        yield State(products=2 * len(squares))
        w = shifted(v) - betas[-1] * before
        alphas.append(float(np.vdot(v, w).real))
        # The search direction of conjugate gradients, whose curvature is the pivot.
        direction = v - betas[-1] / pivot * direction
        pivot = alphas[-1] - betas[-1] ** 2 / pivot
        if pivot <= 0:
            return Verdict(False, start=direction[:, None] / length(direction))
        before, (q, v, beta) = q, measure(project(w - alphas[-1] * q))
        betas.append(beta)
        if certificate.holds_after(alphas[-1], beta, length(q) / first):
            # Rounding can turn a negative eigenvalue into a tiny positive one.
            tridiagonal = Tridiagonal(alphas, betas[1:])
            is_sure = not tridiagonal.count_below(ROUNDINGS * EPS * tridiagonal.scale)
            return Verdict(True) if is_sure else None
    return None


def _measured(precondition: Kernel, r: Array) -> tuple[Array, Array, float]:
    """Return r and its preconditioned image, divided by r's norm, and that norm."""
    z = precondition(r)
    size = math.sqrt(max(float(np.vdot(r, z).real), 0.0))
    return (r / size, z / size, size) if size else (0 * r, 0 * z, 0.0)


def _squared_ends(problem: Problem, wanted: Range) -> list[float]:
    """Return the squares of the finite ends, moved out past what rounding blurs."""
    operator, squares = problem.operator, []
    for end, outward in ((wanted.low, -1), (wanted.high, 1)):
        if 0 < end < math.inf:
            # For the smallest values M favours vectors whose products are small.
            size = operator.norm if wanted.low else end
            error = ROUNDINGS * operator.noise * operator.norm * size
            if error > 2 * end * wanted.margin:
                squares.append((end + outward * wanted.margin) ** 2 + outward * error)
            else:
                squares.append(end * end)
    return squares
