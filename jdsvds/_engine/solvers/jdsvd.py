"""The Jacobi-Davidson SVD with deflation and thick restart (Huang and Jia)."""

from collections import deque

import numpy as np

from . import dense
from .arrays import Array
from .job import Job
from .signals import Halt, Stalled
from .space import Pair
from .variants import Variant

# Outer steps without a smaller residual after which a run has stalled, and the
# same, or the failed inner solves, where a dense SVD can take over.
LONG_PATIENCE = 400
SHORT_PATIENCE = 60
FAILED_SOLVES = 3
# Steps without progress that show a residual to be down to rounding.
ROUNDING_PATIENCE = 3


def converge(job: Job, variant: Variant, count: int, start: Array | None) -> None:
    """Add up to ``count`` triplets to the job, nearest first.

    The columns of ``start`` enter the space a few at a time, as room is made.
    """
    space, progress = variant.space, _Progress(job, variant)
    waiting = deque(() if start is None else start.T)
    wanted = len(job.found) + count
    try:
        while len(job.found) < wanted:
            variant.seed(waiting)
            candidates = variant.extract()
            pair = variant.refine(candidates.pair(0))
            job.record(pair.value, pair.residual)

            if progress.has_converged(pair) or variant.is_null(pair):
                variant.lock(pair)
                if job.goal.distance(np.array(pair.value)) > job.goal.reach:
                    return
                progress = _Progress(job, variant)
                continue

            correction = variant.correct(space, pair, candidates.values[1:])
            variant.make_room(pair, candidates)
            space.expand(*correction)
            job.outer_iterations += 1
    except Halt as halt:
        halt.estimates = variant.estimates(wanted - len(job.found), waiting)
        raise


class _Progress:
    """Watches the residuals of one triplet for convergence, and for a stall."""

    def __init__(self, job: Job, variant: Variant) -> None:
        self._job, self._correction = job, variant.correct
        self._failures = variant.correct.failures + FAILED_SOLVES
        self._best, self._idle = np.inf, 0
        self._has_fallback = not job.settings.reference and dense.is_affordable(job)

    def has_converged(self, pair: Pair) -> bool:
        job, tolerance = self._job, self._job.tolerance
        self._idle += 1
        if pair.residual < 0.9 * self._best:
            self._best, self._idle = pair.residual, 0
        if pair.residual <= tolerance.aim(pair.value):
            return True
        at_floor = pair.residual <= tolerance.floor * job.operator.norm
        if at_floor and self._idle >= ROUNDING_PATIENCE:
            return True
        lost = (
            self._idle > SHORT_PATIENCE or self._correction.failures >= self._failures
        )
        if self._idle > LONG_PATIENCE or (lost and self._has_fallback):
            raise Stalled
        return False
