"""The largest triplets, as many as a cut-off or a share of the energy takes."""

import math
from dataclasses import replace

import numpy as np

from ..kernels.tridiagonal import Tridiagonal
from ..linalg.arrays import length
from ..operators.operator import Operator
from ..problem import Outcome, Problem, Selection, Status, Triplets
from ..states import State, Steps
from .context import Context
from .density import quadrature
from .solve import solve

# A value or a sum within this many tolerances of its bar has reached it.
BAR_SLACK = 2
# Steps that show roughly how many triplets are wanted, which the plan depends on.
SURVEY_STEPS = 10
# Columns that are multiplied at once for a Frobenius norm.
NORM_COLUMNS = 64


def triplets(
    problem: Problem,
    context: Context,
    count: int,
    cutoff: float,
    share: float | None,
    frobenius_norm: float,
) -> Steps[Outcome]:
    """Return at most ``count`` triplets, down to a cut-off or up to a share."""
    operator, slack = problem.operator, BAR_SLACK * problem.floor
    first = yield from context.estimate_norm(SURVEY_STEPS)
    if not operator.norm:
        return Outcome(
            status=Status.CONVERGED,
            triplets=Triplets.none(operator),
            solver="lanczos",
            completeness="probable",
        )
    cutoff, energy = max(cutoff - slack, cutoff / 2), math.inf
    if share is not None:
        # Zeros hold no energy. Sums cannot tell them from small values, but this can.
        cutoff = max(cutoff, slack)
        energy = share * (1 - slack) * frobenius_norm**2 if share < 1 else math.inf
    selection = Selection(math.inf, count, cutoff=cutoff, energy=energy)
    expected = _expected_count(first, operator.columns, cutoff, share)
    expected = count if selection.has_fixed_count else expected
    part = replace(problem, selection=selection, expected_count=expected)
    return (yield from solve(part, context))


def frobenius_norm(operator: Operator) -> Steps[float]:
    """Return the Frobenius norm, from the entries or else from every column."""
    if (known := operator.backend.frobenius_norm) is not None:
        return known
    size, total = operator.columns, 0.0
    for first in range(0, size, NORM_COLUMNS):
        width = min(NORM_COLUMNS, size - first)
        yield State(products=width)
        columns = operator.forward(np.eye(size, width, -first, operator.dtype))
        total += length(columns.ravel(order="K")) ** 2
    return math.sqrt(total)


def _expected_count(
    first: Tridiagonal, columns: int, cutoff: float, share: float | None
) -> float:
    """Guess the size of the answer from below, by Gauss quadrature.

    A run that proves long can still turn to LAPACK, but not the other way round. The
    weights of the nodes above a node bound the count above it (Chebyshev and Markov).
    """
    values, weights = quadrature(first)
    order = np.argsort(-values)
    values, weights = values[order], weights[order]
    is_wanted = values >= cutoff * values[0]
    if share is not None and share < 1:
        energies = np.cumsum(weights * values**2)
        is_wanted &= energies <= share * energies[-1]
    return max(columns * float(weights[is_wanted][:-1].sum()), 1.0)
