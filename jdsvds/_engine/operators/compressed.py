"""CSR and CSC matrices as views of the caller's arrays, which are never changed."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from ..linalg.arrays import Array, in_double, is_single
from .slabs import float_dtype

# Copies of this many entries are small, and still long beside the calls that make them.
COPIED_ENTRIES = 1 << 18
# A constructor takes as long as several small products, so this many shapes are kept.
BLANKS = 16


def compressed(
    kind: Any, shape: tuple[int, int], data: Array, indices: Array, indptr: Array
) -> Any:
    """Wrap three arrays as they are: SciPy's constructor would copy a slice."""
    matrix = _shallow_copy(_blank(kind, shape))
    matrix.data, matrix.indices, matrix.indptr = data, indices, indptr
    return matrix


@lru_cache(BLANKS)
def _blank(kind: Any, shape: tuple[int, int]) -> Any:
    matrix = kind(shape)
    matrix.data = matrix.indices = matrix.indptr = None
    return matrix


def _shallow_copy(matrix: Any) -> Any:
    twin = object.__new__(type(matrix))
    vars(twin).update(vars(matrix))
    return twin


def from_dense(matrix: Array) -> Any:
    """Return an array's nonzeros as CSR. SciPy would list their coordinates first."""
    is_entry = matrix != 0
    index = np.int32 if matrix.size <= np.iinfo(np.int32).max else np.int64
    columns = np.broadcast_to(np.arange(matrix.shape[1], dtype=index), matrix.shape)
    starts = np.r_[0, np.cumsum(np.count_nonzero(is_entry, axis=1))].astype(index)
    parts = matrix[is_entry], columns[is_entry], starts
    return compressed(sparse.csr_array, (len(matrix), matrix.shape[1]), *parts)


def as_compressed(source: Any) -> Any:
    """Return a CSR or CSC array in native single or double precision.

    It may have unsorted and duplicate entries.
    """
    dtype = float_dtype(source.dtype)
    if source.format == "coo":
        source = _from_coordinates(source, dtype)
    elif source.format not in ("csr", "csc"):
        source = source.tocsc() if source.shape[0] < source.shape[1] else source.tocsr()
    count = source.indptr[-1]
    return compressed(
        sparse.csr_array if source.format == "csr" else sparse.csc_array,
        source.shape,
        np.ascontiguousarray(source.data[:count], dtype),
        np.ascontiguousarray(source.indices[:count]),
        source.indptr,
    )


def in_double_rows(source: Any) -> Any:
    """Return a CSR copy in double precision, in which duplicates are added up."""
    matrix = as_compressed(source)
    matrix = with_data(matrix, matrix.data.astype(in_double(matrix.dtype), copy=False))
    matrix = sparse.csr_array(matrix, copy=True)
    matrix.sum_duplicates()
    return matrix


def narrow_indices(matrix: Any) -> Any:
    """Give a matrix of our own the 32-bit indices that factorisations want."""
    if not matrix.indices.dtype == matrix.indptr.dtype == np.int32:
        matrix.indices, matrix.indptr = sparse.safely_cast_index_arrays(matrix)
    return matrix


def index_arrays(matrix: Any) -> tuple[Array, Array]:
    """Return the pointers and the indices of a matrix of our own, for the core."""
    narrow_indices(matrix)
    return matrix.indptr, matrix.indices[: matrix.nnz]


def check_indices(matrix: Any, name: str) -> None:
    """Refuse compressed arrays that SciPy's loops would read or write beyond.

    Its own check can change the matrix, and its constructors do not make that check.
    """
    if not sparse.issparse(matrix) or matrix.format not in ("csr", "csc", "bsr"):
        return
    shape, blocks = (1, *matrix.shape)[-2:], getattr(matrix, "blocksize", (1, 1))
    lines, length = shape[0] // blocks[0], shape[1] // blocks[1]
    if matrix.format == "csc":
        lines, length = length, lines
    starts, stored = matrix.indptr, min(len(matrix.indices), len(matrix.data))
    is_whole = len(starts) == lines + 1 and starts[0] == 0 and starts[-1] <= stored
    if not is_whole or (starts[1:] < starts[:-1]).any():
        raise ValueError(
            f"{name} is corrupt: its indptr must rise from 0 to the number of its "
            f"entries, in {lines + 1} numbers. Build it again from its entries."
        )
    indices = matrix.indices[: starts[-1]]
    # As unsigned, a negative index is too large.
    unsigned = indices.view(indices.dtype.str.replace("i", "u"))
    if indices.size and unsigned.max() >= length:
        raise ValueError(
            f"{name} is corrupt: its indices run from {indices.min()} to "
            f"{indices.max()}, but must lie in 0 to {length - 1}. If they count from "
            "one, subtract one; otherwise correct its shape."
        )


def _from_coordinates(source: Any, dtype: np.dtype[Any]) -> Any:
    # Convert first: duplicates would be added up in a narrow type.
    data, is_wide = (
        source.data.astype(dtype, copy=False),
        source.shape[0] < source.shape[1],
    )
    rows, columns = source.coords[::-1] if is_wide else source.coords
    shape = max(source.shape), min(source.shape)
    matrix = sparse.coo_array((data, (rows, columns)), shape=shape).tocsr()
    if is_single(dtype) and matrix.nnz < len(data):
        # Their sums would be rounded, so the duplicates stay apart.
        order = np.argsort(rows, kind="stable")
        indptr = np.searchsorted(rows[order], np.arange(shape[0] + 1))
        matrix = sparse.csr_array((data[order], columns[order], indptr), shape=shape)
    return transposed(matrix) if is_wide else matrix


def with_data(matrix: Any, data: Array) -> Any:
    twin = _shallow_copy(matrix)
    twin.data = data
    return twin


def transposed(matrix: Any) -> Any:
    """Return the transpose of a CSR or CSC matrix as a view."""
    kind = sparse.csc_array if matrix.format == "csr" else sparse.csr_array
    parts = matrix.data, matrix.indices, matrix.indptr
    return compressed(kind, matrix.shape[::-1], *parts)


def gram_product(matrix: Any) -> Any:
    """Return ``A^H A`` of a CSR or CSC matrix as CSR, in double precision."""
    matrix = with_data(matrix, np.asarray(matrix.data, in_double(matrix.dtype)))
    adjoint = transposed(matrix).tocsr()
    return with_data(adjoint, adjoint.data.conj()) @ matrix.tocsr()


def as_stored(matrix: Any) -> Any:
    """Return the CSR matrix that these arrays describe: the matrix or its transpose."""
    return matrix if matrix.format == "csr" else transposed(matrix)


def row_slabs(
    matrix: Any, count: int, row_weight: float = 0
) -> list[tuple[slice, Any]]:
    """Cut a CSR matrix into views of equal work; a row counts as so many entries."""
    rows, indptr = matrix.shape[0], matrix.indptr
    if count <= 1:
        return [(slice(0, rows), matrix)]
    work = indptr + row_weight * np.arange(rows + 1)
    cuts = np.searchsorted(work, work[-1] * np.arange(1, count) / count)
    slabs = []
    for top, end in pairwise(sorted({0, *cuts.tolist(), rows})):
        entries = slice(indptr[top], indptr[end])
        parts = matrix.data[entries], matrix.indices[entries]
        starts = indptr[top : end + 1] - indptr[top]
        slab = compressed(
            sparse.csr_array, (end - top, matrix.shape[1]), *parts, starts
        )
        slabs.append((slice(top, end), slab))
    return slabs


def double_slabs(matrix: Any) -> Iterator[tuple[slice, Any]]:
    """Yield the slabs of a CSR matrix in double precision."""
    # Each slab is to cost more than a vector with an entry for each column.
    count = matrix.nnz // max(COPIED_ENTRIES, matrix.shape[1])
    for rows, slab in row_slabs(matrix, count):
        yield rows, with_data(slab, np.asarray(slab.data, in_double(slab.dtype)))


def summed_slabs(matrix: Any) -> Iterator[tuple[slice, Any]]:
    """Yield the slabs of a CSR matrix in double precision and without duplicates."""
    for rows, slab in double_slabs(matrix):
        if not slab.has_canonical_format:
            slab = slab.copy()
            slab.sum_duplicates()
        yield rows, slab


def index_counts(matrix: Any) -> Array:
    """Count the entries in each column of a CSR matrix, or each row of a CSC one."""
    length = matrix.shape[matrix.format == "csr"]
    # In pieces, since bincount widens its argument.
    counts, step = np.zeros(length, int), max(COPIED_ENTRIES, length)
    for start in range(0, matrix.nnz, step):
        counts += np.bincount(matrix.indices[start : start + step], minlength=length)
    return counts
