"""The largest triplets, as many as a cut-off or a share of the energy takes."""

import math
from dataclasses import replace

import numpy as np

from ..call import Call
from ..driver.solve import solve
from ..events import Steps, Work
from ..kernels.norm import NORM_DOUBT
from ..linalg.arrays import EPS, Array, length
from ..linalg.memory import fits
from ..operators.operator import Operator
from ..policy.first import first_method, offers
from ..policy.precision import loosest
from ..problem import ROUNDINGS, Ending, Outcome, Problem, Selection
from .density import likely_values, refuse_too_many

# A value or a sum within this many tolerances of its bar has reached it.
BAR_SLACK = 2
# Steps that show roughly how many triplets are wanted, which the method depends on.
COUNTING_STEPS = 8
# While an error of this factor would change the method, more steps may take this
# share of the solve.
GUESS_ERROR = 2.5
COUNTING_SHARE = 1 / 6
# Columns that are multiplied at once for a Frobenius norm.
NORM_COLUMNS = 64


def triplets(
    problem: Problem,
    call: Call,
    count: int,
    cutoff: float,
    share: float | None,
    frobenius_norm: float,
) -> Steps[Outcome]:
    """Return at most ``count`` triplets, down to a cut-off or up to a share."""
    operator, slack = problem.operator, BAR_SLACK * problem.floor
    yield from call.estimate_norm(COUNTING_STEPS)
    if not operator.norm:
        empty = Outcome.nothing(operator, Ending.CONVERGED)
        return replace(empty, completeness="probable")
    lowered = cutoff - max(slack, loosest(problem).floor)
    cutoff, energy = max(lowered, cutoff / 2), math.inf
    if share is not None:
        # Zeros hold no energy. Sums cannot tell them from small values, but this can.
        cutoff = max(cutoff, slack)
        energy = share * (1 - slack) * frobenius_norm**2 if share < 1 else math.inf
    selection = Selection(math.inf, count, cutoff=cutoff, energy=energy)
    problem = replace(problem, selection=selection)
    if not selection.has_fixed_count:
        problem = yield from _with_likely_count(problem, call, frobenius_norm**2)
        if not fits(problem.likely_count * problem.triplet_bytes):
            yield from _refuse_if_sure(problem, call)
    return (yield from solve(problem, call))


def _refuse_if_sure(problem: Problem, call: Call) -> Steps[None]:
    """Refuse a request if each of its limits leaves too many triplets."""
    selection = problem.selection
    yield from call.estimate_norm()
    top = NORM_DOUBT * problem.operator.norm
    least = min(selection.count, selection.energy / top**2)
    if not fits(least * problem.triplet_bytes):
        bar = selection.cutoff * call.finite_target(selection)
        yield from refuse_too_many(problem, call, bar, math.inf)


def frobenius_norm(operator: Operator) -> Steps[float]:
    """Return the Frobenius norm, from the entries or else from every column."""
    if (known := operator.backend.frobenius_norm) is not None:
        return known
    size, total = operator.columns, 0.0
    for first in range(0, size, NORM_COLUMNS):
        width = min(NORM_COLUMNS, size - first)
        yield Work(width)
        columns = operator.forward(np.eye(size, width, -first, operator.dtype))
        total += length(columns.ravel(order="K")) ** 2
    return math.sqrt(total)


def _with_likely_count(problem: Problem, call: Call, total: float) -> Steps[Problem]:
    """Return the problem with a guess at the size of its answer."""
    operator, steps = problem.operator, COUNTING_STEPS
    while True:
        run = yield from call.estimate_norm(steps)
        values, seen = likely_values(run, operator.columns)
        count = _count_among(values, problem.selection, total)
        problem = replace(problem, expected_count=count)
        low, high = (
            first_method(replace(problem, expected_count=bound), None)
            for bound in (min(count, seen) / GUESS_ERROR, count * GUESS_ERROR)
        )
        budget = COUNTING_SHARE * min(offers(problem).values(), default=0.0)
        affordable = (budget - operator.costs.eigh(2 * steps)) / operator.step_seconds
        further = int(min(2 * steps, affordable, operator.columns))
        if low == high or further <= steps:
            return problem
        steps = further


def _count_among(values: Array, selection: Selection, total: float) -> int:
    """Return how many guessed values are wanted, if the true ones hold this energy."""
    # Squaring cannot tell smaller values from zeros, of which there may be many.
    cutoff = max(selection.cutoff, math.sqrt(ROUNDINGS * EPS))
    energy, rest = selection.energy, total - selection.energy
    # The guess errs least in the smaller of the two parts.
    if 0 <= rest < energy:
        energy = float(values @ values) - rest
    return len(replace(selection, cutoff=cutoff, energy=energy).choose(values))
