"""Better start vectors for Jacobi-Davidson, which spare it a slow approach."""

import math
from itertools import islice

import numpy as np

from ..events import Steps, Work
from ..factorization.shifted import ShiftedSolver
from ..kernels.lanczos import Lanczos
from ..linalg.arrays import Array, column_lengths, joined
from ..operators.operator import Operator
from ..policy import sizes
from ..transforms.base import Transform
from .lanczos import advance, first_vector, has_ended
from .ritz import RitzExtraction

# The run is short, also beside the dimension, since most of it may have to be repeated
# to rebuild its vectors. It is examined after every so many steps.
MOST_STEPS = 128
DIMENSION_SHARE = 1 / 8
STRIDE = 16
# Solves soon separate values whose distances from the shift span this factor, unless
# two differ by less than this share.
LEAST_SPREAD = 2
LEAST_SEPARATION = 1e-3


def better_start(
    transform: Transform,
    factors: ShiftedSolver | None,
    rng: np.random.Generator,
    start: Array | None,
    size: int,
) -> Steps[Array | None]:
    """Return the columns to start a space of this size from, if any."""
    problem, operator = transform.problem, transform.problem.operator
    # What an earlier method left is too near its end for a new Krylov space to help.
    if start is not None and (problem.start is None or transform.locked.values.size):
        return start
    if factors is not None and start is not None:
        yield Work(start.shape[1])
        return _summed(operator, start, factors.shift)
    if factors is not None or problem.settings.preconditioner is not None:
        return start
    # The run stores no more than the space will.
    capacity = size * sizes.jdsvd_entries(operator) // operator.columns
    rough = yield from _by_lanczos(transform, rng, start, size // 2, capacity)
    return rough if start is None else joined(rough, start)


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


def _by_lanczos(
    transform: Transform,
    rng: np.random.Generator,
    start: Array | None,
    count: int,
    capacity: int,
) -> Steps[Array]:
    """Return up to ``count`` vectors, once the nearest is halfway to the tolerance.

    Far from the wanted values, inner solves repeat each other's work. One Krylov space
    does it once, for all of them.
    """
    problem, pool = transform.problem, transform.problem.operator.pool
    most = min(MOST_STEPS, DIMENSION_SHARE * transform.locked.remaining)
    vector, none = first_vector(transform, rng, start)[0], problem.known.v[:, :0]
    run = Lanczos(transform.apply, vector, pool, transform.deflated, capacity)
    residuals: list[float] = []
    while len(run) + STRIDE <= most:
        yield from advance(transform, run, STRIDE)
        if has_ended(transform, run):
            return none
        ritz = RitzExtraction(transform, run.tridiagonal())
        if (found := next(ritz.nearest(1), None)) is None:
            return none
        residuals.append(transform.estimate(found.pair.value, found.pair.residual)[1])
        if residuals[-1] ** 2 <= problem.aim() * residuals[0]:
            break
    if not residuals:
        return none
    pairs = [found.pair for found in islice(ritz.nearest(count), count)]
    return (yield from run.vectors(pairs, ritz.tridiagonal, transform.step))
