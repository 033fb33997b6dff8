"""NumPy's .npy and .npz files, and those of SciPy's and pydata/sparse's save_npz.

np.load and load_npz are not used, since they allocate what a header promises before
they look at the data, and leave sparse indices unchecked.
"""

import io
import math
import zipfile
import zlib
from tokenize import TokenError

import numpy as np
from numpy.lib import format as npy
from scipy import sparse

from .assembly import Array, Matrix, check_indices, check_pointers
from .options import ReadOptions
from .reading import Reading
from .variables import choose

NPY_MAGIC = b"\x93NUMPY"
NPZ_MAGIC = b"PK\x03\x04"
# NumPy writes these two, and zipfile can bound the output of no other method.
_COMPRESSIONS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)


def read_npy(content: bytes) -> Array:
    stream = io.BytesIO(content)
    try:
        is_first_version = npy.read_magic(stream) == (1, 0)
        shape, is_fortran, dtype = (
            npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        )(stream)
    except (ValueError, TypeError, SyntaxError, TokenError) as error:
        raise ValueError(f"the array's header is damaged: {error}") from error
    if dtype.hasobject:
        raise ValueError(
            "the array holds pickled objects, which are never loaded; "
            "save a sparse matrix with scipy.sparse.save_npz"
        )
    promised, held = math.prod(shape) * dtype.itemsize, len(content) - stream.tell()
    if promised != held:
        raise ValueError(
            f"the header's shape {shape} takes {promised} bytes, but {held} follow it"
        )
    entries = np.frombuffer(content, dtype, offset=stream.tell())
    native = entries.astype(dtype.newbyteorder("="))
    return native.reshape(shape, order="F" if is_fortran else "C")


def read_npz(content: bytes, options: ReadOptions) -> Reading:
    try:
        arrays = _members(zipfile.ZipFile(io.BytesIO(content)), options)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise ValueError(f"the zip archive is damaged: {error}") from error
    if layout := _sparse_layout(arrays):
        try:
            return Reading(_sparse(layout, arrays, options))
        except KeyError as error:
            raise ValueError(f"the sparse matrix lacks its {error} array") from error
    numeric = {name: x for name, x in arrays.items() if x.dtype.kind in "biufc"}
    return choose(numeric, options.variable)


def _members(archive: zipfile.ZipFile, options: ReadOptions) -> dict[str, Array]:
    members = [info for info in archive.infolist() if info.filename.endswith(".npy")]
    if not members:
        raise ValueError(
            "this zip archive holds no NumPy arrays; unpack it, or if it is a "
            "spreadsheet, save it as CSV"
        )
    # The chosen array can then be read even if another holds pickled objects.
    wanted = f"{options.variable}.npy"
    members = [info for info in members if info.filename == wanted] or members
    options.check_size(sum(info.file_size for info in members), "the unzipped archive")
    arrays = {}
    for info in members:
        name = info.filename.removesuffix(".npy")
        if info.compress_type not in _COMPRESSIONS:
            raise ValueError(f"member {name!r} is compressed in a way NumPy never uses")
        with archive.open(info) as stream:
            try:
                arrays[name] = read_npy(stream.read(info.file_size))
            except ValueError as error:
                raise ValueError(f"member {name!r}: {error}") from error
    return arrays


def _sparse_layout(arrays: dict[str, Array]) -> str | None:
    if "shape" not in arrays:
        return None
    if "format" in arrays:
        return str(arrays["format"].astype(str).item())
    # pydata/sparse names no format, and always stores a fill value.
    if "compressed_axes" in arrays:
        return "csc" if arrays["compressed_axes"].tolist() == [1] else "csr"
    return "coo" if {"coords", "fill_value"} <= arrays.keys() else None


def _sparse(layout: str, arrays: dict[str, Array], options: ReadOptions) -> Matrix:
    data, fill = arrays["data"], arrays.get("fill_value", np.zeros(()))
    if fill.dtype.kind not in "biufc" or fill.any():
        raise ValueError(
            f"the entries left out stand for {fill}, not 0; save the sparse array "
            "with a fill_value of 0, or save it dense"
        )
    check_indices(arrays["shape"], np.iinfo(np.int64).max, "dimensions")
    if len(arrays["shape"]) != 2 or data.dtype.kind not in "biufc":
        raise ValueError("the sparse array is not a two-dimensional array of numbers")
    rows, columns = shape = tuple(arrays["shape"].tolist())
    options.check_shape((rows, columns), data.size, "member 'shape'")
    if data.ndim != {"bsr": 3, "dia": 2}.get(layout, 1):
        raise ValueError(f"data of shape {data.shape} does not suit format {layout!r}")

    if layout == "coo":
        row, column = (
            np.atleast_2d(arrays["coords"])
            if "coords" in arrays
            else (arrays["row"], arrays["col"])
        )
        check_indices(row, rows, "row indices")
        check_indices(column, columns, "column indices")
        return sparse.coo_array((data, (row, column)), shape=shape)
    if layout == "dia":
        offsets = arrays["offsets"]
        if offsets.dtype.kind not in "iu" or offsets.shape != data.shape[:1]:
            raise ValueError("the offsets are not one integer for each diagonal")
        inside = (-rows < offsets) & (offsets < columns)
        return sparse.dia_array((data[inside], offsets[inside]), shape=shape)
    if layout not in ("csr", "csc", "bsr"):
        raise ValueError(f"the sparse format {layout!r} is unknown")

    height, width = data.shape[1:] or (1, 1)
    if not height or not width or rows % height or columns % width:
        raise ValueError(f"{height} x {width} blocks do not tile the shape {shape}")
    runs, length = (
        (columns, rows) if layout == "csc" else (rows // height, columns // width)
    )
    check_indices(arrays["indices"], length, "indices")
    check_pointers(arrays["indptr"], runs, len(data), "index pointers")
    build = getattr(sparse, f"{layout}_array")
    return build((data, arrays["indices"], arrays["indptr"]), shape=shape)
