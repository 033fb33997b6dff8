"""All the triplets in an interval, and how many they are."""

import math

from . import flow, plan
from .density import rough_count
from .finish import finish
from .goal import Goal
from .job import Job
from .survey import SURVEY_DOUBT, survey
from .triplets import Triplets, rayleigh_ritz
from .window import tie_margin

# The search looks half a tolerance inside the ends, so these lie that much out.
END_SLACK = 1.5
# Triplets this far from a slice, as a share of the norm, are deflated in it.
NEIGHBOURHOOD = 1e-4
# How far in an end may move, as a share of the norm, to where it can be counted.
END_MOVES = (0.0, 6.18e-7, 6.18e-5, 6.18e-4)


def solve(job: Job, low: float, high: float) -> None:
    """Set the job's goal to an interval, and find all that it holds."""
    _solve_exactly(job, *_widened(job, low, high))


def count(job: Job, low: float, high: float) -> int:
    """Return how many triplets ``solve`` would find."""
    low, high = _widened(job, low, high)
    if plan.counts_by_inertia(job):
        lower = _countable(job, low, high)
        upper = lower and _countable(job, high, lower[0])
        if lower and upper:
            slivers = [(low, lower[0]), (upper[0], high)]
            computed = sum(_solve_exactly(job, a, b) for a, b in slivers if a < b)
            return upper[1] - lower[1] + computed
    return _solve_exactly(job, low, high)


def _widened(job: Job, low: float, high: float) -> tuple[float, float]:
    survey(job)
    slack = END_SLACK * job.tolerance.absolute
    beyond = SURVEY_DOUBT * job.operator.norm
    return min(low - slack, beyond or low), math.inf if high >= beyond else high + slack


def _countable(job: Job, end: float, other: float) -> tuple[float, int] | None:
    """Return a point at or just inside an end, and the exact count below it."""
    assert job.factorizer is not None
    for move in END_MOVES:
        step = move * job.operator.norm
        if step <= abs(other - end):
            point = end + math.copysign(step, other - end)
            counted = job.factorizer.count(point, alone=True)
            if not counted.error:
                return point, counted.below
    return None


def _solve_exactly(job: Job, low: float, high: float) -> int:
    """Find the interval's triplets a slice at a time, and return their number.

    A solver may settle for those nearest the middle, so that its cost stays in
    step with their number. What is left on either side becomes a slice of its own.
    """
    whole = Goal.interval(low, high, job.operator.columns)
    known, found = job.known, Triplets.none(job.operator)
    slices, proofs = [(low, high)], []
    try:
        while slices:
            low, high = slices.pop()
            apart = NEIGHBOURHOOD * job.operator.norm
            job.known = (
                known + found[(low - apart <= found.s) & (found.s <= high + apart)]
            )
            job.begin(Goal.interval(low, high, job.operator.columns))
            job.expected_count = rough_count(job, survey(job), low, high)
            job.already_found = len(found)
            flow.run(job)
            proofs.append(job.completeness)
            slices += _remainders(job, low, high)
            found, job.found = (
                found + job.found[job.goal.choose(job.found.s)],
                found[:0],
            )
    finally:
        job.known, job.found = known, found + job.found
        job.goal, job.already_found = whole, 0
    if len(proofs) > 1:
        # One small SVD makes the vectors of different slices orthogonal.
        job.found = rayleigh_ritz(job.operator, found)
        job.factor = None
        finish(job)
    job.completeness = "counted" if set(proofs) == {"counted"} else "probable"
    return len(whole.choose(job.found.s))


def _remainders(job: Job, low: float, high: float) -> list[tuple[float, float]]:
    reach = job.settled_reach(job.found.s)
    if reach == job.goal.reach or not job.room:
        return []
    # Copies of the last values may be left, so the remainders take those in.
    overlap = 2 * tie_margin(job, job.operator.norm)
    below, above = job.goal.ends(reach - overlap)
    parts = [(low, min(below, high)), (max(above, low), high)]
    return [(a, b) for a, b in parts if a < b and b > 0]
