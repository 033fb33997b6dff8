"""The gap above zero, which lets a query pass over the zeros without computing them."""

import math
from dataclasses import dataclass, replace

from ..factorization.shifted import Count, ShiftedSolver
from ..linalg.arrays import Array
from ..policy import choices, estimates, plans
from ..problem import Problem
from ..states import Progress, State, Steps
from ..verify.window import Range
from . import sieve
from .context import Context
from .equilibration import equilibrated

# The count is taken this many times above the cut-off.
COUNT_MARGIN = 4

# Inverse iteration damps nothing up to this share of its point beyond it.
COUNT_ERROR = 0.4

# A solver can pass over the values below a point of this many noises of the squares.
RESOLVED_NOISES = 1e3

# Values within so many tolerances of zero are its ties, or outside any interval that
# leaves it out.
LEAST_CUTOFF = 1.5

# A single zero is quicker to deflate.
FEWEST_ZEROS = 2

# The first point to try, as a share of a guess at the least nonzero value (not round,
# or it might be a value itself), and the factor by which later ones fall.
GAP_SHARE = 0.618
GAP_STEP = 10


@dataclass(frozen=True)
class Gap:
    """All values below ``point`` are zeros, and at least so many values are not."""

    point: float
    least_rank: int
    nullity: int | None
    # A guess at where it ends, if counts have shown it and so are affordable.
    least_value: float | None = None


def find(
    problem: Problem, context: Context, cutoff: float, must_count: bool
) -> Steps[Gap | None]:
    """Find a gap above a cut-off, by products for as long as they are the cheaper."""
    found = None
    if (
        cutoff < problem.floor * problem.operator.norm
        or problem.method.solver == "dense"
    ):
        return None
    if (sieved := (yield from by_products(problem, context, cutoff))) is not None:
        found = _counted(problem, sieved)
        if found.nullity is not None or (found.least_rank and not must_count):
            return found
    if not choices.counts_by_inertia(problem, context.factorizer, 1):
        return found
    return (
        (yield from _by_factors(problem, context, cutoff))
        or (yield from _by_equilibrating(problem, context, cutoff))
        or (must_count and (yield from _by_pivoting(problem, context, cutoff)))
        or found
    )


def narrowed(
    problem: Problem, context: Context, wanted: Range, found: Array
) -> Steps[Range | None]:
    """Return what a gap leaves of a range that begins just above some zeros.

    No search can tell that end from them, and they may be very many.
    """
    operator, low = problem.operator, wanted.low
    zeros = int((found <= min(low, problem.limit()) + problem.limit() / 2).sum())
    is_blurred = 0 < low * low < RESOLVED_NOISES * operator.noise * operator.norm**2
    if is_blurred and zeros >= FEWEST_ZEROS:
        yield from examine(problem, context, low)
    low = lifted(context, low)
    return replace(wanted, low=low) if low < wanted.high else None


def examine(problem: Problem, context: Context, low: float) -> Steps[None]:
    """Note how far a gap reaches from a point, once for each call."""
    if low not in context.gaps and lifted(context, low) == low:
        cutoff = max(low, LEAST_CUTOFF * problem.floor * problem.operator.norm)
        gap = yield from find(problem, context, cutoff, must_count=False)
        context.gaps[low] = low if gap is None else widest(context, gap)


def lifted(context: Context, low: float) -> float:
    """Return the upper end of any known gap around a point, or else the point."""
    return max([low, *(end for start, end in context.gaps.items() if start <= low)])


def widest(context: Context, gap: Gap) -> float:
    """Return a point in a gap that is as near its upper end as counts soon show."""
    if (factorizer := context.factorizer) is None or gap.least_value is None:
        return gap.point
    point = max(GAP_SHARE * gap.least_value, factorizer.above_zeros)
    while point > gap.point:
        counted = factorizer.count(point)
        if counted.below == gap.nullity and counted.error < point / 4:
            return point - counted.error
        point /= GAP_STEP
    return gap.point


def _by_factors(
    problem: Problem, context: Context, cutoff: float, least_point: float = 0.0
) -> Steps[Gap | None]:
    """Count the values below a point, and show by solves that all are zeros."""
    steps = by_inertia(problem, context, max(cutoff, least_point), COUNT_ERROR)
    if (factored := (yield from steps)) is None:
        return None
    solver, counted = factored
    sieved = yield from sieve.by_solves(solver, context.rng, cutoff, True)
    if sieved is None:
        return None
    others = problem.operator.columns - counted.below
    return Gap(counted.point, others, counted.below, sieved.least_value)


def _by_equilibrating(
    problem: Problem, context: Context, cutoff: float
) -> Steps[Gap | None]:
    """Find the gap of A with columns of equal length, where a few long ones hid it.

    Each value of A is that matrix's, times a number between the extreme lengths.
    """
    with equilibrated(problem, context) as scaled:
        if scaled is None:
            return None
        shortest, longest = scaled.lengths.min(), scaled.lengths.max()
        yield from scaled.context.estimate_norm()
        found = yield from _by_factors(
            scaled.problem, scaled.context, cutoff / longest, cutoff / shortest
        )
        return found and Gap(
            found.point * shortest, found.least_rank, found.nullity, 0.0
        )


def _by_pivoting(
    problem: Problem, context: Context, cutoff: float
) -> Steps[Gap | None]:
    """See values that are too small for the squares, and count by the probes."""
    factorizer, point = context.factorizer, sieve.LEAST_REACH * cutoff
    if factorizer is None or factorizer.resolves(point):
        return None
    solver = factorizer.beside(point, math.inf)
    if not (solver and solver.shift > 0 and solver.error_bound(point) < cutoff * point):
        return None
    sieved = yield from sieve.by_solves(solver, context.rng, cutoff, False)
    return None if sieved is None else _counted(problem, sieved)


def _counted(problem: Problem, sieved: sieve.Sieved) -> Gap:
    nullity = sieve.nullity(sieved, sieve.column_blocks(problem.operator))
    least = sieved.least_rank if nullity is None else problem.operator.columns - nullity
    return Gap(sieved.clear, least, nullity)


def by_inertia(
    problem: Problem, context: Context, cutoff: float, error_share: float
) -> Steps[tuple[ShiftedSolver, Count] | None]:
    """Count just above the cut-off, unless the point is more uncertain than this."""
    factorizer = context.factorizer
    assert factorizer is not None
    point = max(factorizer.above_zeros, COUNT_MARGIN * cutoff)
    yield State(progress=Progress(0.0, problem.operator.norm, phase="factorising"))
    solver = factorizer.counting_solver(point)
    counted = solver and solver.count()
    if solver and counted and counted.error <= error_share * point:
        return solver, counted
    return None


def by_products(
    problem: Problem, context: Context, cutoff: float
) -> Steps[sieve.Sieved | None]:
    """Sieve by products, for as long as they are the cheapest way."""
    method, factorizer = problem.method, context.factorizer
    if method.demands_factor or method.selects_minres or method.solver == "dense":
        return None
    by_dense, spent = estimates.svd_seconds(problem), 0.0

    def gives_way(seconds: float) -> bool:
        nonlocal spent
        spent += seconds
        patience = spent / choices.TRIAL_SHARE
        if method.solver == "auto" and by_dense < max(patience, plans.QUICK_SOLVE):
            return True
        forecast = factorizer.forecast(spent) if factorizer else None
        return forecast is not None and forecast.factor_seconds < patience

    return (yield from sieve.by_products(problem, context.rng, cutoff, gives_way))
