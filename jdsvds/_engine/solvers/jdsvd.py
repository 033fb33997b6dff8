"""The Jacobi-Davidson SVD with deflation and thick restart: HJDSVD and RHJDSVD.

See Huang and Jia, "On inner iterations of Jacobi-Davidson type methods for large SVD
computations", SIAM J. Sci. Comput. 41, 2019.
"""

import math
from collections import deque
from functools import partial

import numpy as np

from ..attempts import Attempt, Status, Vectors
from ..events import Estimates, Iterations, Progress, Steps, Work
from ..kernels.correction import most_steps
from ..kernels.subspace import ExhaustedError, Pair
from ..linalg.arrays import Array, joined
from ..problem import Locked, Problem
from .jdsvd_variants import Variant

# Outer steps without a residual smaller by this factor, or inner solves that ran out of
# steps, after which a run has stagnated. As published it has no method to turn to, and
# in a cluster it can wander for hundreds of steps and still converge.
LEAST_GAIN = 0.9
PATIENCE = 60
REFERENCE_PATIENCE = 2000
FAILED_SOLVES = 3
# A residual can also creep down, as in a cluster that squaring cannot resolve. To halve
# it a run has the products of those failed solves, and this many more.
FEW_PRODUCTS = 20_000
# One triplet may take this many solves, which is five times the usual.
MOST_SOLVES = 100
# Steps without progress that show a residual to be down to rounding.
ROUNDING_PATIENCE = 3


def solve(
    problem: Problem, locked: Locked, variant: Variant, start: Array | None
) -> Steps[Attempt]:
    """Converge the missing triplets, nearest first.

    The columns of ``start`` enter the space a few at a time, as room is made.
    """
    selection = problem.selection
    count = min(max(selection.missing(locked.values), 1), locked.remaining)
    waiting = deque(() if start is None else start.T)
    lefts: list[Array] = []
    rights: list[Array] = []
    monitor, values = _Monitor(problem), locked.values
    stagnated_at = unconverged = None
    yield Estimates(partial(_estimates, variant, count, rights, waiting))
    try:
        while len(rights) < count:
            yield from variant.seed(waiting)
            candidates = variant.extract()
            pair = variant.refine(candidates.pair(0))
            yield Progress(pair.value, pair.residual, len(rights))

            if monitor.has_converged(pair) or variant.is_null(pair):
                u, v = variant.lock(pair, waiting)
                lefts.append(u)
                rights.append(v)
                values = np.append(values, pair.value)
                if selection.distance(values[-1]) > selection.radius:
                    break
                # For a cut-off or a share of the energy, the count was only a guess.
                if not selection.has_fixed_count and selection.is_filled(values):
                    break
                monitor = _Monitor(problem)
            elif monitor.has_stagnated:
                stagnated_at = pair.value
                # A successor does better from a random start, but the published method
                # has none, and the caller gets these.
                if problem.settings.reference:
                    unconverged = _estimates(variant, count - len(rights), [], waiting)
                break
            else:
                correction = yield from variant.correct(pair, candidates)
                monitor.failed_solves += correction.has_failed
                variant.make_room(pair, candidates)
                yield Work(2)
                yield Iterations(outer=1)
                variant.space.expand(
                    correction.left, correction.right, correction.image
                )
    except ExhaustedError:
        stagnated_at = min(selection.target, problem.operator.norm)
    vectors = Vectors(joined(*rights), joined(*lefts)) if rights else None
    if stagnated_at is None:
        return Attempt(Status.CONVERGED, vectors)
    return Attempt(Status.STAGNATED, vectors, stagnated_at, start=unconverged)


def _estimates(
    variant: Variant, count: int, rights: list[Array], waiting: deque[Array]
) -> Array | None:
    count = min(count - len(rights), len(variant.space))
    best = map(variant.extract().pair, range(count)) if count > 0 else ()
    vectors = [*rights, *(variant.space.vectors(pair)[1] for pair in best), *waiting]
    return joined(*vectors) if vectors else None


class _Monitor:
    """Watches the residuals of one triplet for convergence, and for stagnation."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._best, self._idle = math.inf, 0
        self._halved, self._halved_at = math.inf, problem.operator.products
        self.failed_solves, self._first_solve = 0, problem.operator.counters.solves

    def has_converged(self, pair: Pair) -> bool:
        problem = self._problem
        self._idle += 1
        if pair.residual < LEAST_GAIN * self._best:
            self._best, self._idle = pair.residual, 0
        if 2 * pair.residual < self._halved:
            self._halved, self._halved_at = pair.residual, problem.operator.products
        at_floor = pair.residual <= problem.floor * problem.operator.norm
        is_rounding = at_floor and self._idle >= ROUNDING_PATIENCE
        return is_rounding or pair.residual <= problem.aim(pair.value)

    @property
    def has_stagnated(self) -> bool:
        if self._problem.settings.reference:
            return self._idle > REFERENCE_PATIENCE
        operator = self._problem.operator
        longest = 2 * FAILED_SOLVES * most_steps(operator.columns) + FEW_PRODUCTS
        if operator.products - self._halved_at > longest:
            return True
        # Factors that are so slow have the wrong shift, and Lanczos can move it.
        if operator.counters.solves - self._first_solve > MOST_SOLVES:
            return True
        return self._idle > PATIENCE or self.failed_solves >= FAILED_SOLVES
