"""The correction equation, in the paper's form and with its long half eliminated."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import linalg

from .arrays import (
    Array,
    inner,
    length,
    orthogonalize,
    project_out,
    projector,
    random_direction,
)
from .job import Job
from .minres import minres
from .products import Kernel
from .signals import Stalled
from .space import OneSidedSpace, Pair, TwoSidedSpace
from .transforms import Gram

DEFAULT_INNER_TOL = 1e-3
# The paper's bounds on the inner residual: its guard, and its "iterative exact".
LOOSEST_SOLVE = 0.01
EXACT_SOLVE = 1e-14
# MINRES ends within n steps but for rounding; this many times n means it is lost.
LONGEST_SOLVE = 4
FEW_STEPS = 200
# The shift stays this many residuals from the current value, toward the target.
# Any less, and the run often settles on a neighbour that the check must replace.
SHIFT_CAUTION = 10
# A left null vector is refined in rounds, since one solve with the Gram operator
# cannot be trusted for more than half the digits.
TIGHTEST_NULL_SOLVE = 1e-8
NULL_VECTOR_ROUNDS = 12
# A factorisation at a target below this share of the norm serves as one at zero.
NEAR_ZERO = 1e-6
NULL_VECTOR_FAILURES = 3


def inner_tolerance(
    inner_tol: float | None, others: Array, value: float, shift: float
) -> float:
    """Return the paper's ``min(c * inner_tol, 0.01)``; c comes from the others."""
    if inner_tol == 0:
        return EXACT_SOLVE
    others = others[(others > 0) & np.isfinite(others)]
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.nan_to_num(
            abs(others - shift) / abs(others - value), nan=1.0, posinf=1e9
        )
    c = 2 * math.sqrt(2) * float(ratios.max()) if len(others) else 1.0
    return min(c * (inner_tol or DEFAULT_INNER_TOL), LOOSEST_SOLVE)


class Correction:
    """What the two forms share: MINRES, with its steps counted."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self.failures = 0

    def _minres(
        self, apply: Kernel, b: Array, rtol: float, precondition: Kernel | None = None
    ) -> Array:
        most = LONGEST_SOLVE * len(b) + FEW_STEPS
        x, steps = minres(apply, b, rtol, most, precondition)
        self._job.inner_iterations += steps
        self.failures += steps == most
        return x


class AugmentedCorrection(Correction):
    """The doubly projected equation with ``[-tau I, A; A^H, -tau I]``, as published."""

    def __init__(self, job: Job, target: float) -> None:
        super().__init__(job)
        self._target = target
        by_lu = job.factorizer if job.settings.factorize else None
        self._solve = by_lu.augmented_solver(target) if by_lu else None

    def __call__(
        self, space: TwoSidedSpace, pair: Pair, others: Array
    ) -> tuple[Array, Array]:
        job, tau, rows = self._job, self._target, self._job.operator.rows
        u, v = space.vectors(pair)
        q, z = joined(job.left_locked, u), joined(job.right_locked, v)

        off_q, off_z = projector(q), projector(z)

        def project(x: Array) -> Array:
            off_q(x[:rows])
            off_z(x[rows:])
            return x

        def apply(x: Array) -> Array:
            image = -tau * project(x)
            image[:rows] += job.operator.forward(x[rows:])
            image[rows:] += job.operator.adjoint(x[:rows])
            return project(image)

        rhs = project(-np.concatenate(space.residuals(pair)))
        if self._solve is not None:
            both = np.zeros((len(rhs), 2 * q.shape[1]), rhs.dtype)
            both[:rows, : q.shape[1]], both[rows:, q.shape[1] :] = q, z
            x = _restricted(self._solve, both)(rhs)
        else:
            rtol = inner_tolerance(job.settings.inner_tol, others, pair.value, tau)
            x = self._minres(apply, rhs, rtol)
        return x[:rows], x[rows:]


class GramCorrection(Correction):
    """``P (A^H A - shift^2 I) P t = -(A^H u - s v)``, on short vectors.

    It takes half the MINRES steps of the augmented form. Squaring here costs no
    accuracy, since the outer loop measures its residuals without it.
    """

    def __call__(
        self, space: OneSidedSpace, pair: Pair, others: Array
    ) -> tuple[None, Array]:
        job, shift = self._job, self._shift(pair)
        rtol = inner_tolerance(job.settings.inner_tol, others, pair.value, shift)
        if job.settings.inner_tol != 0:
            # The last solve need only bring the residual within the tolerance.
            enough = job.tolerance.aim(pair.value) / pair.residual / 2
            rtol = max(rtol, min(enough, 0.5))
        # Values that squaring cannot tell from this one would swamp the solution.
        cluster = space.cluster_vectors(pair)
        z = joined(job.right_locked, cluster)
        rhs = -project_out(space.residuals(pair)[1], (z,))
        if job.factor is not None:
            return None, _restricted(job.factor.solve, cluster)(rhs)
        return None, self._iterate(rhs, shift, z, rtol)

    def left_null_vector(self, left: Sequence[Array], right: Array) -> Array:
        """Return a unit vector, orthogonal to ``left``, that ``A^H`` maps to zero.

        It lies outside the range of A, where no product can lead. ``right`` holds
        the right vectors to deflate.
        """
        job = self._job
        aim = job.tolerance.aim(0.0) / 2
        u = random_direction(job.rng, left)
        at_zero = (
            job.factor is not None
            and job.factor.shift <= (NEAR_ZERO * job.operator.norm) ** 2
        )
        factor = job.factor if at_zero else None
        for _ in range(NULL_VECTOR_ROUNDS):
            residual = project_out(job.operator.adjoint(u), (right,))
            if length(residual) <= aim:
                return u
            if factor is not None and factor.long_half is not None:
                u = factor.long_half(u)
            elif factor is not None:
                u = u - job.operator.forward(
                    project_out(factor.solve(residual), (right,))
                )
            else:
                rtol = max(aim / length(residual) / 10, TIGHTEST_NULL_SOLVE)
                u = u - job.operator.forward(self._iterate(residual, 0.0, right, rtol))
            u, _, size = orthogonalize(u, left)
            if not size or self.failures > NULL_VECTOR_FAILURES:
                break
            u /= size
        raise Stalled

    def _shift(self, pair: Pair) -> float:
        """Return the target at first, and the value itself as it becomes certain."""
        step = SHIFT_CAUTION * pair.residual
        return pair.value + min(max(self._job.goal.target - pair.value, -step), step)

    def _iterate(self, rhs: Array, shift: float, z: Array, rtol: float) -> Array:
        job = self._job
        gram, off_z = Gram(job).apply, projector(z)
        (axpy,) = linalg.get_blas_funcs(("axpy",), (z,))

        def apply(x: Array) -> Array:
            return off_z(axpy(x, gram(x), a=-shift * shift))

        given = job.settings.preconditioner
        return self._minres(apply, rhs, rtol, given and _restricted(given, z))


def joined(locked: Sequence[Array], current: Array) -> Array:
    return np.concatenate(
        [*(basis.T for basis in locked), current.T.reshape(-1, len(current))]
    ).T


def _restricted(solve: Kernel, basis: Array) -> Kernel:
    """Turn a solver into one for its matrix projected off a basis (Olsen)."""
    solved = solve(basis)
    weights = np.linalg.pinv(
        inner(basis, solved), rcond=0 if basis.shape[1] == 1 else 1e-15
    )

    def solve_restricted(b: Array) -> Array:
        x = solve(b)
        return np.asarray(x - solved @ (weights @ inner(basis, x)))

    return solve_restricted
