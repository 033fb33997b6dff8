"""The whole SVD by LAPACK: for small problems, and where iterating cannot finish."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg, sparse

from .arrays import Array, column_lengths, svd
from .job import Job
from .memory import FACTOR_BUDGET, require_memory
from .products import THREADED_ENTRIES
from .triplets import Triplets, measure

# Squaring costs values of this share of the norm no accuracy that matters.
SQUARABLE = 0.05


def memory(job: Job) -> float:
    """Return the bytes for the matrix, LAPACK's copy, U, V and the workspace."""
    rows, columns = job.operator.backend.shape
    return (3.0 * rows + 5 * columns) * columns * job.operator.dtype.itemsize


def is_affordable(job: Job) -> bool:
    operator = job.operator
    needed = operator.columns if operator.backend.matrix is None else 0
    products = operator.products + needed + 2 * job.goal.count
    return memory(job) <= FACTOR_BUDGET and products <= operator.budget


def seconds(job: Job) -> float:
    """Return the cost on the nominal machine, from fits to LAPACK's times."""
    backend = job.operator.backend
    if backend.prefers_blocks:
        # The blocks must stay where they are.
        return math.inf
    rows, columns = backend.shape
    if _tries_gram(job):
        work = 1.5e-11 * rows * columns**2 + 1.1e-10 * columns**3 + 4e-8 * columns**2
    else:
        work = 1e-10 * rows * columns**2 + 2.5e-10 * columns**3 + 1.2e-7 * columns**2
    work = (work + 5e-9 * rows * columns) * (3 if backend.dtype.kind == "c" else 1)
    by_products = columns / 2 * backend.gram_seconds
    return work + (by_products if backend.matrix is None else 0)


def solve(job: Job) -> None:
    """Replace what has been found by the wanted part of the whole SVD."""
    require_memory(memory(job), "A dense SVD of A", 'Use solver="auto".')
    operator = job.operator
    is_large = operator.rows * operator.columns >= THREADED_ENTRIES
    matrix = None if is_large and operator.backend.matrix is not None else _matrix(job)
    found = _by_gram(job, matrix) if _tries_gram(job) else None
    job.found = found or _by_svd(
        job, _matrix(job) if matrix is None else matrix, is_large
    )
    job.completeness = "counted"


def left_null_space(job: Job, rcond: float) -> Array:
    """Return all the null vectors of the adjoint."""
    null = job.operator.team.with_blas(linalg.null_space, _matrix(job).conj().T, rcond)
    return np.asarray(null)


def _matrix(job: Job) -> Array:
    operator = job.operator
    if operator.backend.matrix is None:
        operator.charge(operator.columns, iterating=False)
    return operator.backend.to_dense()


def _tries_gram(job: Job) -> bool:
    return job.goal.wants_largest and not (job.known or job.goal.is_interval)


def _by_gram(job: Job, matrix: Array | None) -> Triplets | None:
    """Return the largest triplets from the Gram matrix, if they survive squaring."""
    operator, size = job.operator, job.operator.columns
    gram: Any = (
        operator.backend.gram_matrix if matrix is None else matrix.conj().T @ matrix
    )
    gram = gram.toarray() if sparse.issparse(gram) else gram.astype(operator.dtype)
    wanted = size - job.goal.count, size - 1
    squares, v = linalg.eigh(
        gram, subset_by_index=wanted, check_finite=False, driver="evx"
    )
    if len(squares) < job.goal.count or squares[0] <= SQUARABLE**2 * squares[-1]:
        return None
    images = operator.forward(v)
    return measure(operator, images / column_lengths(images), v, np.zeros(len(squares)))


def _by_svd(job: Job, matrix: Array, threaded: bool) -> Triplets:
    operator, known = job.operator, job.known
    if known:
        # Known values move above all the others, where they are easy to leave out.
        matrix = matrix + known.u * (3 * operator.norm or 1.0) @ known.v.conj().T
    u, s, v = operator.team.with_blas(svd, matrix) if threaded else svd(matrix)
    if not known:
        operator.observe(float(s[0]))
    if job.goal.target > operator.norm and not job.goal.is_interval:
        # Distances from a far target would round to the same number.
        job.goal = replace(job.goal, target=math.inf)
    chosen = len(known) + job.goal.choose(s[len(known) :])
    return measure(operator, u.T[chosen].T, v.T[chosen].T)
