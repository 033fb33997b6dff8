"""Lanczos a block at a time, where a product costs a round trip whatever its width."""

from itertools import compress, islice

import numpy as np

from .arrays import (
    Array,
    column_lengths,
    combine,
    inner,
    orthonormal_columns,
    project_out,
    random_block,
)
from .job import Job, Spares
from .lanczos import side_by_side
from .memory import BASIS_BUDGET
from .transforms import Transform
from .tridiagonal import RitzPair
from .window import Certificate, Window

# Columns beyond the wanted ones, which widen the gap that convergence depends on.
EXTRA_COLUMNS = 8
# Past this size the small eigenproblem costs more than the round trips it saves.
LARGEST_BASIS = 1500
# It is solved each time the basis has grown by this factor.
LOOK_GROWTH = 1.05
SEARCH_COLUMNS = 12
# A search may take this many times the steps of the solve before it gives up.
SEARCH_PATIENCE = 4


def converge(job: Job, transform: Transform) -> Array | None:
    """Return wanted right vectors, or None if the basis outgrows its room."""
    operator, count = job.operator, job.missing
    fitting = operator.vectors_within(BASIS_BUDGET)
    capacity = min(job.settings.basis_size or LARGEST_BASIS, fitting, job.room)
    width = min(count + EXTRA_COLUMNS, job.room)
    if min(4 * width, job.room) > capacity:
        return None
    rest = random_block(job.rng, (operator.columns, width), operator.dtype)
    if (start := job.take_start()) is not None:
        rest[:, : min(start.shape[1], count)] = start[:, :count]
    basis = np.empty((operator.columns, capacity), operator.dtype, order="F")
    projection = np.zeros((capacity, capacity), operator.dtype)
    size = looked_at = steps = 0
    while True:
        block = orthonormal_columns(rest, (*job.right_locked, basis[:, :size]), 0.0)
        new = slice(size, size + block.shape[1])
        if not block.size or new.stop > capacity:
            return None
        basis[:, new], size, steps = block, new.stop, steps + 1
        image = project_out(operator.gram(block), job.right_locked)
        projection[:size, new] = inner(basis[:, :size], image)
        rest = image - combine(basis[:, :size], projection[:size, new])
        if size < min(LOOK_GROWTH * looked_at, capacity - width):
            continue
        looked_at = size
        squares, vectors = np.linalg.eigh(projection[:size, :size], "U")
        values = np.sqrt(np.maximum(squares, 0))
        operator.observe(float(values[-1]))
        order = np.argsort(job.goal.distance(values), kind="stable")[:width]
        residuals = column_lengths(rest @ vectors[new, order])
        pairs = [
            RitzPair(squares[index], vectors[:, index], residual, 1.0)
            for index, residual in zip(order, residuals, strict=True)
        ]
        done = _converged(job, transform, pairs[:count], squares[-1])
        if done:
            found = combine(basis[:, :size], vectors[:, order])
            job.spares = Spares(
                pairs[count:], found[:, count:], SEARCH_PATIENCE * steps
            )
            return found[:, :done]


def _converged(
    job: Job, transform: Transform, pairs: list[RitzPair], scale: float
) -> int:
    """Return how many pairs to take: none until all that can converge have."""
    rounding = transform.rounding(max(scale, 0.0))
    pairs = list(compress(pairs, transform.sound(pairs, rounding)))
    lagging = [
        p for p in pairs if p.residual > max(transform.accuracy(p.value), 2 * rounding)
    ]
    worst = max(pairs, key=lambda pair: pair.residual)
    job.record(*transform.estimate(worst), len(pairs) - len(lagging))
    return 0 if lagging else len(pairs)


def clears(job: Job, window: Window, deflated: tuple[Array, ...], steps: int) -> bool:
    """Search a window with several runs side by side.

    A value escapes only if every start vector is blind to it, so each run needs
    far less evidence, and fewer steps, than a single one.
    """
    operator = job.operator
    certificates = dict(enumerate(Certificate.shared(job, window, SEARCH_COLUMNS)))
    starts = random_block(job.rng, (operator.columns, SEARCH_COLUMNS), operator.dtype)
    for alphas, betas in islice(side_by_side(operator.gram, starts, deflated), steps):
        for index, certificate in list(certificates.items()):
            if certificate.holds_after(float(alphas[index]), float(betas[index])):
                del certificates[index]
        if not certificates:
            return True
    return False
