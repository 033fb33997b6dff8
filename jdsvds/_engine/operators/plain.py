"""Sparse products by SciPy: the twin of those in the compiled core."""

from typing import Any

import numpy as np
from scipy import sparse

from ..linalg.arrays import Array, in_double
from .compressed import as_stored, compressed, index_counts, row_slabs, transposed

# SciPy adds terms one by one, and so many equal ones err by a few dozen roundings.
PIECE = 256

# A slab with fewer entries costs more to call than to multiply.
SLAB_ENTRIES = 1 << 14


class PlainMatrix:
    """A CSR or CSC matrix whose long sums keep their digits.

    Long rows and columns are cut into pieces, whose sums are added in pairs. Slabs cut
    the columns without a copy of the indices, if most of them are long.
    """

    def __init__(self, matrix: Any) -> None:
        stored = as_stored(matrix)
        lengths, indices, indptr = index_counts(stored), stored.indices, stored.indptr
        count = -(-int(lengths.max()) // PIECE)
        has_slabs = count * max(len(lengths), SLAB_ENTRIES) <= stored.nnz
        self._rows = rows = _Pieces(np.diff(indptr))
        self._columns = columns = _Pieces(0 * lengths if has_slabs else lengths)
        if rows.counts is not None:
            places = np.arange(rows.size) - rows.spread(rows.firsts)
            starts = rows.spread(indptr[:-1]) + PIECE * places
            indptr = np.append(starts, indptr[-1]).astype(indptr.dtype)
        if columns.counts is not None:
            # Dealing a column's entries out in turn gives each piece its share.
            turns = np.empty_like(indices)
            turns[np.argsort(indices, kind="stable")] = np.arange(len(indices))
            pieces = columns.firsts[indices] + turns % columns.counts[indices]
            indices = pieces.astype(indices.dtype)
        shape = rows.size, columns.size
        self._cut = compressed(sparse.csr_array, shape, stored.data, indices, indptr)
        slabs = row_slabs(self._cut, count * has_slabs)
        self._slabs = [(span, transposed(slab)) for span, slab in slabs]
        products = self._gather, self._scatter
        self.forward, self._transpose_times = products[:: 1 if matrix is stored else -1]

    def adjoint(self, y: Array) -> Array:
        return self._transpose_times(y.conj()).conj()

    def gram(self, x: Array) -> Array:
        return self.adjoint(self.forward(x))

    def _gather(self, x: Array) -> Array:
        return self._rows.added(self._cut @ self._columns.spread(x))

    def _scatter(self, y: Array) -> Array:
        return self._columns.added(_in_pairs(self._slabs, self._rows.spread(y)))


class _Pieces:
    """The pieces of some lines of these lengths; even an empty line has one."""

    def __init__(self, lengths: Array) -> None:
        self.size, self.counts = len(lengths), None
        if lengths.max() > PIECE:
            self.counts = counts = np.maximum(-(-lengths // PIECE), 1)
            self.size, self.firsts = int(counts.sum()), np.cumsum(counts) - counts

    def spread(self, x: Array) -> Array:
        return x if self.counts is None else np.repeat(x, self.counts, axis=0)

    def added(self, x: Array) -> Array:
        if self.counts is None:
            return x
        return np.add.reduceat(x, self.firsts, dtype=in_double(x.dtype)).astype(x.dtype)


def _in_pairs(slabs: list[tuple[slice, Any]], y: Array) -> Array:
    if not (half := len(slabs) // 2):
        return np.asarray(slabs[0][1] @ y[slabs[0][0]])
    return np.asarray(_in_pairs(slabs[:half], y) + _in_pairs(slabs[half:], y))
