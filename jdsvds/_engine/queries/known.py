"""Triplets that the caller already has, and does not want again."""

import math
from dataclasses import replace

import numpy as np

from ..call import Call, Query
from ..driver.locking import reconcile
from ..driver.refinement import Corrector, falls_short
from ..events import Result, Stagnation, Steps
from ..kernels import rayleigh_ritz
from ..policy.precision import loosest
from ..problem import DOUBLE_FLOOR, Outcome, Problem, Tolerance, Triplets

# Known triplets may have this many times their stated residuals, and this much
# overlap, before they are taken for those of another matrix or for duplicates.
KNOWN_RESIDUAL_SLACK = 10
KNOWN_OVERLAP = 0.1


def adopt_known(problem: Problem, call: Call, claimed: Triplets) -> Steps[Triplets]:
    """Check the caller's known triplets, and make them as accurate as ours must be."""
    operator = problem.operator
    overlap = np.abs(claimed.v.conj().T @ claimed.v - np.eye(len(claimed))).max()
    if not overlap < KNOWN_OVERLAP:
        raise ValueError(
            "`known` holds the same triplet twice, or was found with other `weights`. "
            "Pass each result once."
        )
    yield from call.estimate_norm()
    measured = rayleigh_ritz.measure(operator, claimed.u, claimed.v)
    allowed = claimed.residuals + problem.floor * operator.norm
    errors = measured.residuals + abs(measured.s - claimed.s)
    if not (errors <= KNOWN_RESIDUAL_SLACK * allowed).all():
        raise ValueError(
            "`known` does not hold singular triplets of this matrix. "
            "For a result of a nearby matrix, use `start`."
        )
    # Refining them further could turn them away from the caller's, among close values.
    promised = replace(problem, tolerance=loosest(problem).tolerance)
    if overlap > DOUBLE_FLOOR or falls_short(promised, measured).any():
        measured = yield from reconcile(promised, call, [measured], Corrector())
    if falls_short(promised, measured).any():
        yield Stagnation()
    return measured


def beyond_known(problem: Problem, call: Call, query: Query[Result]) -> Steps[Result]:
    """Run a query, and again if the known triplets have passed on too much error.

    They are then made more accurate, so the answer is less exactly orthogonal to them.
    """
    result, known = (yield from query(problem, call)), problem.known
    if not (known and isinstance(result, Outcome) and _is_spoiled(problem, result)):
        return result
    share = (problem.tolerance.of_norm or problem.floor) / 2 / math.sqrt(len(known))
    finer = replace(problem, tolerance=Tolerance(share, precision=0), known=known[:0])
    known = yield from reconcile(finer, call, [known], Corrector())
    again = yield from query(
        replace(problem, known=known, start=result.triplets.v), call
    )
    if isinstance(again, Outcome) and _is_spoiled(problem, again):
        yield Stagnation()
    return again


def _is_spoiled(problem: Problem, outcome: Outcome) -> bool:
    """Tell whether a residual is above both the promise and what rounding explains."""
    found, alone = outcome.triplets, replace(problem, known=problem.known[:0])
    # The default tolerance is half of what is promised.
    floor = problem.floor * (1 if problem.tolerance.of_norm else 2)
    limit = max(floor * problem.operator.norm, loosest(alone).limit())
    return bool((found.residuals > np.maximum(problem.limits(found.s), limit)).any())
