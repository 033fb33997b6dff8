"""The rank, and the smallest values that count towards it, without the null vectors."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..factorization.shifted import ShiftedSolver
from ..kernels.correction import most_steps
from ..policy import choices, estimates
from ..problem import Outcome, Problem, Selection
from ..solvers import dense
from ..states import Steps
from . import gap, intervals, sieve
from .context import Context
from .null_space import NORM_SHORTFALL, extreme, null_triplets, resolving
from .solve import solve

# Inverse iteration damps nothing up to this share of its point beyond it.
COUNT_ERROR = 0.4
# A solver can pass over the values below a point of this many noises of the squares.
RESOLVED_NOISES = 1e3
# The first point to try, as a share of a guess at the least nonzero value (not round,
# or it might be a value itself), and the factor by which later ones fall.
GAP_SHARE = 0.618
GAP_STEP = 10


@dataclass(frozen=True)
class _Gap:
    """All values below ``point`` are zeros, and at least so many values are not."""

    point: float
    least_rank: int
    nullity: int | None
    least_value: float = 0.0


def rank(problem: Problem, context: Context, rcond: float) -> Steps[int]:
    """Return how many values `null_triplets` would leave."""
    operator, problem = problem.operator, resolving(problem, rcond)
    yield from context.estimate_norm()
    if not operator.norm or rcond >= 1:
        return 0
    found = yield from _gap(problem, context, rcond, must_count=True)
    if found is not None and found.nullity is not None:
        return operator.columns - found.nullity
    factorizer = context.factorizer
    is_counted = choices.counts_by_inertia(problem, factorizer, 2)
    if is_counted and factorizer and factorizer.resolves(rcond * operator.norm):
        return operator.columns - (yield from _count(problem, context, rcond))
    # LAPACK's zeros are roundings, which only the vectors can confirm below the floor.
    if rcond >= problem.floor and _suits_lapack(problem):
        matrix = yield from dense.to_dense(operator)
        svdvals = partial(np.linalg.svd, compute_uv=False)
        values = dense.by_lapack(operator, svdvals, matrix)
        return int((values > (rcond + 2 * operator.noise) * values[0]).sum())
    return operator.columns - len((yield from null_triplets(problem, context, rcond)))


def smallest_nonzero(
    problem: Problem, context: Context, rcond: float, count: int
) -> Steps[Outcome | int]:
    """Return so many triplets above the cut-off, or else how few there are."""
    operator, known = problem.operator, problem.known
    yield from context.estimate_norm()
    if not operator.norm or rcond >= 1:
        return 0
    above = yield from _clear_point(problem, context, rcond, count + len(known))
    if above is None:
        finest = replace(resolving(problem, rcond), start=None)
        known += yield from null_triplets(finest, context, rcond)
        if count > operator.columns - len(known):
            return operator.columns - len(known)
    selection = Selection(above or 0.0, count, above=above or 0.0)
    outcome = yield from solve(
        replace(problem, selection=selection, known=known), context
    )
    return outcome if len(outcome.triplets) == count else len(outcome.triplets)


def _clear_point(
    problem: Problem, context: Context, rcond: float, needed: int
) -> Steps[float | None]:
    """Return a point above just the zeros, if a solver can pass over all below it."""
    operator, method = problem.operator, problem.method
    # These go for the values nearest a point, on whichever side.
    if method.selects_davidson:
        return None
    if method.inverse is not None:
        return None
    least = math.sqrt(RESOLVED_NOISES * operator.noise) * operator.norm
    found = yield from _gap(problem, context, rcond, must_count=False)
    if found is not None and found.least_rank >= needed:
        # A shift far nearer the zeros than the answer would lose digits to them.
        point = GAP_SHARE * found.least_value
        while context.factorizer is not None and point > found.point:
            counted = context.factorizer.count(point)
            if counted.below == found.nullity and counted.error < point / 4:
                return point - counted.error
            point /= GAP_STEP
        return found.point if found.point >= least else None
    if found is not None or rcond * operator.norm < least:
        return None
    yield from extreme(problem, context, math.inf)
    if (yield from rank(problem, context, rcond)) < needed:
        return None
    return (rcond + 2 * operator.noise) * operator.norm


def _suits_lapack(problem: Problem) -> bool:
    """Tell whether the whole SVD is quicker than a run that must reach every value."""
    solver, operator = problem.method.solver, problem.operator
    longest = most_steps(operator.columns) * operator.step_seconds
    is_free = solver == "auto" and not problem.method.demands_factor
    return solver == "dense" or (is_free and estimates.svd_seconds(problem) < longest)


def _count(problem: Problem, context: Context, rcond: float) -> Steps[int]:
    """Count up to the cut-off, and find the norm exactly only if that matters."""
    operator = problem.operator
    count = partial(intervals.count_exactly, problem, context, 0.0)
    share = rcond + 2 * operator.noise
    most = yield from count(NORM_SHORTFALL * share * operator.norm)
    if not most or (yield from count(share * operator.norm)) == most:
        return most
    yield from extreme(problem, context, math.inf)
    return (yield from count(share * operator.norm))


def _gap(
    problem: Problem, context: Context, rcond: float, must_count: bool
) -> Steps[_Gap | None]:
    """Find a gap above the cut-off, by products for as long as they are the cheaper."""
    cutoff, found = rcond * problem.operator.norm, None
    if rcond < problem.floor or problem.method.solver == "dense":
        return None
    if (sieved := (yield from gap.by_products(problem, context, cutoff))) is not None:
        found = _counted_gap(problem, sieved)
        if found.nullity is not None or (found.least_rank and not must_count):
            return found
    if not choices.counts_by_inertia(problem, context.factorizer, 1):
        return found
    return (yield from _gap_by_factors(problem, context, cutoff, must_count)) or found


def _gap_by_factors(
    problem: Problem, context: Context, cutoff: float, must_count: bool
) -> Steps[_Gap | None]:
    operator, factorizer = problem.operator, context.factorizer
    assert factorizer is not None
    solver: ShiftedSolver | None
    if factored := (yield from gap.by_inertia(problem, context, cutoff, COUNT_ERROR)):
        solver, counted = factored
        sieved = yield from sieve.by_solves(solver, context.rng, cutoff, True)
        if sieved is not None:
            others = operator.columns - counted.below
            return _Gap(counted.point, others, counted.below, sieved.least_value)
    # Some values may be too small for the squares. Pivoted factors see them, and the
    # probes then do the counting.
    factored = solver = None
    point = sieve.LEAST_REACH * cutoff
    if must_count and not factorizer.resolves(point):
        solver = factorizer.beside(point, math.inf)
        if solver and solver.shift > 0 and solver.error_bound(point) < cutoff * point:
            sieved = yield from sieve.by_solves(solver, context.rng, cutoff, False)
            if sieved is not None:
                return _counted_gap(problem, sieved)
    return None


def _counted_gap(problem: Problem, sieved: sieve.Sieved) -> _Gap:
    nullity = sieve.nullity(sieved, sieve.column_blocks(problem.operator))
    least = sieved.least_rank if nullity is None else problem.operator.columns - nullity
    return _Gap(sieved.clear, least, nullity)
