"""A search that a preconditioner speeds up, as it does the solve.

An empty window makes some matrix K, built from ``G = A^H A``, positive definite. For a
positive definite M, ``K M`` has as many negative eigenvalues as K, by Sylvester's law,
and Lanczos on that takes few steps.

Its vectors are ``p_j(K M) r``. If x is a unit left eigenvector with an eigenvalue up to
zero, then ``abs(p_j(0)) * abs(x^H r)`` is at most their Euclidean length. So the usual
certificate holds for a Gaussian r, once it is divided by the growth of that length.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..kernels.tridiagonal import Tridiagonal
from ..linalg.arrays import (
    EPS,
    SINGLE_EPS,
    Array,
    Kernel,
    column_dots,
    column_lengths,
    combine,
    inner,
    joined,
    length,
)
from ..linalg.orthogonalization import (
    SAFE_REMAINDER,
    orthonormalize,
    project_out,
    projector,
    random_direction,
)
from ..operators.operator import Operator
from ..problem import ROUNDINGS, Locked, Problem
from ..states import Guards, State, Steps
from .certificate import Certificate
from .search import Verdict
from .window import Range

# A preconditioner counts as linear and Hermitian if ``x^H M y`` and ``y^H M x`` agree
# to this, in its own norm. Factors in single precision pass.
ASYMMETRY = math.sqrt(SINGLE_EPS)
# Each attempt on an interior window adds one direction from below it to the guards.
# A window that needs more lies too deep for them to hold all that is there.
ATTEMPTS = 8


def search(
    problem: Problem,
    locked: Locked,
    wanted: Range,
    guards: Guards | None,
    rng: np.random.Generator,
    chance: float,
    patience: int,
) -> Steps[Verdict | None]:
    """Return the verdict, or None if the preconditioner or rounding leaves it open."""
    operator, given = problem.operator, problem.method.preconditioner
    assert given is not None
    if math.isinf(wanted.high):
        # No matrix that is known to be definite resembles M's inverse there.
        return None
    low, high = _squared_ends(problem, wanted)
    basis = joined(*locked.right)
    test = partial(_test_definite, operator, rng, patience)
    vectors = basis[:, :0] if guards is None else guards.vectors
    # Each attempt may be fooled, so each takes half of the chance that is left.
    for _ in range(ATTEMPTS):
        chance /= 2 if wanted.low else 1
        yield State(products=2 * vectors.shape[1])
        split = _Split.of(operator, basis, vectors, high, rng)
        inside = (low <= split.squares) & (split.squares <= high)
        if (inside.any() and not wanted.low) or split.rest.shape[1] == len(basis):
            return Verdict(not inside.any(), start=split.vectors)
        shifted = split.complement(operator, high)
        verdict = yield from test(shifted, given, split.rest, 2, chance)
        if verdict is None:
            return None
        if verdict.start is None:
            if inside.any():
                return Verdict(False, start=split.vectors)
            # An indefinite M could have cancelled a negative eigenvalue. The same test
            # shows that it is definite, with a matrix that is so for certain.
            definite = split.complement(operator, -high)
            verdict = yield from test(definite, given, split.rest, 2, chance)
            return verdict if verdict and verdict.is_clear else None
        vectors = joined(split.vectors, verdict.start)
        if not wanted.low:
            return Verdict(False, start=vectors)

    # The product of two factors needs nothing from below the window, and the square of
    # a Hermitian M cannot be indefinite. But both square the condition number.
    project = projector(basis)

    def product(x: Array) -> Array:
        x = project(operator.gram(x) - low * x)
        return operator.gram(x) - high * x

    return (
        yield from test(product, lambda x: given(project(given(x))), basis, 4, chance)
    )


@dataclass(frozen=True)
class _Split:
    """Ritz pairs of G, however rough, that a search need not look at.

    ``G - shift`` has as many negative eigenvalues as its projection on them and its
    Schur complement together (Haynsworth, Linear Algebra Appl. 1, 1968). And a Ritz
    value below a window stands for a value there, by interlacing.
    """

    squares: Array
    vectors: Array
    residuals: Array
    # These vectors and the locked ones.
    rest: Array

    @classmethod
    def of(
        cls,
        operator: Operator,
        locked: Array,
        vectors: Array,
        high: float,
        rng: np.random.Generator,
    ) -> "_Split":
        is_new = column_lengths(inner(locked, vectors)) < SAFE_REMAINDER
        vectors = joined(vectors[:, is_new][:, : len(locked) - locked.shape[1]])
        if not vectors.size:
            return cls(np.empty(0), vectors, vectors, locked)
        orthonormalize(vectors, (locked,), operator.pool, rng)
        images = operator.gram(vectors)
        # The rounding errors of larger Ritz values would blur the window's end.
        is_fit = column_dots(vectors, images) <= max(operator.norm * high**0.5, high)
        vectors, images = vectors[:, is_fit], images[:, is_fit]
        squares, rotation = np.linalg.eigh(inner(vectors, images))
        vectors, images = combine(vectors, rotation), combine(images, rotation)
        rest = joined(locked, vectors)
        return cls(squares, vectors, project_out(images, (rest,)), rest)

    def complement(self, operator: Operator, shift: float) -> Kernel:
        """Return the Schur complement of ``G - shift``, but for a last projection."""
        residuals, pivots = self.residuals, self.squares - shift
        pivots[pivots == 0] = EPS * shift

        def apply(x: Array) -> Array:
            coupling = residuals @ (inner(residuals, x) / pivots)
            return np.asarray(operator.gram(x) - shift * x - coupling)

        return apply


def _test_definite(
    operator: Operator,
    rng: np.random.Generator,
    patience: int,
    matrix: Kernel,
    precondition: Kernel,
    deflated: Array,
    products: int,
    chance: float,
) -> Steps[Verdict | None]:
    """Show that ``K M`` has no eigenvalue up to 0, or find x with ``x^H K x <= 0``."""
    project = projector(deflated)
    certificate = Certificate([(-math.inf, 0.0)], operator.columns, chance)

    def measure(r: Array) -> tuple[Array, Array, float]:
        z = project(precondition(r))
        size = math.sqrt(max(float(np.vdot(r, z).real), 0.0))
        return (r / size, z / size, size) if size else (r, z, 0.0)

    q, v, beta = measure(random_direction(rng, (deflated,)))
    first, before, direction = length(q), np.zeros_like(q), np.zeros_like(q)
    alphas: list[float] = []
    betas, pivot, step = [0.0], 1.0, State(products=products)
    while beta and products * len(alphas) < patience:
        yield step
        w = matrix(v) - betas[-1] * before
        alphas.append(float(np.vdot(v, w).real))
        # The search direction of conjugate gradients, whose curvature is the pivot.
        direction = v - betas[-1] / pivot * direction
        pivot = alphas[-1] - betas[-1] ** 2 / pivot
        if pivot <= 0:
            return Verdict(False, start=direction[:, None] / length(direction))
        before, image, (q, v, beta) = q, v, measure(project(w - alphas[-1] * q))
        if abs(complex(np.vdot(before, v)) - np.vdot(image, q)) > ASYMMETRY:
            return None
        betas.append(beta)
        growth = length(q) / first
        if growth > 1 / EPS:
            # M is singular to working precision, and no evidence could make up for it.
            return None
        # If M has annihilated a vector that is not zero, the run proves nothing.
        if (beta or not q.any()) and certificate.holds_after(alphas[-1], beta, growth):
            # Rounding can turn a negative eigenvalue into a tiny positive one.
            tridiagonal = Tridiagonal(alphas, betas[1:])
            is_sure = not tridiagonal.count_below(ROUNDINGS * EPS * tridiagonal.scale)
            return Verdict(True) if is_sure else None
    return None


def _squared_ends(problem: Problem, wanted: Range) -> tuple[float, float]:
    """Return the squares of the ends, moved out past what rounding blurs."""
    operator = problem.operator

    def squared(end: float, outward: int) -> float:
        # For the smallest values M favours vectors whose products are small.
        size = operator.norm if wanted.low else end
        error = ROUNDINGS * operator.noise * operator.norm * size
        if error > 2 * end * wanted.margin:
            return (end + outward * wanted.margin) ** 2 + outward * error
        return end * end

    return squared(wanted.low, -1) if wanted.low else -math.inf, squared(wanted.high, 1)
