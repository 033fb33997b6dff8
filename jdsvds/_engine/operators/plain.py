"""Sparse products by SciPy: the twin of those in the compiled core."""

from typing import Any

import numpy as np
from scipy import sparse

from ..linalg.arrays import Array, in_double
from .compressed import as_stored, compressed, index_counts, transposed

# SciPy adds terms one by one, and so many equal ones err by a few dozen roundings.
PIECE = 256


class PlainMatrix:
    """A CSR or CSC matrix whose long sums keep their digits.

    Long rows and columns are cut into pieces, whose sums NumPy adds in pairs.
    """

    def __init__(self, matrix: Any) -> None:
        stored = as_stored(matrix)
        rows, columns = _Pieces(np.diff(stored.indptr)), _Pieces(index_counts(stored))
        indices, indptr = stored.indices, stored.indptr
        if rows.are_cut:
            starts = indptr[rows.owners] + PIECE * rows.places
            indptr = np.append(starts, indptr[-1]).astype(indptr.dtype)
        if columns.are_cut:
            # Dealing a column's entries out in turn gives each piece its share.
            order, turns = (
                np.argsort(indices, kind="stable"),
                np.empty(len(indices), int),
            )
            turns[order] = np.arange(len(indices))
            pieces = columns.firsts[indices] + turns % columns.counts[indices]
            indices = pieces.astype(indices.dtype)
        shape = len(rows.owners), len(columns.owners)
        cut = compressed(sparse.csr_array, shape, stored.data, indices, indptr)
        sides = [(rows, cut, columns), (columns, transposed(cut), rows)]
        self._own, self._transpose = sides[:: 1 if matrix is stored else -1]

    def forward(self, x: Array) -> Array:
        return _product(*self._own, x)

    def adjoint(self, y: Array) -> Array:
        return _product(*self._transpose, y.conj()).conj()

    def gram(self, x: Array) -> Array:
        return self.adjoint(self.forward(x))


class _Pieces:
    """The pieces of some lines of these lengths; even an empty line has one."""

    def __init__(self, lengths: Array) -> None:
        self.counts = np.maximum(-(-lengths // PIECE), 1)
        self.firsts = np.cumsum(self.counts) - self.counts
        self.owners = np.repeat(np.arange(len(lengths)), self.counts)
        self.are_cut = len(self.owners) > len(lengths)

    @property
    def places(self) -> Array:
        return np.asarray(np.arange(len(self.owners)) - self.firsts[self.owners])


def _product(rows: _Pieces, matrix: Any, columns: _Pieces, x: Array) -> Array:
    image: Array = matrix @ (x[columns.owners] if columns.are_cut else x)
    if not rows.are_cut:
        return image
    return np.add.reduceat(image, rows.firsts, dtype=in_double(x.dtype)).astype(x.dtype)
