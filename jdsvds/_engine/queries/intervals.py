"""All the triplets in an interval, and how many they are."""

import math
from dataclasses import replace

from ..call import Call
from ..driver import locking
from ..driver.refinement import Corrector, falls_short
from ..driver.solve import solve
from ..events import Stagnation, Steps
from ..kernels.norm import NORM_DOUBT
from ..linalg.arrays import length, random_block
from ..policy import choices
from ..policy.precision import loosest
from ..problem import Outcome, Problem, Selection, Triplets
from ..verify import gap, probes
from .cutoff import in_all_digits
from .density import refuse_too_many, rough_count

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


def triplets(problem: Problem, call: Call, low: float, high: float) -> Steps[Outcome]:
    """Return the triplets in an interval, or within the tolerance of its ends."""
    low, high = yield from _widened(problem, call, low, high)
    factorizer = call.factorizer
    is_unresolved = 0 < low < ZEROS_REACH * problem.operator.norm
    if is_unresolved and choices.counts_by_inertia(problem, factorizer, 1):
        yield from gap.examine(problem, call, low)
        slack = END_SLACK * loosest(problem).limit()
        low = min(max(gap.lifted(call, low) - slack, low), high)
    return (yield from _sliced(problem, call, low, high))


def count(problem: Problem, call: Call, low: float, high: float) -> Steps[int]:
    """Return how many triplets `triplets` would find."""
    low, high = yield from _widened(problem, call, low, high)
    return (yield from count_exactly(problem, call, low, high))


def count_exactly(problem: Problem, call: Call, low: float, high: float) -> Steps[int]:
    """Count by inertia near the ends, and compute only from there to the ends."""
    if choices.counts_by_inertia(problem, call.factorizer, 2):
        lower = yield from _count_near(problem, call, low, -1)
        upper = lower and (yield from _count_near(problem, call, high, 1))
        if lower and upper:
            # A looser search would take a value beside a count's point for a tie.
            total, finest = upper[1] - lower[1], in_all_digits(problem)
            for start, end in ((low, lower[0]), (upper[0], high)):
                if start != end:
                    sliver = yield from _sliced(finest, call, *sorted((start, end)))
                    total += len(sliver.triplets) * (1 if start < end else -1)
            return total
    return len((yield from _sliced(problem, call, low, high)).triplets)


def _widened(
    problem: Problem, call: Call, low: float, high: float
) -> Steps[tuple[float, float]]:
    yield from call.estimate_norm()
    beyond = NORM_DOUBT * problem.operator.norm
    slack = END_SLACK * (loosest(problem) if high >= beyond else problem).limit()
    return min(low - slack, beyond or low), math.inf if high >= beyond else high + slack


def _count_near(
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


def _sliced(problem: Problem, call: Call, low: float, high: float) -> Steps[Outcome]:
    """Find the interval's triplets a slice at a time.

    A solver may settle for those nearest the middle, so that its cost stays in step
    with their number. What is left on either side becomes a slice of its own.
    """
    operator = problem.operator
    yield from refuse_too_many(problem, call, low, high)
    first = yield from call.estimate_norm()
    # Copies of a slice's last values may be left, so the next one takes those in.
    overlap = 2 * loosest(problem).tie_margin(0.0)
    apart = max(NEIGHBOURHOOD * operator.norm, NEIGHBOURING_LIMITS * problem.limit())
    slices = _graded(low, high, overlap, operator.norm)
    outcomes: list[Outcome] = []
    found = Triplets.none(operator)
    while slices:
        start, end = slices.pop()
        selection = Selection.interval(start, end, operator.columns)
        near = found[(start - apart <= found.s) & (found.s <= end + apart)]
        part = replace(
            problem,
            selection=selection,
            known=problem.known + near,
            start=None if outcomes else problem.start,
            expected_count=rough_count(first, operator.columns, start, end),
        )
        outcome = yield from solve(part, call, found)
        outcomes.append(outcome)
        found += outcome.triplets
        if outcome.radius < selection.radius and len(found) < operator.columns:
            margin = 2 * problem.tie_margin(float(outcome.triplets.s.max()))
            below, above = selection.ends(outcome.radius - margin)
            rest = [(start, min(below, end)), (max(above, start), end)]
            slices += (
                [(a, b) for a, b in rest if a < b and b > 0]
                if below < above
                else [(start, end)]
            )
    if sum(bool(outcome.triplets) for outcome in outcomes) > 1:
        # One small SVD makes the vectors of different slices orthogonal.
        found = yield from locking.reconcile(problem, call, found, Corrector())
        if falls_short(problem, found).any():
            yield Stagnation()
    is_counted = all(outcome.completeness == "counted" for outcome in outcomes)
    main = max(outcomes, key=lambda outcome: len(outcome.triplets))
    return replace(
        main, triplets=found, completeness="counted" if is_counted else "probable"
    )


def _graded(
    low: float, high: float, overlap: float, norm: float
) -> list[tuple[float, float]]:
    """Cut an interval that begins just above zero into slices of one scale each."""
    slices = []
    while 0 < WIDEST_RATIO**1.5 * low < min(high, norm):
        slices.append((low, WIDEST_RATIO * low + overlap))
        low *= WIDEST_RATIO
    return [*slices, (low, high)]
