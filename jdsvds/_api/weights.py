"""The caller's weights: checked, factorised, and turned to the engine's orientation."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from .._containers import NUMERIC_KINDS, converted, from_array
from .._engine.factorization.cholesky import factorized_weight
from .._engine.linalg.arrays import epsilon, in_double
from .._engine.operators.compressed import check_indices, in_double_rows
from .._engine.operators.weighted import Weight
from .._engine.resources import Resources

# Assembly leaves a Hermitian matrix unsymmetric by at most this many roundings.
ASSEMBLY_ROUNDINGS = 1000


def long_and_short(
    weights: Any, shape: tuple[int, int], resources: Resources
) -> tuple[Weight, Weight]:
    """Return the weights of the engine's left and right vectors."""
    if weights is None:
        return Weight(), Weight()
    if not isinstance(weights, tuple | list) or len(weights) != 2:
        raise ValueError(
            "`weights` must be a pair (left, right). Either may be None, a vector of "
            "positive numbers or a positive definite matrix."
        )
    flipped = shape[0] < shape[1]
    left = _weight(weights[0], shape[0], "left", flipped, resources)
    if weights[1] is weights[0] and shape[0] == shape[1]:
        return left, left
    right = _weight(weights[1], shape[1], "right", flipped, resources)
    return (right, left) if flipped else (left, right)


def _weight(
    given: Any, size: int, side: str, flipped: bool, resources: Resources
) -> Weight:
    if given is None:
        return Weight()
    name = f"The {side} one of `weights`"
    if isinstance(given, LinearOperator):
        raise TypeError(f"{name} is an operator, but its entries are needed.")
    given = given if (plain := converted(given)) is None else plain
    if not sparse.issparse(given):
        given = from_array(given)
    if given.dtype.kind not in NUMERIC_KINDS or given.shape not in (
        (size,),
        (size, size),
    ):
        raise ValueError(
            f"{name} must hold numbers, in the shape {(size,)} or {(size, size)}. "
            f"It holds {given.dtype} in the shape {given.shape}."
        )
    check_indices(given, name)
    rounding = ASSEMBLY_ROUNDINGS * epsilon(given.dtype)
    if given.ndim == 1:
        if sparse.issparse(given):
            given = in_double_rows(given.reshape(1, size)).toarray()[0]
        given = sparse.diags_array(given, dtype=in_double(given.dtype))
    is_sparse = sparse.issparse(given)
    matrix = (
        in_double_rows(given) if is_sparse else given.astype(in_double(given.dtype))
    )
    if not np.isfinite(matrix.data if is_sparse else matrix).all():
        raise ValueError(f"{name} contains NaN or infinity.")
    diagonal = matrix.diagonal().real
    if not (diagonal > 0).all():
        index = int(np.argmin(diagonal))
        raise ValueError(
            f"{name} is not positive definite: its diagonal has {diagonal[index]:g} at "
            f"index {index}."
        )
    inverse = sparse.diags_array(diagonal**-0.5)
    if abs(inverse @ (matrix - matrix.conj().T) @ inverse).max() > rounding:
        raise ValueError(
            f"{name} is not Hermitian, and so not positive definite. Pass the whole "
            "weight, not a triangle or a factor of it."
        )
    matrix = matrix / 2 + matrix.conj().T / 2
    try:
        return factorized_weight(matrix.conj() if flipped else matrix, resources)
    except np.linalg.LinAlgError as error:
        raise ValueError(
            f"{name} is not positive definite, to within rounding."
        ) from error
