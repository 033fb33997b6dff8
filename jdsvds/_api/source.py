"""From whatever the caller holds to one of the few forms that the engine knows."""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .._engine.linalg.arrays import in_double, is_single
from .._engine.linalg.masks import unmasked
from .._engine.operators.compressed import check_indices

NUMERIC_KINDS = "biufc"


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


def packages_of(A: Any) -> set[str]:
    """Name the packages of an object's class and its ancestors, and import none."""
    return {kind.__module__.partition(".")[0] for kind in type(A).__mro__}


def _unwrapped(A: Any) -> Any:
    if isinstance(A, np.ndarray):
        return np.atleast_2d(unmasked(A))
    if sparse.issparse(A) or isinstance(A, LinearOperator):
        return A
    packages = packages_of(A)
    if "dask" in packages:
        from .._dask.operator import as_operator

        return as_operator(A)
    if "xarray" in packages and hasattr(A, "dtype"):
        return _unwrapped(A.data)
    if "pandas" in packages and hasattr(A, "columns"):
        return _from_frame(A)
    if "sparse" in packages and hasattr(A, "fill_value"):
        return _from_pydata(A)
    if not hasattr(A, "matvec"):
        if _is_on_disk(A):
            return A
        if hasattr(A, "__array__"):
            return np.atleast_2d(unmasked(A))
    return aslinearoperator(A)


def _is_on_disk(A: Any) -> bool:
    """Tell whether this is an array to be sliced, which may not fit in memory."""
    return (
        isinstance(getattr(A, "dtype", None), np.dtype)
        and len(getattr(A, "shape", None) or ()) >= 2
        and hasattr(A, "__getitem__")
        and not any(hasattr(A, name) for name in ("__array_interface__", "__dlpack__"))
    )


def _from_frame(frame: Any) -> Any:
    kinds = set(frame.dtypes)
    if not kinds or any(kind.kind not in NUMERIC_KINDS for kind in kinds):
        return np.asarray(frame)
    if all(_is_zero(getattr(kind, "fill_value", None)) for kind in kinds):
        return frame.sparse.to_coo()
    if len(kinds) == 1 and isinstance(next(iter(kinds)), np.dtype):
        return np.asarray(frame)
    # Nullable columns, or booleans beside numbers, would give an array of objects.
    stored = (getattr(k, "numpy_dtype", getattr(k, "subtype", k)) for k in kinds)
    common = np.result_type(*(k if isinstance(k, np.dtype) else float for k in stored))
    dtype = common if is_single(common) else in_double(common)
    return frame.to_numpy(dtype, na_value=np.nan)


def _is_zero(value: Any) -> bool:
    return bool(np.isscalar(value) and value == 0)


def _from_pydata(A: Any) -> Any:
    if A.fill_value != 0:
        raise ValueError(
            f"`A` is sparse with fill_value {A.fill_value}, and only 0 is supported. "
            "Pass A.todense(), or fill it with zeros."
        )
    return A.asformat("coo").to_scipy_sparse() if A.ndim == 2 else A
