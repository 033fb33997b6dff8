"""The caller's vectors and solvers, as the scaled and tall operator needs them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, SuperLU, aslinearoperator

from .._engine.linalg.arrays import Array, Kernel
from .._engine.operators.operator import Operator
from .._engine.operators.weighted import Weight
from .._engine.problem import Triplets
from .._result import SVDResult
from . import validate


def _short_side(
    result: SVDResult, operator: Operator, flipped: bool, name: str
) -> Array:
    shape = operator.backend.shape[:: -1 if flipped else 1]
    if (len(result.u), result.vh.shape[1]) != shape:
        raise ValueError(
            f"`{name}` is a result for a matrix of shape "
            f"{(len(result.u), result.vh.shape[1])}, but A has shape {shape}."
        )
    return result.u if flipped else result.vh.conj().T


def start_columns(
    operator: Operator, flipped: bool, start: Any, weight: Weight
) -> Array | None:
    if start is None:
        return None
    if isinstance(start, SVDResult):
        start = _short_side(start, operator, flipped, "start")
    columns = validate.finite_columns(start, operator.columns, "start")
    columns = columns.astype(complex if columns.dtype.kind == "c" else float)
    if operator.dtype.kind != "c":
        columns = columns.real + columns.imag
    # Scaling by the largest entry keeps the squares in range.
    sizes = np.abs(columns).max(axis=0)
    columns = (columns[:, sizes > 0] / sizes[sizes > 0]).astype(operator.dtype)
    if not columns.size:
        return None
    columns = columns.conj() if flipped else columns
    if weight:
        columns = weight.times(columns)
        columns /= np.abs(columns).max(axis=0)
    return np.asfortranarray(columns)


def known_triplets(
    operator: Operator, flipped: bool, known: Any, weights: tuple[Weight, Weight]
) -> Triplets:
    triplets = Triplets.none(operator)
    results = [] if known is None else known if isinstance(known, Sequence) else [known]
    for result in results:
        if not isinstance(result, SVDResult):
            raise TypeError("`known` must be an SVDResult of A, or a sequence of them.")
        _short_side(result, operator, flipped, "known")
        if not np.can_cast(result.u.dtype, operator.dtype):
            raise ValueError("`known` is complex, so it is no result of this real A.")
        u, v = (
            (result.vh.T, result.u.conj())
            if flipped
            else (result.u, result.vh.conj().T)
        )
        triplets += Triplets(
            np.array(weights[0].times(u), operator.dtype, order="F"),
            result.s.astype(float) * operator.backend.scale,
            np.array(weights[1].times(v), operator.dtype, order="F"),
            result.residuals.astype(float) * operator.backend.scale,
        )
    return triplets


def preconditioner(operator: Operator, flipped: bool, given: Any) -> Kernel | None:
    if given is None:
        return None
    size, scale = operator.columns, operator.backend.scale
    if isinstance(given, SuperLU):
        solve, solve_adjoint = _solvers(operator, given, "preconditioner")
        given = LinearOperator(
            given.shape, lambda x: solve(solve_adjoint(x)), dtype=operator.dtype
        )
    approximation = aslinearoperator(given)
    if approximation.shape != (size, size):
        raise ValueError(
            f"`preconditioner` must have shape {(size, size)}, "
            f"not {approximation.shape}."
        )

    def apply(x: Array) -> Array:
        if x.ndim == 2:
            return np.array([apply(column) for column in x.T]).T
        image = np.asarray(approximation.matvec(np.array(x.conj() if flipped else x)))
        if not np.can_cast(image.dtype, x.dtype, "same_kind"):
            raise ValueError("`preconditioner` returned complex values for a real A.")
        # It was made for the unscaled matrix, and may reuse its output buffer.
        image = np.divide(image.ravel(), scale, dtype=x.dtype)
        image = image.conj() if flipped else image
        if not (0 < np.vdot(x, image).real < np.inf or not x.any()):
            raise ValueError(
                "`preconditioner` must be finite and positive definite: approximate "
                "the inverse of the absolute value of A^H A - tau**2 I."
            )
        return np.asarray(image if scale == 1 else image / scale)

    return apply


def inverse(
    operator: Operator, given: Any, weights: tuple[Weight, Weight]
) -> tuple[Kernel, Kernel] | None:
    """Return solvers for the scaled matrix and for its adjoint."""
    if given is None:
        return None
    solve, solve_adjoint = _solvers(operator, given, "inverse")
    scale, (left, right) = operator.backend.scale, weights
    return (
        lambda b: right.times(solve(left.solve(b))) / scale,
        lambda b: left.solve_adjoint(solve_adjoint(right.adjoint_times(b))) / scale,
    )


def _solvers(operator: Operator, given: Any, name: str) -> tuple[Kernel, Kernel]:
    """Return products with the inverse of a square A, from an LU or an operator."""
    own = given if isinstance(given, SuperLU) else aslinearoperator(given)
    if not tuple(own.shape) == operator.backend.shape == operator.backend.shape[::-1]:
        raise ValueError(
            f"An LU or inverse as `{name}` needs a square A of its own shape "
            f"{tuple(own.shape)}."
        )
    if not isinstance(own, SuperLU):
        return _by_columns(own.matvec), _by_columns(_with_adjoint(own, name))
    its_dtype = own.solve(np.zeros(own.shape[0], np.float32)).dtype
    if its_dtype.kind != operator.dtype.kind:
        raise ValueError(f"`{name}` is an LU of {its_dtype} values, unlike those of A.")

    def solve(b: Array, transpose: str = "N") -> Array:
        return np.asarray(own.solve(b.astype(its_dtype), transpose), operator.dtype)

    return solve, lambda b: solve(b, "H")


def _with_adjoint(own: Any, name: str) -> Kernel:
    def solve_adjoint(b: Array) -> Array:
        try:
            return np.asarray(own.rmatvec(b))
        except NotImplementedError as error:
            raise NotImplementedError(
                f"`{name}` has no rmatvec, which must solve with the adjoint of A."
            ) from error

    return solve_adjoint


def _by_columns(solve: Kernel) -> Kernel:
    """Apply a solver to one vector at a time, since it may reuse its output buffer."""

    def solve_columns(b: Array) -> Array:
        if b.ndim == 1:
            return np.array(solve(b))
        return np.column_stack([np.array(solve(column.copy())) for column in b.T])

    return solve_columns
