"""Sparse products by SciPy: the twin of those in the compiled core."""

from typing import Any

import numpy as np

from ..linalg.arrays import Array, in_double, is_single
from .compressed import as_stored, double_slabs, transposed
from .slabs import total


class PlainMatrix:
    """A CSR or CSC matrix. Single precision is summed in double, to keep its digits."""

    def __init__(self, matrix: Any) -> None:
        self._matrix, self._transpose = matrix, transposed(matrix)

    def forward(self, x: Array) -> Array:
        return _times(self._matrix, x)

    def adjoint(self, y: Array) -> Array:
        return _times(self._transpose, y.conj()).conj()

    def gram(self, x: Array) -> Array:
        return self.adjoint(self.forward(x))


def _times(matrix: Any, x: Array) -> Array:
    if not is_single(matrix.dtype):
        return np.asarray(matrix @ x)
    slabs = double_slabs(as_stored(matrix))
    if matrix.format == "csc":
        return total(transposed(slab) @ x[rows] for rows, slab in slabs).astype(x.dtype)
    image = np.empty((matrix.shape[0], *x.shape[1:]), x.dtype)
    x = np.ascontiguousarray(x, in_double(x.dtype))
    for rows, slab in slabs:
        image[rows] = slab @ x
    return image
