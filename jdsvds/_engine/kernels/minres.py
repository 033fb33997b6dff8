"""MINRES for Hermitian systems (Paige and Saunders, SIAM J. Numer. Anal. 12, 1975).

SciPy's stops on a different test from the paper's, and rejects complex input.
"""

import math

import numpy as np
from scipy import linalg

from ..._core import compiled
from ..events import GRAM_STEP, Iterations, Steps
from ..linalg.arrays import EPS, Array, Kernel, aligned, length
from ..linalg.orthogonalization import projector
from ..operators.compiled import CompiledKernel

# A residual that the operator shrinks this far lies in its numerical null space.
NULL_RESIDUAL = 100 * EPS
# From here on it may, and x may grow until its rounding errors exceed the residual.
SUSPECT_RESIDUAL = 1e-6
# The recurrence's residual goes on falling after the true one has reached rounding.
# Near there, so many steps in a row that no longer change x end the solve.
STAGNATION_RANGE = 1e-8
IDLE_STEPS = 3


def minres(
    apply: Kernel,
    shift: float,
    basis: Array,
    b: Array,
    rtol: float,
    max_steps: int,
    precondition: Kernel | None = None,
) -> Steps[tuple[Array, int]]:
    """Solve ``P (B - shift) P x = b``, where P projects off an orthonormal basis.

    It goes from zero until the residual is within ``rtol * norm(b)``, and returns x
    and the steps. With a preconditioner M, the norm is the one that M defines.
    """
    if isinstance(apply, CompiledKernel) and precondition is None:
        return _compiled(apply, shift, basis, b, rtol, max_steps)
    return _plain(apply, shift, basis, b, rtol, max_steps, precondition)


def _compiled(
    kernel: CompiledKernel,
    shift: float,
    basis: Array,
    b: Array,
    rtol: float,
    max_steps: int,
) -> Steps[tuple[Array, int]]:
    x, steps = np.empty(len(b), b.dtype), 0
    stops = rtol, NULL_RESIDUAL, SUSPECT_RESIDUAL, STAGNATION_RANGE, IDLE_STEPS
    solve = compiled.Minres(kernel.matrix, shift, aligned(basis), aligned(b), x, *stops)
    while steps < max_steps and not solve.has_ended:
        yield GRAM_STEP
        taken = solve.advance(kernel.pool.team, kernel.affordable(max_steps - steps))
        kernel.count(taken)
        steps += taken
        yield Iterations(inner=taken)
    return x, steps


def _plain(
    apply: Kernel,
    shift: float,
    basis: Array,
    b: Array,
    rtol: float,
    max_steps: int,
    precondition: Kernel | None,
) -> Steps[tuple[Array, int]]:
    axpy, dot = linalg.get_blas_funcs(("axpy", "dotc"), (b,))
    x, q_before, w, w_before = (np.zeros_like(b) for _ in range(4))
    project = projector(basis)

    def measured(r: Array) -> tuple[Array, float]:
        z = r if precondition is None else project(precondition(r))
        return z, math.sqrt(max(dot(r, z).real, 0.0))

    q = b.copy()
    z, beta = measured(q)
    residual = first = beta
    cosine, sine, below, far, scale = -1.0, 0.0, 0.0, 0.0, 0.0
    steps = idle = 0
    while residual > rtol * first and steps < max_steps and idle < IDLE_STEPS:
        yield GRAM_STEP
        yield Iterations(inner=1)
        steps += 1
        q *= 1 / beta
        v = q if precondition is None else z / beta
        r = axpy(q_before, axpy(v, apply(v), a=-shift), a=-beta)
        alpha = dot(v, r).real
        q_before, q = q, project(axpy(q, r, a=-alpha))
        z, beta = measured(q)

        # The last two rotations act on the new column of the tridiagonal matrix.
        far_before, near = far, cosine * below + sine * alpha
        diagonal = sine * below - cosine * alpha
        far, below = sine * beta, -cosine * beta
        scale = max(scale, abs(alpha) + beta)
        shrinkage = math.hypot(diagonal, below)
        if shrinkage <= SUSPECT_RESIDUAL * scale and (
            shrinkage <= NULL_RESIDUAL * scale
            or (precondition is None and residual < NULL_RESIDUAL * scale * length(x))
        ):
            break
        pivot = math.hypot(diagonal, beta)
        cosine, sine = diagonal / pivot, beta / pivot

        # w = (v - far_before * w_before - near * w) / pivot, in place.
        w_before *= -far_before / pivot
        w_before, w = w, axpy(v, axpy(w, w_before, a=-near / pivot), a=1 / pivot)
        x = axpy(w, x, a=cosine * residual)
        if residual < STAGNATION_RANGE * first:
            is_idle = abs(cosine * residual) * length(w) < EPS * length(x)
            idle = idle + 1 if is_idle else 0
        residual *= sine
    return x, steps
