"""Other libraries' matrices as NumPy's or SciPy's. None of those is imported."""

from typing import Any

import numpy as np
from scipy import sparse

from ._engine.linalg.arrays import Array, in_double, is_single
from ._engine.linalg.masks import unmasked

NUMERIC_KINDS = "biufc"


def packages_of(A: Any) -> set[str]:
    """Name the packages of an object's class and its ancestors."""
    return {kind.__module__.partition(".")[0] for kind in type(A).__mro__}


def from_array(A: Any) -> Array:
    """Return a plain array. The short floats of JAX count as single precision."""
    array = unmasked(A)
    is_short = array.dtype.type.__module__ == "ml_dtypes"
    return array.astype(np.float32) if is_short else array


def converted(A: Any) -> Any:
    """Return an array or a sparse matrix, or None if A is of no kind that is known."""
    packages = packages_of(A)
    if "pandas" in packages and hasattr(A, "columns"):
        return _from_frame(A)
    if "sparse" in packages and hasattr(A, "fill_value"):
        return _from_pydata(A)
    if "torch" in packages and hasattr(A, "layout"):
        return _from_torch(A)
    if "jax" in packages and hasattr(A, "nse"):
        return _from_jax_sparse(A)
    return None


def _from_frame(frame: Any) -> Any:
    kinds = set(frame.dtypes)
    if not kinds or any(kind.kind not in NUMERIC_KINDS for kind in kinds):
        return np.asarray(frame)
    first, *others = kinds
    if not others and isinstance(first, np.dtype):
        return np.asarray(frame)
    # Nullable columns, or booleans beside numbers, would give an array of objects.
    stored = (getattr(k, "numpy_dtype", getattr(k, "subtype", k)) for k in kinds)
    common = np.result_type(*(k if isinstance(k, np.dtype) else float for k in stored))
    dtype = common if is_single(common) else in_double(common)
    if all(_is_zero(getattr(kind, "fill_value", None)) for kind in kinds):
        return (
            frame.astype(type(first)(dtype, 0)) if others else frame
        ).sparse.to_coo()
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


def _from_torch(tensor: Any) -> Any:
    tensor, is_sparse = tensor.detach(), "sparse" in str(tensor.layout)
    if tensor.is_meta:
        raise ValueError("`A` is a meta tensor, which has no entries. Load its data.")
    if not is_sparse or tensor.dense_dim() or tensor.ndim != 2:
        return _torch_entries(tensor.to_dense())
    tensor = tensor.to_sparse_coo().coalesce()
    entries, places = _torch_entries(tensor.values()), _torch_entries(tensor.indices())
    return _from_coordinates(entries, places, tensor.shape)


def _torch_entries(tensor: Any) -> Array:
    # NumPy has none of these dtypes.
    name = str(tensor.dtype)
    if tensor.is_quantized:
        tensor = tensor.dequantize()
    elif name == "torch.bfloat16" or name.startswith("torch.float8"):
        tensor = tensor.float()
    elif name == "torch.complex32":
        tensor = tensor.cfloat()
    return np.asarray(tensor.numpy(force=True))


def _from_jax_sparse(A: Any) -> Any:
    A = A.to_bcoo() if hasattr(A, "to_bcoo") else A
    if not hasattr(A, "update_layout"):
        raise TypeError(
            f"JAX's {type(A).__name__} is not supported. Pass a BCOO or a BCSR."
        )
    if A.ndim != 2:
        return A
    A = A.update_layout(n_batch=0, n_dense=0)
    places = np.asarray(A.indices)
    # JAX pads with indices beyond the shape, and counts negative ones from the end.
    is_entry = (places < A.shape).all(axis=1)
    places = np.where(places < 0, places + A.shape, places)[is_entry]
    return _from_coordinates(from_array(A.data)[is_entry], places.T, A.shape)


def _from_coordinates(entries: Array, places: Array, shape: Any) -> Any:
    # SciPy's sparse arrays have no half precision.
    entries = entries.astype(float) if entries.dtype == np.float16 else entries
    return sparse.coo_array((entries, tuple(places)), tuple(shape))
