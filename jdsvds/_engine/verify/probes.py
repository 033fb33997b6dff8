"""What a few random vectors show of a null space, however many dimensions it has.

A filter keeps what they have along small values, and removes the rest. If A then maps
them to far less than the cut-off, no value lies between the cut-off and the filter's
reach: each would have left its mark. The chance that one hides is below 1e-8.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..events import Progress, Steps, Work
from ..factorization.shifted import ShiftedSolver
from ..linalg.arrays import (
    Array,
    column_dots,
    column_lengths,
    lapack_svd,
    length,
    random_block,
)
from ..operators.operator import Operator
from ..operators.weighted import WeightedProducts
from ..problem import Problem

PROBES = 8
# Gaussian probes have at least this weight in each direction of a space of up to so
# many dimensions (Chen and Dongarra, SIAM J. Matrix Anal. Appl. 27, 2005).
LEAST_WEIGHT = 0.1
COUNTED_DIMENSIONS = 2
# A filter that reaches this many times the cut-off leaves the values below it alone.
LEAST_REACH = 10
# Inverse iteration that gains less than this in a step has no gap above zero.
LEAST_GAIN = 4
# Conjugate gradients start again from the true residual this often, and report this
# seldom.
ROUNDS = 3
REPORT_STEPS = 25
# In rounded arithmetic they may take this many steps for each distinct value.
STEPS_PER_VALUE = 4


@dataclass(frozen=True)
class Filtered:
    """Probes in the null space, and a point up to which all values are zeros."""

    probes: Array
    clear: float
    # A guess at the least nonzero value, from above, and at their number, from below.
    least_value: float = 0.0
    least_rank: int = 0


def by_products(
    problem: Problem,
    rng: np.random.Generator,
    cutoff: float,
    gives_way: Callable[[float], bool],
) -> Steps[Filtered | None]:
    """Filter by conjugate gradients, unless it is told to give way.

    ``gives_way`` is told the seconds that have been spent since it was last asked.
    A semidefinite matrix, such as a Laplacian, need not be squared for them, which
    leaves about the square root of the steps.
    """
    operator = problem.operator
    x = random_block(rng, (operator.columns, PROBES), operator.dtype)
    if operator.rows == operator.columns:
        yield Work(2 * PROBES)
        skew = operator.forward(x) - operator.adjoint(x)
        if np.linalg.norm(skew, 2) <= LEAST_WEIGHT * cutoff:
            filtered = yield from _gradients(operator, x.copy(), cutoff, gives_way, 1)
            if filtered is not None or gives_way(0.0):
                return filtered
    return (yield from _gradients(operator, x, cutoff, gives_way, 2))


def _gradients(
    operator: Operator,
    x: Array,
    cutoff: float,
    gives_way: Callable[[float], bool],
    power: int,
) -> Steps[Filtered | None]:
    """Run conjugate gradients on a Hermitian A (power 1), or on ``A^H A`` (power 2).

    Steps of one sign make a polynomial p with roots of that sign, so ``p(t) >= 1 -
    abs(t p'(0))`` where that is positive. The slope at zero therefore gives the reach.
    """
    bar, steps = LEAST_WEIGHT * cutoff, 0
    # Columns within this aim keep the whole block within the bar.
    aim = bar / math.sqrt(PROBES)
    x, slopes = np.ascontiguousarray(x), np.zeros(PROBES)
    updates = PROBES * operator.costs.step(operator.rows + operator.columns)
    step_seconds = power / 2 * operator.backend.block_seconds(PROBES) + updates
    for _ in range(ROUNDS + 1):
        yield Work(PROBES)
        image = operator.forward(x)
        if np.linalg.norm(image, 2) <= bar:
            reach = (4 * abs(slopes).max()) ** (-1 / power) if steps else operator.norm
            return Filtered(x, reach, least_rank=steps // STEPS_PER_VALUE)
        direction, at_zero, before = np.zeros_like(x), np.zeros(PROBES), np.ones(PROBES)
        while (active := (sizes := column_lengths(image)) > aim).any():
            if not steps % REPORT_STEPS:
                yield Progress(0.0, float(sizes.max()))
                if gives_way(REPORT_STEPS * step_seconds * bool(steps)):
                    return None
            yield Work(power * PROBES)
            gradient, steps = operator.adjoint(image) if power > 1 else image, steps + 1
            squares = np.where(active, column_dots(gradient, gradient), 1.0)
            direction *= squares / before
            direction += gradient
            at_zero, before = 1 + squares / before * at_zero, squares
            moved = operator.forward(direction)
            curvatures = column_dots(moved if power > 1 else direction, moved)
            if (active & ((curvatures * slopes < 0) | (curvatures == 0))).any():
                return None
            lengths = active * squares / np.where(active, curvatures, 1.0)
            direction *= active
            x -= lengths * direction
            moved *= lengths
            image -= moved
            slopes += lengths * at_zero
            is_long = steps > STEPS_PER_VALUE * operator.columns + REPORT_STEPS
            if is_long or not abs(slopes).max() * cutoff**power * LEAST_REACH**2 < 1:
                return None
    return None


def by_solves(
    solver: ShiftedSolver, rng: np.random.Generator, cutoff: float, is_squared: bool
) -> Steps[Filtered | None]:
    """Filter by inverse iteration, which damps nothing below ``sqrt(2 * shift)``."""
    operator, error, least_value = solver.operator, math.inf, math.inf
    x = random_block(rng, (operator.columns, PROBES), operator.dtype)
    for step in itertools.count():
        yield Work((3 + solver.products) * PROBES)
        if step and is_squared:
            # As a correction the step does not inherit the errors of the factors.
            change = solver.solve(operator.gram(x))
            x -= change
            if step == 1 and change.any():
                least_value = error / length(change.ravel(order="K"))
        else:
            x = -solver.shift * solver.solve(x)
        image = operator.forward(x)
        before, error = error, length(image.ravel(order="K"))
        yield Progress(0.0, error)
        if (step or not is_squared) and np.linalg.norm(
            image, 2
        ) <= LEAST_WEIGHT * cutoff:
            return Filtered(x, math.sqrt(solver.shift), min(least_value, operator.norm))
        if step > 1 and not LEAST_GAIN * error < before:
            break
    return None


def nullity(filtered: Filtered, labels: Array) -> int | None:
    """Return the dimension of the null space, if the probes show it."""
    counts = [is_held.sum(axis=1) for _, _, is_held in _directions(filtered, labels)]
    dimensions = np.concatenate(counts)
    return int(dimensions.sum()) if dimensions.max() <= COUNTED_DIMENSIONS else None


def packed_basis(filtered: Filtered, labels: Array) -> Array:
    """Return an orthonormal basis of what the probes hold, with the blocks overlaid.

    Column j has the j-th vector of every block, and zeros where a block has no more.
    """
    packed = np.zeros_like(filtered.probes)
    for rows, vectors, is_held in _directions(filtered, labels):
        packed[rows, : vectors.shape[2]] = vectors * is_held[:, None]
    return packed


def _directions(
    filtered: Filtered, labels: Array
) -> Iterator[tuple[Array, Array, Array]]:
    """Yield the blocks of each size: their rows, directions, and which are held.

    Each independent block of the matrix, such as a component of a graph, has a null
    space of its own. So the same few probes serve for all of them at once.
    """
    sizes, order = np.bincount(labels), np.argsort(labels, kind="stable")
    sorted_sizes = sizes[labels[order]]
    for size in np.unique(sorted_sizes).tolist():
        rows = order[sorted_sizes == size].reshape(-1, size)
        vectors, weights, _ = lapack_svd(filtered.probes[rows])
        yield rows, vectors, weights > LEAST_WEIGHT


def column_blocks(operator: Operator) -> Array:
    """Label the columns, so that those of different labels share no row."""
    backend = operator.backend
    is_dense = backend.stored_entries >= operator.rows * operator.columns
    if is_dense or isinstance(backend, WeightedProducts):
        return np.zeros(operator.columns, int)
    entries = backend.to_sparse().tocoo()
    stays, size = entries.data != 0, operator.columns + operator.rows
    ends = entries.col[stays], entries.row[stays] + np.int64(operator.columns)
    graph = sparse.csr_array((np.ones(len(ends[0]), bool), ends), (size, size))
    return np.asarray(
        connected_components(graph, directed=False)[1][: operator.columns]
    )
