"""Refinement: Newton corrections for the triplets that fall short of the tolerance.

Squaring leaves ``u = A v / s`` with an error of ``eps / s``. With ``r = A^H u - s v``
and ``(A^H A - s^2 I) t = r``, the vectors ``u - A t`` and ``v - s t`` are rid of it
(Dongarra, SIAM J. Sci. Stat. Comput. 4, 1983).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..call import Call
from ..events import Steps, Work
from ..factorization.shifted import GramSolver, ShiftedSolver
from ..kernels import correction
from ..kernels.rayleigh_ritz import from_both
from ..linalg.arrays import (
    Array,
    column_lengths,
    joined,
    length,
    random_block,
    subtract_scaled,
)
from ..linalg.orthogonalization import remove
from ..operators.probes import ProbedProducts
from ..problem import Locked, Problem, Triplets
from ..solvers.left_null import left_null_vector

MOST_ROUNDS = 10
# Two rounds in a row that gain less than this have met something they cannot resolve.
LEAST_GAIN = 5
# A zero's left vector starts at random, and takes up to this many corrections a round.
NULL_CORRECTIONS = 24
# A correction may take this many times the steps of the solver that it follows.
CORRECTION_STEPS = 1.5
# With up to this many vectors, projecting them all out costs less than a product.
PROJECTED_COLUMNS = 16
# Rounding above this share of the tolerance's floor is taken for the products' noise.
NOISY_SHARE = 1 / 8


@dataclass(frozen=True)
class Corrector:
    """How to solve for corrections: with factors, or by about so many MINRES steps."""

    solver: ShiftedSolver | None = None
    steps: int | None = None
    # Whether the left vectors of zeros must be told from those of tiny values.
    is_unsquared: bool = False
    # What takes the place of either, as in `Vectors`.
    solve: Callable[[Array, Array], Array] | None = None


def falls_short(problem: Problem, triplets: Triplets) -> Array:
    """Tell which triplets are worse than the tolerance, and than rounding explains."""
    limits = np.maximum(
        problem.limits(triplets.s), problem.floor * problem.operator.norm
    )
    # A triplet cannot shed the errors of known ones that it is orthogonal to.
    return np.asarray(triplets.residuals > limits + length(problem.known.residuals))


def refine(
    problem: Problem,
    call: Call,
    triplets: Triplets,
    locked: Locked,
    corrector: Corrector,
) -> Steps[Triplets]:
    """Bring triplets within the tolerance, or as near as corrections can."""
    worst = [math.inf, math.inf]
    # A tolerance below the floor has one chance; the report says if it is missed.
    failing = triplets.residuals > problem.limits(triplets.s)
    if failing.any() and isinstance(problem.operator.backend, ProbedProducts):
        yield from _reassess_noise(problem, call, triplets[failing])
        failing = triplets.residuals > problem.limits(triplets.s)
    for _ in range(MOST_ROUNDS):
        if not failing.any():
            break
        worst.append(float(np.log(triplets.residuals[failing]).mean()))
        if worst[-1] > worst[-3] - math.log(LEAST_GAIN):
            break
        u, v = (x.copy(order="F") for x in (triplets.u, triplets.v))
        if not (
            yield from _correct(
                problem, call, triplets, failing, locked, corrector, u, v
            )
        ):
            break
        triplets = from_both(
            problem.operator, u, v, locked, call.rng, problem.aim() / 2
        )
        failing = falls_short(problem, triplets)
    return triplets


def _correct(
    problem: Problem,
    call: Call,
    triplets: Triplets,
    failing: Array,
    locked: Locked,
    corrector: Corrector,
    u: Array,
    v: Array,
) -> Steps[bool]:
    """Correct u and v in place; False if all the error is along locked ones."""
    operator, pool, rng = problem.operator, problem.operator.pool, call.rng
    chosen = np.flatnonzero(failing)
    yield Work(3 * len(chosen))
    left, s, right = u[:, chosen], triplets.s[chosen], v[:, chosen]
    aims = np.array([problem.aim(value) for value in s.tolist()])
    images = operator.forward(right)
    remove(images, locked.left, pool)
    sizes = column_lengths(images)
    is_null = sizes <= problem.aim() / 2
    misses = column_lengths(subtract_scaled(images, left, s))
    is_stale = ~is_null & (misses > aims / 2)
    images = images[:, is_stale] + left[:, is_stale] * s[is_stale]
    left[:, is_stale], s[is_stale] = images / sizes[is_stale], sizes[is_stale]
    del images
    # The left vector of a zero lies outside the range of A, where no product can lead.
    noise = random_block(rng, (operator.rows, int(is_null.sum())), u.dtype)
    # Removing these later would pass on their own errors, which may be far larger.
    remove(noise, (*locked.left, u[:, ~failing]) if noise.size else (), pool)
    left[:, is_null] += noise / math.sqrt(operator.rows)
    s[is_null] = 0

    if corrector.is_unsquared and is_null.any():
        done = triplets[~failing]
        for index in np.flatnonzero(is_null):
            earlier = left[:, :index][:, is_null[:index]]
            others = Locked((*locked.left, done.u), (*locked.right, done.v), s[:0])
            left[:, index] = yield from left_null_vector(problem, others, earlier, rng)
        is_stale |= is_null
    bases, active = (*locked.right, triplets.v), np.arange(len(chosen))
    if isinstance(corrector.solver, GramSolver) and is_null.all():
        # Its shift bounds what a solve adds along null vectors, and A annihilates that.
        bases = (*locked.right, triplets.v[:, ~failing])
    has_changed, sizes = bool(is_stale.any()), np.full(len(chosen), math.inf)
    # A zero's value is known, so its corrections need no extraction between them.
    for _ in range(NULL_CORRECTIONS):
        whole = slice(None) if len(active) == len(chosen) else active
        residuals = operator.adjoint(left[:, whole])
        subtract_scaled(residuals, right[:, whole], s[whole])
        remove(residuals, bases, pool)
        before, sizes = sizes, column_lengths(residuals)
        needed = (sizes > aims[active] / 2) & (LEAST_GAIN * sizes < before)
        if not needed.any():
            break
        if not needed.all():
            whole = active = active[needed]
        residuals, has_changed = np.asfortranarray(residuals[:, needed]), True
        by_solve = corrector.solver.products if corrector.solver else 0
        yield Work((2 + by_solve) * len(active))
        if corrector.solve is not None:
            t, moved = corrector.solve(residuals, s[whole]), None
        elif corrector.solver is not None:
            t, moved = corrector.solver.solve_with_image(residuals, locked.left)
        else:
            steps = _iterate(
                problem, corrector, residuals, s[whole], aims[whole], bases
            )
            t, moved = (yield from steps), None
        remove(t, bases, pool)
        left[:, whole] -= operator.forward(t) if moved is None else moved
        right[:, whole] -= t * s[whole]
        lengths = column_lengths(left)
        left /= np.where(is_null & (lengths > 0), lengths, 1)
        sizes = (sizes[needed] / np.where(lengths > 0, lengths, 1)[active])[
            is_null[active]
        ]
        if not (active := active[is_null[active]]).size:
            break
    u[:, chosen], v[:, chosen] = left, right
    return has_changed


def _iterate(
    problem: Problem,
    corrector: Corrector,
    residuals: Array,
    values: Array,
    aims: Array,
    bases: tuple[Array, ...],
) -> Steps[Array]:
    """Overwrite each residual with its correction, by MINRES."""
    operator = problem.operator
    most = correction.most_steps(operator.columns)
    if corrector.steps is not None:
        most = min(most, int(CORRECTION_STEPS * corrector.steps) + correction.FEW_STEPS)
    # Residuals have nothing along the bases: projecting only guards against rounding.
    is_narrow = sum(basis.shape[1] for basis in bases) <= PROJECTED_COLUMNS
    preconditioner = problem.settings.preconditioner
    basis = joined(*bases) if is_narrow or preconditioner else residuals[:, :0]
    gram = operator.gram_kernel(most / CORRECTION_STEPS, may_square=False)
    for r, value, aim in zip(residuals.T, values.tolist(), aims.tolist(), strict=True):
        rtol = aim / length(r) / 4
        steps = correction.normal(gram, value, r, basis, rtol, most, preconditioner)
        r[:] = (yield from steps)[0]
    return residuals


def _reassess_noise(problem: Problem, call: Call, triplets: Triplets) -> Steps[None]:
    """Measure the rounding of an operator at the worst of these very vectors.

    A long row of one sign rounds far worse there than at a random vector.
    """
    operator, worst = problem.operator, int(np.argmax(triplets.residuals))
    yield from call.estimate_norm_roughly()
    u, v = triplets.u[:, worst], triplets.v[:, worst]
    # The left vector of a zero is not yet made, and may have any length.
    sides = (operator.forward, v), (operator.adjoint, u / (length(u) or 1))
    error = max(length(multiply(x) - multiply(x * 3) / 3) for multiply, x in sides)
    if error > NOISY_SHARE * problem.floor * operator.norm:
        operator.noise = max(operator.noise, error / operator.norm)
