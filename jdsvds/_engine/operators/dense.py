"""Products with a NumPy array."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ..linalg.arrays import Array, Kernel, epsilon, in_double, is_single
from ..resources import Resources
from . import scaling
from .products import Products

# From this many entries on, a dense product gains from threaded BLAS.
THREADED_ENTRIES = 1 << 19
# Single-precision arrays up to this size are copied to double precision, which
# lets squaring reach far smaller values. Larger ones are used as they are.
UPCAST_BYTES = 1 << 25


class DenseProducts(Products):
    """A NumPy array. A large one in single precision is multiplied as it is."""

    has_entries = True

    def __init__(self, source: Array, resources: Resources) -> None:
        keep = is_single(source.dtype) and source.nbytes > UPCAST_BYTES
        self.dtype = in_double(source.dtype)
        matrix = source.astype(source.dtype.char if keep else self.dtype, copy=False)
        if not (matrix.flags.forc and matrix.flags.aligned):
            matrix = matrix.copy()
        self.scale = scaling.scale_for(scaling.largest_part(matrix), matrix.dtype)
        matrix = matrix if self.scale == 1 else matrix * self.scale
        self.fingerprint = scaling.fingerprint(matrix)
        self.matrix = matrix.T if len(matrix) < matrix.shape[1] else matrix
        self.resources, self.shape = resources, self.matrix.shape
        self.noise = epsilon(matrix.dtype)
        costs = resources.costs
        self.gram_seconds = costs.call + 2 * costs.dense_entry * matrix.size

    def forward(self, x: Array) -> Array:
        return self._multiply(self.matrix, x)

    def adjoint(self, y: Array) -> Array:
        return self._multiply(self.matrix.T, y.conj()).conj()

    def block_seconds(self, width: int) -> float:
        terms = 2 * width * self.matrix.size
        return self.gram_seconds + self.resources.costs.gemm_term * terms

    def to_dense(self) -> Array:
        return np.asarray(self.matrix, self.dtype)

    def dense_gram(self) -> Array:
        return self._matmul(self.matrix.conj().T, self.matrix).astype(self.dtype)

    @property
    def dense_gram_seconds(self) -> float:
        return self.resources.costs.gemm_term * self.matrix.size * self.shape[1] / 2

    @property
    def stored_entries(self) -> float:
        return self.matrix.size

    def to_sparse(self) -> Any:
        return sparse.csr_array(self.to_dense())

    @cached_property
    def norm_bound(self) -> float:
        return float(np.linalg.norm(self.matrix))

    @property
    def one_norm(self) -> float:
        return float(np.linalg.norm(self.matrix, 1))

    def _multiply(self, matrix: Array, x: Array) -> Array:
        image = self._matmul(matrix, x.astype(matrix.dtype, copy=False))
        return image.astype(self.dtype, copy=False)

    def _matmul(self, left: Array, right: Array) -> Array:
        if left.size < THREADED_ENTRIES:
            return np.asarray(left @ right)
        return np.asarray(self.resources.pool.with_blas(np.matmul, left, right))
