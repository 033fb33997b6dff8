"""HDF5 files through h5py: AnnData's, 10x's, MATLAB's, and plain datasets."""

import io
from typing import Any

from ..options import ReadOptions
from ..reading import Reading
from ..variables import SUITESPARSE_MATRIX, choose_name
from .labels import is_anndata, labels_of
from .layouts import Stored, stored_in

__all__ = ["has_header", "read"]

_MAGIC = b"\x89HDF\r\n\x1a\n"
# A block of the writer's own, such as MATLAB's header, may come first.
_OFFSETS = (0, *(2**power for power in range(9, 32)))
# What h5py makes of the library's errors, and Python of attributes of the wrong kind.
_FAULTS = (OSError, KeyError, RuntimeError, TypeError, IndexError, OverflowError)


def has_header(content: bytes) -> bool:
    return any(content.startswith(_MAGIC, offset) for offset in _OFFSETS)


def read(content: bytes, options: ReadOptions) -> Reading:
    try:
        import h5py  # type: ignore[import-untyped, import-not-found, unused-ignore]
    except ImportError as error:
        raise ValueError(
            f"an HDF5 file needs the optional extra 'hdf5' ({error}). "
            'In a clone of jdsvds, run: pip install ".[hdf5]"'
        ) from error
    try:
        with h5py.File(io.BytesIO(content), "r") as file:
            return _read(file, options)
    except _FAULTS as error:
        raise ValueError(
            f"the HDF5 file is damaged, or needs a filter that h5py lacks: {error}"
        ) from error


def _read(file: Any, options: ReadOptions) -> Reading:
    # This visit follows no link to another file, and ends even if groups form a loop.
    nodes: dict[str, Any] = {}
    file.visititems(nodes.__setitem__)
    variables = stored_in(nodes)
    usual = "X" if is_anndata(nodes) else SUITESPARSE_MATRIX
    name, remarks = choose_name(variables, _full_name(options, variables), usual)
    stored = variables[name]
    try:
        matrix = stored.load(options)
        labels = labels_of(stored, nodes, options)
    except ValueError as error:
        raise ValueError(f"variable {name}: {error}") from error
    return Reading(matrix, remarks, *labels)


def _full_name(options: ReadOptions, variables: dict[str, Stored]) -> str | None:
    """Any variable goes by its path too, and a layer of AnnData by its own name."""
    if options.variable is None:
        return None
    names = {stored.path: name for name, stored in variables.items()}
    path = options.variable.removeprefix("/")
    return names.get(path) or names.get(f"layers/{path}", path)
