"""Integers too large for a double, made small before centring converts them.

Timestamps in nanoseconds would otherwise lose their last three digits.
"""

from typing import Any

import numpy as np
from scipy import sparse

from .._containers import packages_of
from .._engine.linalg.arrays import Array
from .._engine.linalg.masks import unmasked
from .source import as_source

# A double holds every integer up to twice this. A column that has a smaller entry and
# an inexact one has a spread beside which rounding does not count.
LARGE = 2**52


def without_offsets(A: Any) -> tuple[Any, Array]:
    """Return the source of A less a row, which is mostly zero; and that row."""
    packages = packages_of(A)
    if "pandas" in packages and hasattr(A, "columns"):
        return _frame_without_offsets(A)
    source = as_source(A)
    none = source, np.zeros(source.shape[1])
    is_dask = "dask" in packages
    is_readable = is_dask or not hasattr(source, "matvec")
    if not (is_readable and _is_wide_integer((A if is_dask else source).dtype)):
        return none
    if is_dask:
        first = np.concatenate([_first_row(A, j) for j in range(A.numblocks[1])])
    else:
        can_slice = not sparse.issparse(source) or source.format == "csc"
        first = _dense((source if can_slice else source.tocsr())[:1, :])[0]
    if not (offsets := _offsets(first)).any():
        return none
    if is_dask:
        shifted = source.with_blocks(_less, offsets)
    else:
        shifted = (
            _less(source, offsets)
            if sparse.issparse(source)
            else _Shifted(source, offsets)
        )
    return shifted, offsets.astype(float)


def _is_wide_integer(dtype: Any) -> bool:
    return bool(dtype.kind in "iu" and dtype.itemsize >= 8)


def _offsets(row: Array) -> Array:
    return np.where(abs(row.astype(float)) >= LARGE, row, 0)


def _dense(rows: Any) -> Array:
    return np.asarray(rows.toarray() if sparse.issparse(rows) else unmasked(rows))


def _first_row(x: Any, column: int) -> Array:
    """Return the first row in a column of a Dask array's blocks, which may be empty."""
    blocks = (x.blocks[row, column].compute() for row in range(x.numblocks[0]))
    first = next(block for block in blocks if block.shape[0])
    return _dense(as_source(first[:1])).ravel()


def _differences(entries: Array, offsets: Array) -> Array:
    """Subtract exactly and then round; the halves cannot overflow."""
    (high, low), (its_high, its_low) = (np.divmod(x, 2**32) for x in (entries, offsets))
    upper = (high.astype(float) - its_high) * 2**32
    return np.asarray(upper + (low.astype(float) - its_low))


def _less(matrix: Any, offsets: Array) -> Any:
    """Return a matrix less a row of integers, in double precision."""
    if not sparse.issparse(matrix):
        return _differences(unmasked(matrix), offsets)
    matrix, chosen = sparse.csc_array(matrix), np.flatnonzero(offsets)
    others = np.flatnonzero(offsets == 0)
    full = _differences(matrix[:, chosen].toarray(), offsets[chosen])
    both = sparse.hstack(
        [sparse.csc_array(full), matrix[:, others].astype(float)], "csc"
    )
    return both[:, np.argsort(np.r_[chosen, others])]


class _Shifted:
    """An array less a row, which is read in slabs as one on disk is."""

    dtype = np.dtype(float)

    def __init__(self, array: Any, offsets: Array) -> None:
        self._array, self._offsets, self.shape = array, offsets, array.shape

    def __getitem__(self, key: tuple[slice, slice]) -> Array:
        return _differences(unmasked(self._array[key]), self._offsets[key[1]])


def _frame_without_offsets(frame: Any) -> tuple[Any, Array]:
    """Treat each column alone: beside floats, integers are converted with the frame."""
    offsets, frame = np.zeros(frame.shape[1]), frame.copy(deep=False)
    for index, dtype in enumerate(frame.dtypes):
        if len(frame) and dtype.kind in "iu" and not frame.iloc[:, index].hasnans:
            entries = frame.iloc[:, index].to_numpy(f"{dtype.kind}8")
            if (offset := _offsets(entries[:1])).any():
                frame.isetitem(index, _differences(entries, offset))
                offsets[index] = offset[0]
    return as_source(frame), offsets
