"""A short Lanczos run that locates the wanted values for Jacobi-Davidson.

Far from those values, inner solves repeat each other's work. One Krylov space does it
once, for all of them.
"""

from itertools import islice

import numpy as np

from ..kernels.lanczos import Lanczos
from ..linalg.arrays import Array
from ..states import Steps
from ..transforms.base import Transform
from .lanczos import advance, first_vector, has_ended
from .ritz import RitzExtraction

# The run is short, also beside the dimension, since most of it may have to be repeated
# to rebuild its vectors. It is examined after every so many steps.
MOST_STEPS = 128
DIMENSION_SHARE = 1 / 8
STRIDE = 16


def locate(
    transform: Transform,
    rng: np.random.Generator,
    start: Array | None,
    count: int,
    capacity: int,
) -> Steps[Array]:
    """Return up to ``count`` vectors, once the nearest is halfway to the tolerance."""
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
