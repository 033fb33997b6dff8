"""What a few random vectors show of a null space, however many dimensions it has.

A filter keeps what they have along small values, and removes the rest. If A then maps
them to far less than the cut-off, no value lies between the cut-off and the filter's
reach: each would have left its mark. The chance that one hides is below 1e-8.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..factorization.shifted import ShiftedSolver
from ..linalg.arrays import Array, column_dots, column_lengths, length, random_block
from ..operators.operator import Operator
from ..operators.weighted import WeightedProducts
from ..problem import Problem
from ..states import Progress, State, Steps

PROBES = 8
# Gaussian probes have at least this weight in each direction of a space of up to so
# many dimensions (Chen and Dongarra, SIAM J. Matrix Anal. Appl. 27, 2005).
LEAST_WEIGHT = 0.1
COUNTED_DIMENSIONS = 2
# A filter that reaches this many times the cut-off leaves the values below it alone.
LEAST_REACH = 10
# Inverse iteration that is longer or slower than this has no gap above zero.
MOST_SOLVES = 12
LEAST_GAIN = 4
# Conjugate gradients start again from the true residual this often, aim this far
# below the bar, and report this seldom.
ROUNDS = 3
AIM_SHARE = 1 / 4
REPORT_STEPS = 25
# In rounded arithmetic they may take this many steps for each distinct value.
STEPS_PER_VALUE = 4


@dataclass(frozen=True)
class Sieved:
    """Probes in the null space, and a point up to which all values are zeros."""

    probes: Array
    clear: float
    # A guess at the least nonzero value, from above, and at their number, from below.
    least_value: float = 0.0
    least_rank: int = 0


def step_seconds(operator: Operator) -> float:
    updates = PROBES * operator.costs.step(operator.rows + operator.columns)
    return operator.backend.block_seconds(PROBES) + updates


def by_products(
    problem: Problem,
    rng: np.random.Generator,
    cutoff: float,
    gives_way: Callable[[float], bool],
) -> Steps[Sieved | None]:
    """Sieve by conjugate gradients on ``norm(A x)``, unless it is told to give way.

    Their polynomial p has positive roots, so ``p(t) >= 1 + t p'(0)`` where that is
    positive. The slope at zero therefore gives the reach.
    """
    operator, bar, steps = problem.operator, LEAST_WEIGHT * cutoff, 0
    x = random_block(rng, (operator.columns, PROBES), operator.dtype)
    x, slopes = np.ascontiguousarray(x), np.zeros(PROBES)
    for _ in range(ROUNDS + 1):
        yield State(products=PROBES)
        image = operator.forward(x)
        if np.linalg.norm(image, 2) <= bar:
            clear = 0.5 / math.sqrt(slopes.max()) if steps else operator.norm
            return Sieved(x, clear, least_rank=steps // STEPS_PER_VALUE)
        direction, at_zero, before = np.zeros_like(x), np.zeros(PROBES), np.ones(PROBES)
        while (active := (sizes := column_lengths(image)) > AIM_SHARE * bar).any():
            if not steps % REPORT_STEPS:
                yield State(progress=Progress(0.0, float(sizes.max())))
                if gives_way(steps * step_seconds(operator)):
                    return None
            yield State(products=2 * PROBES)
            gradient, steps = operator.adjoint(image), steps + 1
            squares = np.where(active, column_dots(gradient, gradient), 1.0)
            direction *= squares / before
            direction += gradient
            at_zero, before = 1 + squares / before * at_zero, squares
            moved = operator.forward(direction)
            lengths = (
                active * squares / np.where(active, column_dots(moved, moved), 1.0)
            )
            direction *= active
            x -= lengths * direction
            moved *= lengths
            image -= moved
            slopes += lengths * at_zero
            is_long = steps > STEPS_PER_VALUE * operator.columns + REPORT_STEPS
            if is_long or not slopes.max() * (LEAST_REACH * cutoff) ** 2 < 1:
                return None
        if not steps:
            break
    return None


def by_solves(
    solver: ShiftedSolver, rng: np.random.Generator, cutoff: float, is_squared: bool
) -> Steps[Sieved | None]:
    """Sieve by inverse iteration, which damps nothing below ``sqrt(2 * shift)``."""
    operator, error, least_value = solver.operator, math.inf, math.inf
    x = random_block(rng, (operator.columns, PROBES), operator.dtype)
    for step in range(MOST_SOLVES):
        yield State(products=3 * PROBES)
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
        yield State(progress=Progress(0.0, error))
        if (step or not is_squared) and np.linalg.norm(
            image, 2
        ) <= LEAST_WEIGHT * cutoff:
            return Sieved(x, math.sqrt(solver.shift), min(least_value, operator.norm))
        if step > 1 and LEAST_GAIN * error > before:
            break
    return None


def nullity(operator: Operator, sieved: Sieved) -> int | None:
    """Return the dimension of the null space, if the probes show it.

    Each independent block of the matrix, such as a component of a graph, has a null
    space of its own. So the same few probes serve for all of them at once.
    """
    labels = _column_blocks(operator)
    sizes, order = np.bincount(labels), np.argsort(labels, kind="stable")
    total = 0
    for size in np.unique(sizes[sizes > 0]).tolist():
        rows = order[sizes[labels[order]] == size]
        weights = np.linalg.svd(
            sieved.probes[rows].reshape(-1, size, PROBES), compute_uv=False
        )
        dimensions = (weights > LEAST_WEIGHT).sum(axis=1)
        if dimensions.max() > COUNTED_DIMENSIONS:
            return None
        total += int(dimensions.sum())
    return total


def _column_blocks(operator: Operator) -> Array:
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
