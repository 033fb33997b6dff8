"""The rank, and the smallest values that count towards it, without the null vectors."""

import math
from dataclasses import replace
from functools import partial

from ..call import Call
from ..driver.solve import solve
from ..events import Steps, aside
from ..linalg.arrays import lapack_svd
from ..policy import choices, lapack
from ..problem import Outcome, Problem, Selection
from ..solvers import dense
from ..verify import gap
from . import intervals, squares
from .cutoff import NEAR_CUTOFF, in_all_digits, resolving
from .extremes import extreme
from .null_space import NORM_SHORTFALL, null_triplets

# A value at the very point would be a tie, so it stands this far down in the gap.
CLEARANCE = 1 / 16


def rank(problem: Problem, call: Call, rcond: float) -> Steps[int]:
    """Return how many values `null_triplets` would leave."""
    operator, problem = problem.operator, resolving(problem, rcond)
    if values := (yield from squares.bounds(problem)):
        cutoff = (rcond + 2 * operator.noise) * operator.norm
        if (nullity := squares.count(values, 0.0, cutoff)) is not None:
            call.largest_zero = float(values[0][:nullity].max(initial=0))
            return operator.columns - nullity
    yield from call.estimate_norm()
    if not operator.norm or rcond >= 1:
        return 0
    found = yield from gap.find(problem, call, rcond * operator.norm, must_count=True)
    if found is not None and found.nullity is not None:
        return operator.columns - found.nullity
    factorizer = call.factorizer
    is_counted = choices.counts_by_inertia(problem, factorizer, 2)
    if is_counted and factorizer and factorizer.resolves(rcond * operator.norm):
        nullity = yield from _count(in_all_digits(problem), call, rcond)
        # No gap has shown, so the zeros may reach up to the cut-off.
        point = NEAR_CUTOFF * rcond * operator.norm
        if nullity and factorizer.count(point).below < nullity:
            call.largest_zero = point
        return operator.columns - nullity
    # LAPACK's zeros are roundings, which only the vectors can confirm below the floor.
    if rcond >= problem.floor and choices.ranks_by_lapack(problem):
        matrix = yield from dense.to_dense(operator)
        svdvals = partial(lapack_svd, compute_uv=False)
        values = lapack.decomposed(operator, svdvals, matrix)
        is_zero = values <= (rcond + 2 * operator.noise) * values[0]
        call.largest_zero = float(values[is_zero].max(initial=0))
        return int((~is_zero).sum())
    return operator.columns - len((yield from null_triplets(problem, call, rcond)))


def smallest_nonzero(
    problem: Problem, call: Call, rcond: float, count: int
) -> Steps[Outcome | int]:
    """Return so many triplets above the cut-off, or else how few there are."""
    operator, known = problem.operator, problem.known
    yield from call.estimate_norm()
    if not operator.norm or rcond >= 1:
        return 0
    finest = replace(resolving(problem, rcond), start=None)
    steps = _clear_point(finest, call, rcond, count + len(known))
    if (above := (yield from aside(steps))) is None:
        known += yield from aside(null_triplets(finest, call, rcond))
        if count > operator.columns - len(known):
            return operator.columns - len(known)
    # A looser residual could be that of a mixture with zeros, or hide a value.
    tolerance, is_in_gap = finest.tolerance, (above or 0) > 2 * rcond * operator.norm
    if above and is_in_gap:
        share = min(problem.limit(), CLEARANCE * above) / operator.norm
        tolerance = replace(tolerance, of_norm=max(share, tolerance.of_norm))
        above *= 1 - 2 * CLEARANCE
    elif above:
        tolerance = in_all_digits(finest).tolerance
    problem = replace(problem, tolerance=tolerance)
    selection = Selection(above or 0.0, count, above=above or 0.0)
    outcome = yield from solve(replace(problem, selection=selection, known=known), call)
    return outcome if len(outcome.triplets) == count else len(outcome.triplets)


def _clear_point(
    problem: Problem, call: Call, rcond: float, needed: int
) -> Steps[float | None]:
    """Return a point above just the zeros, if a solver can pass over all below it."""
    operator, settings = problem.operator, problem.settings
    # These go for the values nearest a point, on whichever side.
    if settings.selects_davidson:
        return None
    if settings.inverse is not None:
        return None
    least = math.sqrt(gap.RESOLVED_NOISES * operator.noise) * operator.norm
    found = yield from gap.find(problem, call, rcond * operator.norm, must_count=False)
    if found is not None and found.least_rank >= needed:
        # A shift far nearer the zeros than the answer would lose digits to them.
        point = gap.widest(call, found)
        return point if point >= least else None
    if found is not None or rcond * operator.norm < least:
        return None
    yield from extreme(in_all_digits(problem), call, math.inf)
    if (yield from rank(problem, call, rcond)) < needed:
        return None
    return (rcond + 2 * operator.noise) * operator.norm


def _count(problem: Problem, call: Call, rcond: float) -> Steps[int]:
    """Count up to the cut-off, and find the norm exactly only if that matters."""
    operator = problem.operator
    count = partial(intervals.count_exactly, problem, call, 0.0)
    share = rcond + 2 * operator.noise
    most = yield from count(NORM_SHORTFALL * share * operator.norm)
    if not most or (yield from count(share * operator.norm)) == most:
        return most
    yield from extreme(problem, call, math.inf)
    return (yield from count(share * operator.norm))
