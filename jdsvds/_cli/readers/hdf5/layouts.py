"""The ways in which programs lay out a matrix in an HDF5 file."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from ..assembly import Array, Matrix, check_indices, check_pointers
from ..options import ReadOptions

# h5py's groups and datasets, which have no type hints, by their paths.
Nodes: TypeAlias = dict[str, Any]

# Text and objects are stored as integers too.
_MATLAB_NUMBERS = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_MATLAB_COMPLEX = ("real", "imag")
# Where MATLAB keeps the contents of cells and objects.
_MATLAB_INTERNALS = ("#refs#", "#subsystem#")
# The attributes for a sparse matrix's format and shape, in AnnData from 0.7 and before.
_ANNDATA_ATTRIBUTES = {"encoding-type": "shape", "h5sparse_format": "h5sparse_shape"}
_TENX_PARTS = ("data", "indices", "indptr", "shape", "barcodes")


@dataclass(frozen=True)
class Stored:
    """A matrix that is read only once it is chosen."""

    path: str
    shape: tuple[int, int]
    load: Callable[[ReadOptions], Matrix]
    ndim = 2


def stored_in(nodes: Nodes) -> dict[str, Stored]:
    """The matrices by name, which for a field of a MATLAB struct is like Problem.A."""
    variables = {}
    for path, node in nodes.items():
        if "MATLAB_class" in node.attrs:
            name, stored = path.replace("/", "."), _matlab(path, nodes)
        else:
            name, stored = path, _dense(path, node) or _sparse(path, nodes)
        if stored and not path.startswith(_MATLAB_INTERNALS):
            variables[name] = stored
    return variables


def attribute(node: Any, name: str) -> str:
    value = node.attrs.get(name, "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def array_of(dataset: Any, options: ReadOptions) -> Array:
    if not hasattr(dataset, "dtype"):
        raise ValueError(f"{dataset.name} is not an array")
    # HDF5 fills in zeros for a virtual dataset's sources that it cannot find.
    if dataset.is_virtual or dataset.external:
        raise ValueError(
            f"{dataset.name} keeps its data elsewhere; copy that into a plain dataset"
        )
    options.check_size(dataset.nbytes, f"the unzipped {dataset.name}")
    array: Array = np.asarray(dataset[()])
    if array.dtype.names == _MATLAB_COMPLEX:
        array = array["real"] + 1j * array["imag"]
    return array


def _dense(path: str, node: Any, *, is_transposed: bool = False) -> Stored | None:
    if getattr(node, "ndim", 0) != 2:
        return None
    if node.dtype.kind not in "biufc" and node.dtype.names != _MATLAB_COMPLEX:
        return None
    shape = node.shape[::-1] if is_transposed else node.shape

    def load(options: ReadOptions) -> Array:
        options.check_shape(shape, node.size, "its header")
        array = array_of(node, options)
        return array.T if is_transposed else array

    return Stored(path, shape, load)


def _matlab(path: str, nodes: Nodes) -> Stored | None:
    node = nodes[path]
    if attribute(node, "MATLAB_class") not in _MATLAB_NUMBERS:
        return None
    if "MATLAB_sparse" not in node.attrs:
        return _dense(path, node, is_transposed=True)
    shape = int(node.attrs["MATLAB_sparse"]), len(nodes[f"{path}/jc"]) - 1
    parts = [nodes.get(f"{path}/{part}") for part in ("data", "ir", "jc")]
    return Stored(path, shape, partial(_compressed, "csc", shape, parts))


def _sparse(path: str, nodes: Nodes) -> Stored | None:
    node = nodes[path]
    for layout_key, shape_key in _ANNDATA_ATTRIBUTES.items():
        layout = attribute(node, layout_key).removesuffix("_matrix")
        if layout in ("csr", "csc"):
            lengths = node.attrs[shape_key]
            break
    else:
        if not all(f"{path}/{part}" in nodes for part in _TENX_PARTS):
            return None
        layout, lengths = "csc", array_of(nodes[f"{path}/shape"], ReadOptions())
    if np.shape(lengths) != (2,):
        raise ValueError(f"the shape of {path} is not two numbers")
    shape = int(lengths[0]), int(lengths[1])
    parts = [nodes.get(f"{path}/{part}") for part in ("data", "indices", "indptr")]
    return Stored(path, shape, partial(_compressed, layout, shape, parts))


def _compressed(
    layout: str, shape: tuple[int, int], parts: list[Any], options: ReadOptions
) -> Matrix:
    options.check_shape(shape, getattr(parts[0], "size", 0), "its header")
    # MATLAB leaves out the values and indices of a matrix of zeros.
    data, indices, pointers = (
        np.empty(0, int) if part is None else array_of(part, options) for part in parts
    )
    runs, length = shape if layout == "csr" else shape[::-1]
    check_indices(indices, length, "indices")
    if data.shape != indices.shape or data.dtype.kind not in "biufc":
        raise ValueError("the values are not one number for each index")
    check_pointers(pointers, runs, len(data), "index pointers")
    # SciPy takes neither half precision nor the other byte order.
    data = data.astype(data.dtype.char if data.dtype.char != "e" else "d", copy=False)
    build = sparse.csr_array if layout == "csr" else sparse.csc_array
    return build((data, indices, pointers), shape=shape)
