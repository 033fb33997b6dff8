"""The Jacobi-Davidson SVD with deflation and thick restart: HJDSVD and RHJDSVD.

See Huang and Jia, "On inner iterations of Jacobi-Davidson type methods for large SVD
computations", SIAM J. Sci. Comput. 41, 2019.
"""

import math
from collections import deque
from dataclasses import replace
from functools import partial

import numpy as np

from ..factorization.shifted import ShiftedSolver
from ..kernels.correction import most_steps
from ..kernels.subspace import ExhaustedError, Pair
from ..linalg.arrays import Array, column_lengths, joined
from ..operators.operator import Operator
from ..problem import Locked, Problem
from ..states import Progress, State, Steps, Vectors
from ..transforms.base import Transform
from . import davidson
from .jdsvd_variants import Default, Variant, default_space, space_size
from .locating import locate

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
# Solves soon separate values whose distances from the shift span this factor, unless
# two differ by less than this share.
LEAST_SPREAD = 2
LEAST_SEPARATION = 1e-3


def solve_in_stages(
    transform: Transform,
    rng: np.random.Generator,
    refined: bool,
    solver: ShiftedSolver | None,
    start: Array | None,
) -> Steps[Vectors]:
    """Run the default variant, after a first stage that spares it the slow approach.

    That is generalised Davidson if products may be dear, and else a short Lanczos run.
    """
    problem, locked = transform.problem, transform.locked
    method, operator, guards = problem.method, problem.operator, None
    is_dear = method.preconditioner is not None or not operator.backend.has_entries
    # What an earlier method left is too near its end for a new Krylov space to help.
    is_resumed = start is not None and (problem.start is None or locked.values.size)
    if is_dear and method.inner_tol is None and solver is None:
        size = space_size(
            problem, davidson.preferred_size(problem), 2 * operator.columns
        )
        first = yield from davidson.solve(problem, locked, rng, size, start)
        if not first.is_draft:
            return first
        start, guards = first.right, first.aid
    elif solver is None and method.preconditioner is None and not is_resumed:
        # It stores no more than the space will.
        size, entries = default_space(problem)
        capacity = size * entries // operator.columns
        rough = yield from locate(transform, rng, start, size // 2, capacity)
        start = rough if start is None else joined(rough, start)
    elif solver is not None and start is not None and not is_resumed:
        yield State(products=start.shape[1])
        start = _summed(operator, start, solver.shift)
    variant = Default(problem, locked, rng, refined, transform.apply, solver)
    return replace((yield from solve(problem, locked, variant, start)), aid=guards)


def _summed(operator: Operator, columns: Array, shift: float) -> Array:
    """Add up start vectors wherever a few solves would take them apart again.

    Each solve then serves all the triplets, and not just one column's error.
    """
    values = column_lengths(operator.forward(columns)) / column_lengths(columns)
    distances = values**2 - shift
    if abs(distances).max() <= LEAST_SPREAD * abs(distances).min():
        return columns
    sums: list[Array] = []
    before, copy = math.inf, 0
    for index in distances.argsort():
        is_copy = abs(distances[index] - before) <= LEAST_SEPARATION * abs(
            distances[index]
        )
        before, copy = distances[index], copy + 1 if is_copy else 0
        if copy == len(sums):
            sums.append(np.zeros_like(columns[:, index]))
        sums[copy] += columns[:, index]
    return joined(*sums)


def solve(
    problem: Problem, locked: Locked, variant: Variant, start: Array | None
) -> Steps[Vectors]:
    """Converge the missing triplets, nearest first.

    The columns of ``start`` enter the space a few at a time, as room is made.
    """
    selection = problem.selection
    count = min(max(selection.missing(locked.values), 1), locked.remaining)
    waiting = deque(() if start is None else start.T)
    lefts: list[Array] = []
    rights: list[Array] = []
    monitor, stagnated_at, values = _Monitor(problem), None, locked.values
    yield State(estimates=partial(_estimates, variant, count, rights, waiting))
    try:
        while len(rights) < count:
            yield from variant.seed(waiting)
            candidates = variant.extract()
            pair = variant.refine(candidates.pair(0))
            yield State(progress=Progress(pair.value, pair.residual, len(rights)))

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
                break
            else:
                correction = yield from variant.correct(pair, candidates)
                monitor.failed_solves += correction.has_failed
                variant.make_room(pair, candidates)
                yield State(products=2, outer_iterations=1)
                variant.space.expand(
                    correction.left, correction.right, correction.image
                )
    except ExhaustedError:
        stagnated_at = min(selection.target, problem.operator.norm)
    if not rights:
        return Vectors(right=problem.known.v[:, :0], stagnated_at=stagnated_at)
    return Vectors(
        right=joined(*rights), left=joined(*lefts), stagnated_at=stagnated_at
    )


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
        self.failed_solves, self._first_solve = 0, problem.operator.measured.solves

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
        if self._problem.method.reference:
            return self._idle > REFERENCE_PATIENCE
        operator = self._problem.operator
        longest = 2 * FAILED_SOLVES * most_steps(operator.columns) + FEW_PRODUCTS
        if operator.products - self._halved_at > longest:
            return True
        # Factors that are so slow have the wrong shift, and Lanczos can move it.
        if operator.measured.solves - self._first_solve > MOST_SOLVES:
            return True
        return self._idle > PATIENCE or self.failed_solves >= FAILED_SOLVES
