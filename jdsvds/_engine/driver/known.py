"""Triplets that the caller already has, and does not want again."""

import numpy as np

from ..kernels import rayleigh_ritz
from ..problem import DOUBLE_FLOOR, Problem, Status, Triplets
from ..states import State, Steps
from .context import Context
from .locking import reconcile
from .refinement import Corrector, falls_short

# Known triplets may have this many times their stated residuals, and this much
# overlap, before they are taken for those of another matrix or for duplicates.
KNOWN_RESIDUAL_SLACK = 10
KNOWN_OVERLAP = 0.1


def adopt_known(
    problem: Problem, context: Context, claimed: Triplets
) -> Steps[Triplets]:
    """Check the caller's known triplets, and make them as accurate as ours must be."""
    operator = problem.operator
    overlap = np.abs(claimed.v.conj().T @ claimed.v - np.eye(len(claimed))).max()
    if not overlap < KNOWN_OVERLAP:
        raise ValueError(
            "`known` holds the same triplet twice, or was found with other `weights`. "
            "Pass each result once."
        )
    yield from context.estimate_norm()
    measured = rayleigh_ritz.measure(operator, claimed.u, claimed.v)
    allowed = claimed.residuals + problem.floor * operator.norm
    errors = measured.residuals + abs(measured.s - claimed.s)
    if not (errors <= KNOWN_RESIDUAL_SLACK * allowed).all():
        raise ValueError(
            "`known` does not hold singular triplets of this matrix. "
            "For a result of a nearby matrix, use `start`."
        )
    if overlap > DOUBLE_FLOOR or falls_short(problem, measured).any():
        measured = yield from reconcile(problem, context, measured, Corrector())
    if falls_short(problem, measured).any():
        yield State(failure=Status.STAGNATED)
    return measured
