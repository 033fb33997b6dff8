"""From whatever the caller holds to one of the few forms that the engine knows."""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .._containers import NUMERIC_KINDS, converted, from_array, packages_of
from .._engine.operators.compressed import check_indices


def as_source(A: Any) -> Any:
    """Return A as an array, on disk or not, a sparse matrix or a ``LinearOperator``."""
    A = _unwrapped(A)
    if len(A.shape) != 2:
        raise ValueError(
            f"Only 2-D input is supported for `A`, but its shape is {A.shape}: an "
            "array must have ndim <= 2, and an operator must not be batched."
        )
    if math.prod(A.shape) == 0:
        raise ValueError("`A` must not be empty.")
    if getattr(A, "dtype", None) is None:
        A = LinearOperator(A.shape, A.matvec, A.rmatvec)
    if np.dtype(A.dtype).kind not in NUMERIC_KINDS:
        raise ValueError(f"`A` must be of numeric data type, not {A.dtype}.")
    check_indices(A, "`A`")
    return A


def _unwrapped(A: Any) -> Any:
    if isinstance(A, np.ndarray):
        return np.atleast_2d(from_array(A))
    if sparse.issparse(A) or isinstance(A, LinearOperator):
        return A
    packages = packages_of(A)
    if "dask" in packages:
        from .._dask.operator import as_operator

        return as_operator(A)
    if "xarray" in packages and hasattr(A, "dtype"):
        return _unwrapped(A.data)
    if (matrix := converted(A)) is not None:
        return _unwrapped(matrix) if isinstance(matrix, np.ndarray) else matrix
    if hasattr(A, "matvec"):
        return aslinearoperator(A)
    if _is_sliced(A):
        # Any other kind of slice would be walked entry by entry.
        if len(A.shape) > 2 or isinstance(corner := A[:1, :1], np.ndarray):
            return A
        if sparse.issparse(corner):
            return A[:, :]
    if hasattr(A, "__array__"):
        return np.atleast_2d(from_array(A))
    raise TypeError(
        f"type not understood: `A` is a {type(A).__name__}. Pass an array, a sparse "
        "matrix or a LinearOperator; for an AnnData, pass its X."
    )


def _is_sliced(A: Any) -> bool:
    """Tell whether this is an array to be sliced, which may not fit in memory."""
    return (
        isinstance(getattr(A, "dtype", None), np.dtype)
        and len(getattr(A, "shape", None) or ()) >= 2
        and hasattr(A, "__getitem__")
        and not any(hasattr(A, name) for name in ("__array_interface__", "__dlpack__"))
    )
