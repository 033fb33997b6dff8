"""Sparse products by SciPy: the twin of those in the compiled core."""

from typing import Any

import numpy as np

from ..linalg.arrays import Array, in_double, is_single
from .compressed import as_stored, double_slabs, index_counts, row_slabs, transposed
from .slabs import LONG_SUM, total


class PlainMatrix:
    """A CSR or CSC matrix, whose long sums keep their digits in single precision."""

    def __init__(self, matrix: Any) -> None:
        self._stored = stored = as_stored(matrix)
        is_rough = is_single(matrix.dtype) and stored.nnz > LONG_SUM
        self._has_long_rows = is_rough and np.diff(stored.indptr).max() > LONG_SUM
        count = -(-index_counts(stored).max() // LONG_SUM) if is_rough else 1
        self._slabs = [(rows, transposed(x)) for rows, x in row_slabs(stored, count)]
        products = self._gather, self._scatter
        self.forward, self._transpose_times = products[:: 1 if matrix is stored else -1]

    def adjoint(self, y: Array) -> Array:
        return self._transpose_times(y.conj()).conj()

    def gram(self, x: Array) -> Array:
        return self.adjoint(self.forward(x))

    def _gather(self, x: Array) -> Array:
        if not self._has_long_rows:
            return np.asarray(self._stored @ x)
        exact = np.ascontiguousarray(x, in_double(x.dtype))
        images = (slab @ exact for _, slab in double_slabs(self._stored))
        return np.concatenate([image.astype(x.dtype) for image in images])

    def _scatter(self, y: Array) -> Array:
        if len(self._slabs) == 1:
            return np.asarray(self._slabs[0][1] @ y)
        return total(slab @ y[rows] for rows, slab in self._slabs)
