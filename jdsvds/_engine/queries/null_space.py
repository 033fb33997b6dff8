"""Null spaces: bases for what cannot be told from zero."""

import itertools
import math
from functools import partial

import numpy as np

from ..call import Call
from ..events import Progress, Stagnation, Steps, Work
from ..factorization.shifted import ShiftedSolver
from ..linalg.arrays import (
    Array,
    Kernel,
    column_lengths,
    joined,
    lapack_svd,
    length,
    random_block,
)
from ..linalg.memory import require_memory
from ..linalg.orthogonalization import orthonormalize
from ..operators.operator import Operator
from ..policy import choices, estimates, lapack
from ..problem import (
    Locked,
    Problem,
    Triplets,
)
from ..solvers import dense
from ..solvers.left_null import left_null_vector
from ..transforms.filters import GROUP_COLUMNS, InverseFilter
from ..verify import gap, probes
from ..verify.equilibration import equilibrated
from . import intervals
from .cutoff import in_all_digits, resolving
from .extremes import extreme

# The norm estimate is low by less than this factor.
NORM_SHORTFALL = 1.25
# The count bounds the nullity if its point is uncertain by at most this share.
BOUND_ERROR = 0.5
# A null space of this share of the rank is quicker by LAPACK than one by one.
LARGE_NULLITY = 1 / 8
# A block of null vectors is orthonormalised about this often.
ORTHONORMALIZATIONS = 3
# Values just above the cut-off fade slowly from it, so it may take this many solves.
MOST_PROJECTIONS = 20


def basis(problem: Problem, call: Call, rcond: float, long_side: bool) -> Steps[Array]:
    """Return the null vectors of the tall matrix, or of its adjoint (``long_side``)."""
    operator, problem = problem.operator, resolving(problem, rcond)
    surplus = operator.rows - operator.columns if long_side else 0
    require_memory(
        2.0 * surplus * operator.rows * operator.dtype.itemsize,
        f"A null space of at least {surplus} columns",
        "The other side's is smaller.",
    )
    is_free = problem.settings.solver in ("auto", "dense")
    fits = 4 * operator.rows**2 * operator.dtype.itemsize <= operator.limits.dense
    by_dense = estimates.svd_seconds(problem) if fits or not surplus else math.inf
    yield from call.estimate_norm()
    if operator.norm:
        patience = by_dense if is_free else math.inf
        block = yield from _below_gap(problem, call, rcond, long_side, patience)
        if block is None and not long_side:
            block = yield from _equilibrated(problem, call, rcond, patience)
        if block is not None:
            return block
    if (
        is_free
        and surplus > LARGE_NULLITY * operator.columns
        and math.isfinite(by_dense)
    ):
        return (yield from _by_lapack(problem, call, rcond))
    null = yield from null_triplets(problem, call, rcond)
    if not surplus:
        return null.u if long_side else null.v
    for complete in (_beside_by_solves, _beside_by_products):
        others = yield from complete(problem, call, null)
        if others is None:
            continue
        block = joined(null.u, others)
        orthonormalize(block, (), operator.pool, call.rng)
        error = _image_lengths(operator.adjoint, block[:, len(null) :]).max()
        if error <= problem.floor * operator.norm:
            return block
    if math.isinf(by_dense):
        yield Stagnation()
    return (yield from _by_lapack(problem, call, rcond))


def _beside_by_solves(
    problem: Problem, call: Call, null: Triplets
) -> Steps[Array | None]:
    """Return the long null vectors that have no triplet, all from one pivoted LU."""
    operator, factorizer = problem.operator, call.factorizer
    if factorizer is None or not choices.counts_by_inertia(problem, factorizer, 1):
        return None
    if (solver := factorizer.beside(0.0, 0.0)) is None:
        return None
    shape = operator.rows, operator.rows - operator.columns
    block = random_block(call.rng, shape, operator.dtype)
    for _ in range(MOST_PROJECTIONS):
        yield from _project_left(solver, block)
        orthonormalize(block, (null.u,), operator.pool, call.rng)
        if (
            _image_lengths(operator.adjoint, block).max()
            <= problem.floor * operator.norm / 4
        ):
            break
    return block


def _beside_by_products(
    problem: Problem, call: Call, null: Triplets
) -> Steps[Array | None]:
    operator, deflated = problem.operator, Locked((null.u,), (null.v,), null.s)
    block = null.u[:, :0]
    for _ in range(operator.rows - operator.columns):
        vector = yield from left_null_vector(problem, deflated, block.copy(), call.rng)
        block = joined(block, vector)
    return block


def null_triplets(problem: Problem, call: Call, rcond: float) -> Steps[Triplets]:
    """Return the triplets whose values are at most ``rcond`` times the largest."""
    operator = problem.operator
    yield from call.estimate_norm()
    outcome = yield from intervals.triplets(
        problem, call, 0.0, NORM_SHORTFALL * rcond * operator.norm
    )
    small = outcome.triplets
    # A value counts as zero if rounding could have made it out of one.
    least = small.s - np.minimum(small.residuals, 2 * operator.noise * operator.norm)
    # With rcond=1 the cut-off is the largest value itself, to the last bit.
    operator.observe(float(small.s.max(initial=0)))
    if (least > rcond * operator.norm).any():
        yield from extreme(in_all_digits(problem), call, math.inf)
    finest = in_all_digits(problem)
    is_doubtful = abs(small.s - rcond * operator.norm) < small.residuals
    if is_doubtful.any() and finest.limit() < problem.limit():
        return (yield from null_triplets(finest, call, rcond))
    is_zero = least <= rcond * operator.norm
    call.largest_zero = float((small.s - small.residuals)[is_zero].max(initial=0))
    return small[is_zero]


def _below_gap(
    problem: Problem, call: Call, rcond: float, long_side: bool, patience: float
) -> Steps[Array | None]:
    """Return the null vectors without their values, or None if no gap shows."""
    operator, cutoff = problem.operator, rcond * problem.operator.norm
    labels = probes.column_blocks(operator)
    # Probes pay where each stands for the null vectors of several blocks.
    is_split = (
        not long_side and labels.max() >= probes.PROBES and rcond >= problem.floor
    )
    # With this cut-off they come out as accurate as null vectors must be.
    finer = min(cutoff, problem.limit() / probes.LEAST_WEIGHT)
    if is_split:
        filtered = yield from gap.by_products(problem, call, finer)
        if filtered and filtered.clear >= probes.LEAST_REACH * cutoff:
            size = probes.nullity(filtered, labels)
            block = yield from _from_probes(problem, filtered, labels, size)
            if block is not None:
                return block
    if not choices.counts_by_inertia(problem, call.factorizer, 1):
        return None
    if not (found := (yield from gap.by_inertia(problem, call, cutoff, BOUND_ERROR))):
        return None
    # The inertia bounds the nullity, so as many null vectors are all there are.
    solver, size = found[0], found[1].below
    if is_split and (
        filtered := (yield from probes.by_solves(solver, call.rng, finer, True))
    ):
        block = yield from _from_probes(problem, filtered, labels, size)
        if block is not None:
            return block
    size += long_side * (operator.rows - operator.columns)
    shape = operator.backend.shape[not long_side], size
    return (
        yield from _iterated(problem, call, solver, cutoff, shape, long_side, patience)
    )


def _equilibrated(
    problem: Problem, call: Call, rcond: float, patience: float
) -> Steps[Array | None]:
    """Return the null vectors by way of A with columns of equal length."""
    operator, cutoff = problem.operator, rcond * problem.operator.norm
    if not choices.counts_by_inertia(problem, call.factorizer, 1):
        return None
    with equilibrated(problem, call) as scaled:
        if scaled is None:
            return None
        inner, its_call, lengths = scaled
        yield from its_call.estimate_norm()
        steps = gap.by_inertia(inner, its_call, cutoff / lengths.min(), BOUND_ERROR)
        if (found := (yield from steps)) is None:
            return None
        shape = operator.columns, found[1].below
        # Scaling back magnifies the errors by as much as the longest column.
        finer = min(cutoff, problem.limit()) / lengths.max()
        block = yield from _iterated(
            inner, its_call, found[0], finer, shape, False, patience
        )
    if block is None or not block.size:
        return block
    block /= lengths[:, None]
    orthonormalize(block, (), operator.pool, call.rng)
    errors = _image_lengths(operator.forward, block)
    return (
        block if errors.max() <= problem.limit() and length(errors) <= cutoff else None
    )


def _image_lengths(multiply: Kernel, block: Array) -> Array:
    parts = range(0, block.shape[1], GROUP_COLUMNS)
    return np.concatenate(
        [column_lengths(multiply(block[:, i : i + GROUP_COLUMNS])) for i in parts]
    )


def _from_probes(
    problem: Problem, filtered: probes.Filtered, labels: Array, size: int | None
) -> Steps[Array | None]:
    """Return each block's null vectors, if they are so many in all and accurate."""
    operator, packed = problem.operator, probes.packed_basis(filtered, labels)
    rows, layers = np.nonzero(packed)
    keys, columns = np.unique(
        labels[rows] * np.int64(probes.PROBES) + layers, return_inverse=True
    )
    yield Work(probes.PROBES)
    # Blocks share no row, so this is the Frobenius norm of A times the whole basis.
    if len(keys) != size or np.linalg.norm(operator.forward(packed)) > problem.limit():
        return None
    _require_memory(operator, (operator.columns, size))
    block = np.zeros((operator.columns, size), operator.dtype, order="F")
    block[rows, columns] = packed[rows, layers]
    return block


def _require_memory(operator: Operator, shape: tuple[int, int]) -> None:
    require_memory(
        1.0 * shape[0] * shape[1] * operator.dtype.itemsize,
        f"A null space of {shape[1]} columns",
        "matrix_rank gives its dimension alone.",
    )


def _iterated(
    problem: Problem,
    call: Call,
    solver: ShiftedSolver,
    cutoff: float,
    shape: tuple[int, int],
    long_side: bool,
    patience: float,
) -> Steps[Array | None]:
    """Return null vectors by block inverse iteration, or None if that cannot tell."""
    operator, rng = problem.operator, call.rng
    terms = (
        ORTHONORMALIZATIONS * 2 * shape[0] * shape[1] ** 2 * operator.dtype.itemsize / 8
    )
    if operator.costs.gemm_term * terms > patience:
        return None
    _require_memory(operator, shape)
    block = random_block(rng, shape, operator.dtype)
    filter_ = InverseFilter(operator, Locked((), (), np.empty(0)), 0.0, solver)
    multiply = operator.adjoint if long_side else operator.forward
    error, needed = math.inf, min(problem.limit(), cutoff)
    for step in itertools.count() if block.size else ():
        if long_side:
            yield from _project_left(solver, block)
        else:
            yield from filter_.apply(block, 0.0, is_random=not step)
        if not step:
            continue
        orthonormalize(block, (), operator.pool, rng)
        lengths = _image_lengths(multiply, block)
        before, error = error, float(lengths.max())
        yield Progress(0.0, error, int((lengths <= needed).sum()))
        # The Frobenius norm bounds every value of A on the block.
        if error <= needed and np.linalg.norm(lengths) <= cutoff:
            return block
        if not probes.LEAST_GAIN * error < before:
            break
    return None if block.size else block


def _project_left(solver: ShiftedSolver, block: Array) -> Steps[None]:
    """Overwrite long vectors with what they have outside the range of A."""
    operator = solver.operator
    width = GROUP_COLUMNS * operator.pool.size
    for first in range(0, block.shape[1], width):
        part = block[:, first : first + width]
        yield Work((2 + solver.products) * part.shape[1])
        t, image = solver.solve_with_image(operator.adjoint(part))
        part -= operator.forward(t) if image is None else image


def _by_lapack(problem: Problem, call: Call, rcond: float) -> Steps[Array]:
    """Return all the null vectors of the adjoint."""
    matrix = yield from dense.to_dense(problem.operator)
    full_svd = partial(lapack_svd, is_full=True)
    u, s, _ = lapack.decomposed(problem.operator, full_svd, matrix, is_full=True)
    rank = int((s > rcond * s[0]).sum())
    call.largest_zero = float(s[rank:].max(initial=0))
    return np.asarray(u[:, rank:])
