"""Bounds on the values for a polynomial, once far outliers have been deflated.

The bounds are those of Zhou and Li, Linear Algebra Appl. 435, 2011. They are likely
rather than sure, so the recurrence watches for growth.
"""

import numpy as np

from ..events import GRAM_STEP, Steps, Work
from ..kernels.lanczos import Lanczos
from ..linalg.arrays import EPS, Array, joined, random_block
from ..linalg.orthogonalization import novel_columns, orthogonalize
from ..linalg.tridiagonal import Tridiagonal
from ..policy import bands
from ..problem import ROUNDINGS, Problem
from ..transforms.bands import Enclosure
from ..transforms.deflated import DeflatedGram

BOUNDING_STEPS = 48
# The bounds move out by this share of the distance between them.
MARGIN = 2e-3
# A run converges about a third as many outliers as it takes steps.
STEPS_PER_OUTLIER = 3
# A run that has converged a vector leaves no less of it beside the deflated ones.
OUTLIER_NOVELTY = 0.9


def enclose(
    problem: Problem, basis: Array, rng: np.random.Generator, suspects: list[Array]
) -> Steps[DeflatedGram | None]:
    """Return the operator beside a basis and any outliers; None if it has one value.

    The suspects are vectors that have escaped from earlier bounds.
    """
    operator, locked = problem.operator, basis.shape[1]
    while True:
        start = random_block(rng, operator.columns, operator.dtype)
        run = yield from _run(problem, basis, start, BOUNDING_STEPS)
        if run is None:
            return None
        tridiagonal = run.tridiagonal()
        count = bands.outliers(problem, tridiagonal, basis.shape[1] - locked)
        vectors = yield from _outliers(problem, basis, start, count)
        if not vectors.size:
            break
        basis = joined(basis, vectors)
    bottom, top = _bounds(tridiagonal)
    for suspect in suspects:
        if run := (yield from _run(problem, basis, suspect, BOUNDING_STEPS)):
            low, high = _bounds(run.tridiagonal())
            bottom, top = min(bottom, low), max(top, high)
    operator.observe(tridiagonal.largest**0.5)
    if top - bottom <= ROUNDINGS * problem.square_error:
        return None
    margin = MARGIN * (top - bottom)
    yield Work(2 * basis.shape[1])
    enclosure = Enclosure(max(bottom - margin, 0), top + margin)
    return DeflatedGram(operator, basis, locked, enclosure)


def _run(
    problem: Problem, basis: Array, start: Array, steps: int, is_kept: bool = False
) -> Steps[Lanczos | None]:
    operator = problem.operator
    start, _, size = orthogonalize(start, [basis])
    if not size:
        return None
    run = Lanczos(
        operator.gram_kernel(steps, may_square=False),
        start / size,
        operator.pool,
        [basis],
        (steps + 1) * is_kept,
        "semi" if is_kept else "none",
    )
    breakdown = ROUNDINGS * operator.noise
    while len(run) < steps:
        yield GRAM_STEP
        if run.advance(steps - len(run), breakdown)[1][-1] <= breakdown * run.scale:
            break
    return run


def _bounds(run: Tridiagonal) -> tuple[float, float]:
    ends = [run.eigenvalues(0, 1).item(), run.largest]
    low, high = run.pairs_near(ends, EPS * run.scale)
    return ends[0] - low.residual, ends[1] + high.residual


def _outliers(problem: Problem, basis: Array, start: Array, count: int) -> Steps[Array]:
    """Return the vectors of up to so many of the largest values."""
    steps = STEPS_PER_OUTLIER * count
    run = count and (yield from _run(problem, basis, start, steps, is_kept=True))
    if not run:
        return basis[:, :0]
    tridiagonal = run.tridiagonal()
    values = tridiagonal.eigenvalues(len(run) - count, len(run)).tolist()
    least = bands.least_outlier(problem.selection)
    pairs = [
        pair
        for pair in tridiagonal.eigenpairs(values)
        if pair.residual <= problem.operator.square_rounding and pair.value > least
    ]
    if not pairs:
        return basis[:, :0]
    vectors = yield from run.vectors(pairs, tridiagonal, GRAM_STEP)
    return novel_columns(vectors, [basis], OUTLIER_NOVELTY, problem.operator.pool)
