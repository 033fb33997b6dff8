"""A left null vector, told from those of tiny values by bidiagonalising the adjoint."""

import math
from dataclasses import replace

import numpy as np

from ..events import Steps
from ..kernels.correction import most_steps
from ..linalg.arrays import Array, length
from ..linalg.orthogonalization import novel_columns, random_direction
from ..problem import Locked, Problem
from ..transforms.augmented import Augmented
from . import lanczos

# Values up to this share of the aim count as zero.
NULL_SHARE = 1 / 8


def left_null_vector(
    problem: Problem, locked: Locked, earlier: Array, rng: np.random.Generator
) -> Steps[Array]:
    """Return a unit vector beside the locked and the earlier ones that ``A^H`` maps
    to zero, or the nearest to that which a run of reasonable length finds.
    """
    operator, aim = problem.operator, problem.aim()
    earlier = novel_columns(earlier, locked.left, 0.5, operator.pool)
    locked = replace(locked, left=(*locked.left, earlier))
    transform = Augmented(problem, locked)
    start = random_direction(rng, locked.left)
    run, next_test = lanczos.begin(transform, transform.embed_left(start)), 1.0
    longest = 2 * most_steps(len(start))
    while True:
        # After an odd number of steps T has a null vector, all on the left side.
        until = math.ceil(min(next_test, longest)) | 1
        yield from lanczos.advance(transform, run, until - len(run))
        is_last = lanczos.has_ended(transform, run) or len(run) > longest
        next_test, tridiagonal = lanczos.TEST_GROWTH * len(run), run.tridiagonal()
        (pair,) = tridiagonal.pairs_near([0.0], NULL_SHARE * aim)
        if is_last or pair.residual <= aim / 4:
            vectors = yield from run.vectors([pair], tridiagonal, transform.step)
            u = vectors[: operator.rows, 0]
            return np.asarray(u / size) if (size := length(u)) else start
