"""Filtered subspace iteration (Rutishauser, Numer. Math. 13, 1969), for one cluster.

A Krylov sequence sees one copy of a value, and squaring makes copies of all tiny ones.
This finds many at a time, with a block that grows while it comes back full.
"""

import math

import numpy as np

from ..attempts import Vectors
from ..events import Estimates, Progress, Steps, Work
from ..kernels.lanczos import Lanczos
from ..linalg.arrays import (
    Array,
    column_lengths,
    cross,
    eigh,
    joined,
    random_block,
    rotate,
    subtract,
    svd,
)
from ..linalg.orthogonalization import orthonormalize, random_direction, remove
from ..policy import sizes
from ..problem import Locked, Problem
from ..transforms.filters import ChebyshevFilter, Filter

# The gain of one pass. With more, the columns beyond the cluster would be lost.
PASS_GAIN = 1e9
MOST_PASSES = 8
# A pass that gains less than this has met rounding, or a cluster wider than the block.
LEAST_GAIN = 10
# Vectors within this share of the cut are in the cluster; the rest only guard it.
INSIDE_CUT = 0.3
# The columns beyond an estimate of the copies: a share of it, and a few more.
SPARE_SHARE = 0.25
SPARE_COLUMNS = 8
# The run that finds the gap starts this long, and doubles until that changes the
# filter's cost by less than this share.
FIRST_STEPS = 64
MOST_STEPS = 1024
SETTLED = 0.25
# Orthogonalising one column against another, in all passes, costs this share of a
# product.
DENSE_SHARE = 0.2
# The largest Ritz value and its residual, times this, bound the spectrum.
TOP_MARGIN = 1.02


def widest(problem: Problem, locked: Locked) -> int:
    """Return the most columns that a block may have."""
    return min(sizes.filtered_block(problem.operator), locked.remaining)


def chebyshev_filter(
    problem: Problem,
    locked: Locked,
    rng: np.random.Generator,
    value: float,
    copies: float | None,
) -> Steps[tuple[ChebyshevFilter, float]]:
    """Return the cheapest filter for the cluster at a value, and its likely size.

    Gauss quadrature tells how many values lie within each Ritz value's distance. A
    wider cut needs more columns, and a polynomial of lower degree. For a value with so
    many ``copies`` it must hold little else, since the block may not span them all.
    """
    operator, centre = problem.operator, value * value
    start = random_direction(rng, locked.right)
    gram = operator.gram_kernel(FIRST_STEPS, may_square=False)
    run = Lanczos(gram, start, operator.pool, locked.right)
    error = problem.square_error
    most = widest(problem, locked) if copies is None else (1 + SPARE_SHARE) * copies
    steps, before = FIRST_STEPS, math.inf
    while True:
        while len(run) < steps and not (len(run) and run.betas[-1] <= error):
            yield Work(2)
            run.advance(steps - len(run), error / run.scale if run.scale else math.inf)
        tridiagonal = run.tridiagonal()
        # Where only zeros are left, the filter must still damp the rounding errors.
        top = max(TOP_MARGIN * sum(tridiagonal.top()), error)
        nodes, weights = tridiagonal.quadrature()
        order = np.argsort(abs(nodes - centre))
        cuts = abs(nodes - centre)[order]
        inside = locked.remaining * (np.cumsum(weights[order]) - weights[order])
        options = [
            (ChebyshevFilter(operator, locked, centre, cut, top), count)
            for cut, count in zip(cuts[1:].tolist(), inside[1:].tolist(), strict=True)
            if error < cut < max(centre, top - centre)
        ] or [(ChebyshevFilter(operator, locked, centre, top / 2, top), 1.0)]
        options = options[:1] + [
            x for x in options[1:] if x[1] <= max(most, options[0][1] + 1)
        ]
        costs = [
            (count + SPARE_COLUMNS)
            * (filter_.products(PASS_GAIN) + DENSE_SHARE * count)
            for filter_, count in options
        ]
        best = int(np.argmin(costs))
        # Until the run tells the cluster from the rest, each doubling changes the cost.
        is_settled = abs(before - costs[best]) < SETTLED * costs[best]
        if is_settled or len(run) < steps or steps >= MOST_STEPS:
            return options[best]
        steps, before = 2 * steps, costs[best]


def solve(
    problem: Problem,
    locked: Locked,
    rng: np.random.Generator,
    filter_: Filter,
    wanted: int,
    expected: float,
    is_resolved: bool,
) -> Steps[Vectors]:
    """Return the cluster at a filter's centre, or ``wanted`` of it if all are copies.

    The cluster is thought to have ``expected`` values. Unless it ``is_resolved``, they
    may differ by what squaring hides.
    """
    operator, most = problem.operator, widest(problem, locked)
    block = np.empty((operator.columns, 0), operator.dtype)
    whole = math.ceil((1 + SPARE_SHARE) * expected) + SPARE_COLUMNS
    width = min(wanted if is_resolved else max(wanted, SPARE_COLUMNS), whole, most)
    yield Estimates(lambda: block)
    while width:
        fresh = random_block(rng, (operator.columns, width), operator.dtype)
        remove(fresh, (*locked.right, block), operator.pool)
        for is_random in (True, False)[: filter_.first_passes]:
            yield from filter_.apply(fresh, PASS_GAIN, is_random)
        orthonormalize(fresh, (*locked.right, block), operator.pool, rng)
        distances = (yield from _sort(problem, fresh, filter_.centre))[0]
        was_short = block.shape[1] < wanted
        block = joined(block, fresh[:, distances < filter_.cut])
        count = block.shape[1]
        yield _progress(filter_, float(distances[0]))
        if distances[-1] > INSIDE_CUT * filter_.cut or count == locked.remaining:
            break
        if count >= wanted and is_resolved:
            break
        if count >= wanted and was_short:
            block = yield from _converge(problem, locked, rng, filter_, block)
            if (ties := _ties(problem, block)) is not None:
                return Vectors(
                    right=ties[:, :wanted],
                    steps=filter_.degree,
                    has_neighbours=ties.shape[1] < block.shape[1],
                )
            count = block.shape[1]
        more = max(count, whole - count, 1)
        width = min(more, wanted - count if is_resolved else more, most - count)
    else:
        return Vectors(right=block[:, :0])
    block = yield from _converge(problem, locked, rng, filter_, block)
    return Vectors(right=block, steps=filter_.degree)


def _sort(problem: Problem, block: Array, centre: float) -> Steps[tuple[Array, Array]]:
    """Rotate a block to the vectors of least residual at the centre, nearest first.

    Return the residuals' norms and the residuals. Ritz values would not do, since
    inside the spectrum any mixture can have one near the centre.
    """
    operator, pool = problem.operator, problem.operator.pool
    yield Work(2 * block.shape[1])
    residuals = operator.gram(block)
    if centre:
        residuals -= centre * block
    axes = eigh(cross(residuals, residuals, pool))[1]
    rotate(block, axes, pool)
    return column_lengths(rotate(residuals, axes, pool)), residuals


def _converge(
    problem: Problem,
    locked: Locked,
    rng: np.random.Generator,
    filter_: Filter,
    block: Array,
) -> Steps[Array]:
    """Filter a block until the cluster in it is an invariant subspace; return that."""
    operator, pool = problem.operator, problem.operator.pool
    value = math.sqrt(filter_.centre)
    rounding = 2 * operator.square_rounding
    needed = max(problem.aim(value) * value / 2, rounding)
    error, gain = math.inf, PASS_GAIN
    for _ in range(MOST_PASSES if block.size else 0):
        yield from filter_.apply(block, gain, False)
        orthonormalize(block, locked.right, pool, rng)
        distances, residuals = yield from _sort(problem, block, filter_.centre)
        count = int((distances <= INSIDE_CUT * filter_.cut).sum())
        residuals = residuals[:, :count]
        subtract(residuals, block, cross(block, residuals, pool), pool)
        remove(residuals, locked.right, pool)
        before, error = error, float(column_lengths(residuals).max(initial=0))
        yield _progress(filter_, error)
        if error <= needed or LEAST_GAIN * error > before:
            return block[:, :count]
        gain = min(PASS_GAIN, LEAST_GAIN**2 * error / needed)
    return block


def _ties(problem: Problem, block: Array) -> Array | None:
    """Return the vectors of a full block that share one value, if most of them do."""
    operator = problem.operator
    if not block.size:
        return None
    _, values, axes = svd(operator.forward(block))
    tied = abs(values - np.median(values)) <= problem.aim(values[0])
    return block @ axes[:, tied] if 2 * tied.sum() > len(tied) else None


def _progress(filter_: Filter, residual: float) -> Progress:
    value = math.sqrt(filter_.centre)
    return Progress(value, residual / (max(value, math.sqrt(residual)) or 1.0))
