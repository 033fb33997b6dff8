"""A search that a preconditioner speeds up, as it does the solve.

An empty window makes some matrix K, built from ``G = A^H A``, positive definite. For a
positive definite M, ``K M`` has as many negative eigenvalues as K, by Sylvester's law.

Conjugate gradients on K from a Gaussian r leave the residual ``p(K M) r``. While every
curvature is positive, so are the zeros of p, and ``p(0) = 1``. A left eigenvector with
an eigenvalue up to zero therefore keeps all its part of r, and a residual below
``chance / sqrt(N)`` shows that there is none, as in `certificate`.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..events import Steps, Work
from ..linalg.arrays import (
    EPS,
    SINGLE_EPS,
    Array,
    Kernel,
    column_dots,
    column_lengths,
    combine,
    eigh,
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
from ..linalg.tridiagonal import Tridiagonal
from ..operators.operator import Operator
from ..problem import ROUNDINGS, Locked, Problem
from .certificate import least_component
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
    guards: Array | None,
    rng: np.random.Generator,
    chance: float,
    patience: int,
) -> Steps[Verdict | None]:
    """Return the verdict, or None if the preconditioner or rounding leaves it open."""
    operator, given = problem.operator, problem.settings.preconditioner
    assert given is not None
    if math.isinf(wanted.high):
        # No matrix that is known to be definite could vouch for M at this end.
        return None
    low, high = _squared_ends(problem, wanted)
    basis = joined(*locked.right)
    vectors = basis[:, :0] if guards is None else guards
    for _ in range(ATTEMPTS):
        # Each attempt may be fooled, so each takes half of the chance that is left.
        chance /= 2 if wanted.low else 1
        yield Work(2 * vectors.shape[1])
        split = _Split.of(operator, basis, vectors, high, rng)
        is_met = ((low <= split.squares) & (split.squares <= high)).any()
        if (is_met and not wanted.low) or split.deflated.shape[1] == len(basis):
            return Verdict(not is_met, start=split.vectors)
        probe = _Probe(given, split.deflated, rng, chance, patience)
        verdict = yield from probe.test(split.complement(operator, high), products=2)
        if verdict is None:
            return None
        if verdict.start is None:
            if is_met:
                return Verdict(False, start=split.vectors)
            if problem.settings.is_definite:
                return verdict
            # An indefinite M could have cancelled a negative eigenvalue. The same test
            # shows that it is definite, with a matrix that is so for certain.
            definite = split.complement(operator, -high)
            verdict = yield from probe.test(definite, products=2)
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

    probe = _Probe(lambda x: given(project(given(x))), basis, rng, chance, patience)
    return (yield from probe.test(product, products=4))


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
    deflated: Array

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
        # The rounding errors of larger Ritz values would hide the window's end.
        is_fit = column_dots(vectors, images) <= max(operator.norm * high**0.5, high)
        vectors, images = vectors[:, is_fit], images[:, is_fit]
        squares, rotation = eigh(inner(vectors, images))
        vectors, images = combine(vectors, rotation), combine(images, rotation)
        deflated = joined(locked, vectors)
        return cls(squares, vectors, project_out(images, (deflated,)), deflated)

    def complement(self, operator: Operator, shift: float) -> Kernel:
        """Return the Schur complement of ``G - shift``, but for a last projection."""
        residuals, pivots = self.residuals, self.squares - shift
        pivots[pivots == 0] = EPS * shift

        def apply(x: Array) -> Array:
            coupling = residuals @ (inner(residuals, x) / pivots)
            return np.asarray(operator.gram(x) - shift * x - coupling)

        return apply


class _Probe:
    """Preconditioned conjugate gradients from one random vector, beside a basis."""

    def __init__(
        self,
        precondition: Kernel,
        deflated: Array,
        rng: np.random.Generator,
        chance: float,
        patience: int,
    ) -> None:
        self._precondition, self._project = precondition, projector(deflated)
        self._goal = least_component(chance, len(deflated), deflated.dtype)
        self._patience = patience
        r = random_direction(rng, (deflated,))
        self._start = r, self._project(precondition(r))

    def test(self, matrix: Kernel, products: int) -> Steps[Verdict | None]:
        """Clear ``K M`` of eigenvalues up to zero, or find x with ``x^H K x <= 0``."""
        r, z = self._start
        direction, weight = z, float(np.vdot(r, z).real)
        # The Lanczos matrix of the same run.
        alphas: list[float] = []
        betas: list[float] = []
        carried, step = 0.0, Work(products)
        while weight > 0 and products * len(alphas) < self._patience:
            yield step
            image = matrix(direction)
            pivot = float(np.vdot(direction, image).real) / weight
            if pivot <= 0:
                return Verdict(False, start=direction[:, None] / length(direction))
            alphas.append(pivot + carried)
            r_next = self._project(r - image / pivot)
            if length(r_next) <= self._goal:
                # Rounding can turn a negative eigenvalue into a tiny positive one.
                tridiagonal = Tridiagonal(alphas, [*betas, 0.0])
                least = ROUNDINGS * EPS * tridiagonal.scale
                return None if tridiagonal.count_below(least) else Verdict(True)
            z_next = self._project(self._precondition(r_next))
            ratio = max(float(np.vdot(r_next, z_next).real) / weight, 0.0)
            skew = abs(complex(np.vdot(r, z_next)) - complex(np.vdot(z, r_next)))
            if skew > ASYMMETRY * weight * math.sqrt(ratio):
                return None
            betas.append(pivot * math.sqrt(ratio))
            r, z, weight, carried = r_next, z_next, ratio * weight, ratio * pivot
            direction = z + ratio * direction
        return None


def _squared_ends(problem: Problem, wanted: Range) -> tuple[float, float]:
    """Return the squares of the ends, moved out past the errors of rounding."""
    operator = problem.operator

    def squared(end: float, outward: int) -> float:
        # For the smallest values M favours vectors whose products are small.
        size = operator.norm if wanted.low else end
        error = ROUNDINGS * operator.noise * operator.norm * size
        if error > 2 * end * wanted.margin:
            return (end + outward * wanted.margin) ** 2 + outward * error
        return end * end

    return squared(wanted.low, -1) if wanted.low else -math.inf, squared(wanted.high, 1)
