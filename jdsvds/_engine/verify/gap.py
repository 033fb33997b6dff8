"""The gap above zero, which lets a query pass over the zeros without computing them."""

import math
from dataclasses import dataclass, replace

from ..call import Call
from ..events import Progress, Steps
from ..factorization.shifted import Count, ShiftedSolver
from ..linalg.arrays import Array
from ..policy import choices, estimates
from ..policy.first import QUICK_SOLVE
from ..problem import Problem
from . import probes
from .equilibration import equilibrated
from .window import Range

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
    problem: Problem, call: Call, cutoff: float, must_count: bool
) -> Steps[Gap | None]:
    """Find a gap above a cut-off, by products for as long as they are the cheaper."""
    found = None
    if (
        cutoff < problem.floor * problem.operator.norm
        or problem.settings.solver == "dense"
    ):
        return None
    if (filtered := (yield from by_products(problem, call, cutoff))) is not None:
        found = _counted(problem, filtered)
        if found.nullity is not None or (found.least_rank and not must_count):
            return found
    if not choices.counts_by_inertia(problem, call.factorizer, 1):
        return found
    return (
        (yield from _by_factors(problem, call, cutoff))
        or (yield from _by_equilibrating(problem, call, cutoff))
        or (must_count and (yield from _by_pivoting(problem, call, cutoff)))
        or found
    )


def narrowed(
    problem: Problem, call: Call, wanted: Range, found: Array
) -> Steps[Range | None]:
    """Return what a gap leaves of a range that begins just above some zeros.

    No search can tell that end from them, and they may be very many.
    """
    operator, low = problem.operator, wanted.low
    zeros = int((found <= min(low, problem.limit()) + problem.limit() / 2).sum())
    is_unresolved = 0 < low * low < RESOLVED_NOISES * operator.square_rounding
    if is_unresolved and zeros >= FEWEST_ZEROS:
        yield from examine(problem, call, low)
    low = lifted(call, low)
    return replace(wanted, low=low) if low < wanted.high else None


def examine(problem: Problem, call: Call, low: float) -> Steps[None]:
    """Note how far a gap reaches from a point, once for each call."""
    if low not in call.gaps and lifted(call, low) == low:
        cutoff = max(low, LEAST_CUTOFF * problem.floor * problem.operator.norm)
        gap = yield from find(problem, call, cutoff, must_count=False)
        call.gaps[low] = low if gap is None else widest(call, gap)


def lifted(call: Call, low: float) -> float:
    """Return the upper end of any known gap around a point, or else the point."""
    return max([low, *(end for start, end in call.gaps.items() if start <= low)])


def widest(call: Call, gap: Gap) -> float:
    """Return a point in a gap that is as near its upper end as counts soon show."""
    if (factorizer := call.factorizer) is None or gap.least_value is None:
        return gap.point
    point = max(GAP_SHARE * gap.least_value, factorizer.above_zeros)
    while point > gap.point:
        counted = factorizer.count(point)
        if counted.below == gap.nullity and counted.error < point / 4:
            return point - counted.error
        point /= GAP_STEP
    return gap.point


def _by_factors(
    problem: Problem, call: Call, cutoff: float, least_point: float = 0.0
) -> Steps[Gap | None]:
    """Count the values below a point, and show by solves that all are zeros."""
    steps = by_inertia(problem, call, max(cutoff, least_point), COUNT_ERROR)
    if (factored := (yield from steps)) is None:
        return None
    solver, counted = factored
    filtered = yield from probes.by_solves(solver, call.rng, cutoff, True)
    if filtered is None:
        return None
    others = problem.operator.columns - counted.below
    return Gap(counted.point, others, counted.below, filtered.least_value)


def _by_equilibrating(problem: Problem, call: Call, cutoff: float) -> Steps[Gap | None]:
    """Find the gap of A with columns of equal length, where a few long ones hid it.

    Each value of A is that matrix's, times a number between the extreme lengths.
    """
    with equilibrated(problem, call) as scaled:
        if scaled is None:
            return None
        shortest, longest = scaled.lengths.min(), scaled.lengths.max()
        yield from scaled.call.estimate_norm()
        found = yield from _by_factors(
            scaled.problem, scaled.call, cutoff / longest, cutoff / shortest
        )
        return found and Gap(
            found.point * shortest, found.least_rank, found.nullity, 0.0
        )


def _by_pivoting(problem: Problem, call: Call, cutoff: float) -> Steps[Gap | None]:
    """See values that are too small for the squares, and count by the probes."""
    factorizer, point = call.factorizer, probes.LEAST_REACH * cutoff
    if factorizer is None or factorizer.resolves(point):
        return None
    solver = factorizer.beside(point, math.inf)
    if not (solver and solver.shift > 0 and solver.error_bound(point) < cutoff * point):
        return None
    filtered = yield from probes.by_solves(solver, call.rng, cutoff, False)
    return None if filtered is None else _counted(problem, filtered)


def _counted(problem: Problem, filtered: probes.Filtered) -> Gap:
    nullity = probes.nullity(filtered, probes.column_blocks(problem.operator))
    least = (
        filtered.least_rank if nullity is None else problem.operator.columns - nullity
    )
    return Gap(filtered.clear, least, nullity)


def by_inertia(
    problem: Problem, call: Call, cutoff: float, error_share: float
) -> Steps[tuple[ShiftedSolver, Count] | None]:
    """Count just above the cut-off, unless the point is more uncertain than this."""
    factorizer = call.factorizer
    assert factorizer is not None
    point = max(factorizer.above_zeros, COUNT_MARGIN * cutoff)
    yield Progress(0.0, problem.operator.norm, phase="factorising")
    solver = factorizer.counting_solver(point)
    counted = solver and solver.count()
    if solver and counted and counted.error <= error_share * point:
        return solver, counted
    return None


def by_products(
    problem: Problem, call: Call, cutoff: float
) -> Steps[probes.Filtered | None]:
    """Filter by products, for as long as they are the cheapest way."""
    settings, factorizer = problem.settings, call.factorizer
    if settings.demands_factor or settings.selects_minres or settings.solver == "dense":
        return None
    by_dense, spent = estimates.svd_seconds(problem), 0.0

    def gives_way(seconds: float) -> bool:
        nonlocal spent
        spent += seconds
        patience = spent / choices.TRIAL_SHARE
        if settings.solver == "auto" and by_dense < max(patience, QUICK_SOLVE):
            return True
        forecast = factorizer.forecast(spent) if factorizer else None
        return forecast is not None and forecast.factor_seconds < patience

    return (yield from probes.by_products(problem, call.rng, cutoff, gives_way))
