"""All the triplets in an interval, and how many they are."""

import math
from dataclasses import replace

from ..call import Call
from ..driver import locking
from ..driver.refinement import Corrector, falls_short
from ..driver.solve import solve
from ..events import Stagnation, Steps
from ..kernels.norm import NORM_DOUBT
from ..linalg.arrays import EPS, length, random_block
from ..policy import choices
from ..policy.precision import loosest
from ..problem import Outcome, Problem, Selection, Triplets
from ..verify import gap, probes
from . import squares
from .cutoff import in_all_digits
from .density import refuse_too_many, rough_count
from .farming import Farm, solve_slices

# The search looks half a tolerance inside the ends, so these lie that much out.
END_SLACK = 1.5
# Triplets this far from a slice, as a share of the norm or in tolerances, are deflated
# in it. Others overlap with its own by their residuals over their distance.
NEIGHBOURHOOD = 1e-4
NEIGHBOURING_LIMITS = 1e4
# One shift cannot tell an end from zero if the other end is this many times larger.
WIDEST_RATIO = 1e4
# Zeros hinder a search whose window begins within this share of the norm.
ZEROS_REACH = 1e-5

# How far out an end may move, as a share of the norm, to where it can be counted.
END_MOVES = (0.0, 6.18e-7, -6.18e-7, 6.18e-5, 6.18e-4)
# An end too near zero is counted at these multiples of the least point that can be.
ZERO_MOVES = (2.0, 16.18, 161.8)
# Steps of inverse iteration that estimate the distance to the nearest eigenvalue,
# and the factor by which, but for a negligible chance, they can overestimate it.
PROBE_STEPS = 6
PROBE_ERROR = 30


def triplets(
    problem: Problem, call: Call, low: float, high: float, farm: Farm | None = None
) -> Steps[Outcome]:
    """Return the triplets in an interval, or within the tolerance of its ends."""
    low, high = yield from _widened(problem, call, low, high)
    factorizer = call.factorizer
    is_unresolved = 0 < low < ZEROS_REACH * problem.operator.norm
    if is_unresolved and choices.counts_by_inertia(problem, factorizer, 1):
        yield from gap.examine(problem, call, low)
        slack = END_SLACK * loosest(problem).limit()
        low = min(max(gap.lifted(call, low) - slack, low), high)
    return (yield from sliced(problem, call, low, high, farm))


def count(problem: Problem, call: Call, low: float, high: float) -> Steps[int]:
    """Return how many triplets `triplets` would find."""
    values = yield from squares.bounds(problem)
    low, high = yield from _widened(problem, call, low, high)
    if values and (total := squares.count(values, low, high)) is not None:
        return total
    return (yield from count_exactly(problem, call, low, high))


def count_exactly(problem: Problem, call: Call, low: float, high: float) -> Steps[int]:
    """Count by inertia near the ends, and compute only from there to the ends."""
    if choices.counts_by_inertia(problem, call.factorizer, 2):
        lower = yield from count_near(problem, call, low, -1)
        upper = lower and (yield from count_near(problem, call, high, 1))
        if lower and upper:
            # A looser search would take a value beside a count's point for a tie.
            total, finest = upper[1] - lower[1], in_all_digits(problem)
            for start, end in ((low, lower[0]), (upper[0], high)):
                if start != end:
                    first, last = sorted((start, end))
                    sliver = yield from sliced(finest, call, first, last)
                    total += len(sliver.triplets) * (1 if start < end else -1)
            return total
    return len((yield from sliced(problem, call, low, high)).triplets)


def _widened(
    problem: Problem, call: Call, low: float, high: float
) -> Steps[tuple[float, float]]:
    yield from call.estimate_norm()
    beyond = NORM_DOUBT * problem.operator.norm
    slack = END_SLACK * (loosest(problem) if high >= beyond else problem).limit()
    return min(low - slack, beyond or low), math.inf if high >= beyond else high + slack


def count_near(
    problem: Problem, call: Call, end: float, outward: int
) -> Steps[tuple[float, int] | None]:
    """Return a point at or near an end, and the exact count below it."""
    operator, factorizer = problem.operator, call.factorizer
    assert factorizer is not None
    if end <= 0 or end > operator.backend.norm_bound:
        return end, 0 if end <= 0 else operator.columns
    least = math.sqrt(factorizer.least_shift)
    points = [end + outward * move * operator.norm for move in END_MOVES]
    points += [least * move for move in ZERO_MOVES if end < least * move]
    for point in (x for x in points[len(END_MOVES) * (end < least) :] if x >= least):
        solver = factorizer.counting_solver(point)
        counted = solver and solver.count()
        if solver and counted and math.isfinite(counted.error):
            x = random_block(call.rng, operator.columns, operator.dtype)
            for _ in range(PROBE_STEPS):
                x = solver.solve(x / length(x))
            if PROBE_ERROR * 2 * point * counted.error * length(x) < 1:
                # Below the point there may be nothing, or nothing but zeros.
                is_clear = end < least and (
                    not counted.below
                    or (yield from probes.by_solves(solver, call.rng, end, True))
                )
                return end if is_clear else point, counted.below
    return None


def sliced(
    problem: Problem, call: Call, low: float, high: float, farm: Farm | None = None
) -> Steps[Outcome]:
    """Find the interval's triplets a slice at a time, after any farm has had its turn.

    A solver may settle for a part of a slice, so that its cost stays in step with the
    number of values. What is left on either side becomes a slice of its own.
    """
    operator = problem.operator
    yield from refuse_too_many(problem, call, low, high)
    outcomes: list[Outcome] = []
    left = [(low, high)]
    if farm is not None and operator.norm:
        outcomes, left = yield from solve_slices(problem, call, low, high, farm)
    # Copies of a slice's last values may be left, so the next one takes those in.
    overlap = 2 * loosest(problem).tie_margin(0.0)
    slices = [x for ends in left for x in _graded(*ends, overlap, operator.norm)]
    while slices:
        start, end = slices.pop()
        part = yield from _part(problem, call, start, end, outcomes)
        outcome = yield from solve(part, call, [x.triplets for x in outcomes])
        outcomes.append(outcome)
        if sum(len(x.triplets) for x in outcomes) < operator.columns:
            slices += _rest(part, outcome, start, end)
    main = max(outcomes, key=lambda outcome: len(outcome.triplets))
    if len(parts := [x.triplets for x in outcomes if x.triplets]) > 1:
        main = replace(main, triplets=(yield from _reconciled(problem, call, parts)))
    is_counted = all(outcome.completeness == "counted" for outcome in outcomes)
    return replace(main, completeness="counted" if is_counted else "probable")


def _reconciled(problem: Problem, call: Call, parts: list[Triplets]) -> Steps[Triplets]:
    """Make the vectors of different slices orthogonal, by one small SVD."""
    found = yield from locking.reconcile(problem, call, parts, None)
    if (is_rough := found.residuals > problem.limits(found.s)).any():
        # Each round of refining them all would cost that SVD again.
        rough, found = found[is_rough], found[~is_rough]
        beside = replace(problem, known=problem.known + found)
        found += yield from locking.reconcile(beside, call, [rough], Corrector())
    if (found.residuals > problem.limits(found.s)).any():
        found = yield from locking.reconcile(problem, call, [found], Corrector())
    if falls_short(problem, found).any():
        yield Stagnation()
    return found


def _part(
    problem: Problem, call: Call, low: float, high: float, earlier: list[Outcome]
) -> Steps[Problem]:
    """Return the problem of one slice, beside those that have been solved."""
    operator, known, settings = problem.operator, problem.known, problem.settings
    first = yield from call.estimate_norm()
    apart = max(NEIGHBOURHOOD * operator.norm, NEIGHBOURING_LIMITS * problem.limit())
    for found in (outcome.triplets for outcome in earlier):
        known += found[(low - apart <= found.s) & (found.s <= high + apart)]
    if earlier:
        # It then needs no trial run to choose its method.
        settings = replace(settings, earlier_solver=earlier[-1].solver)
    return replace(
        problem,
        selection=Selection.interval(low, high, operator.columns),
        settings=settings,
        known=known,
        start=None if earlier else problem.start,
        expected_count=rough_count(first, operator.columns, low, high),
    )


def _rest(
    part: Problem, outcome: Outcome, low: float, high: float
) -> list[tuple[float, float]]:
    """Return what the outcome of a slice leaves of it."""
    least, most = part.selection.ends(part.selection.radius)
    (below, above), values = outcome.ends, outcome.triplets.s
    if (below, above) == (least, most):
        return []
    margin = 2 * part.tie_margin(float(values.max(initial=0)))
    if below + margin >= above - margin:
        return [(low, high)]
    # An end that a solver has kept may have been rounded.
    is_kept = below <= least + 8 * EPS * part.operator.norm
    rest = [] if is_kept else [(low, min(below + margin, high))]
    rest += [(max(above - margin, low), high)] * (above < most)
    return [(a, b) for a, b in rest if a < b and b > 0]


def _graded(
    low: float, high: float, overlap: float, norm: float
) -> list[tuple[float, float]]:
    """Cut an interval that begins just above zero into slices of one scale each."""
    slices = []
    while 0 < WIDEST_RATIO**1.5 * low < min(high, norm):
        slices.append((low, WIDEST_RATIO * low + overlap))
        low *= WIDEST_RATIO
    return [*slices, (low, high)]
