"""Products with a sparse matrix."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..._core import INSTRUCTION_SET
from ..linalg.arrays import EPS, SINGLE_EPS, Array, Kernel, in_double, is_single
from ..resources import Resources
from . import scaling
from .compiled import CompiledMatrix, sliced_bytes
from .compressed import (
    as_compressed,
    as_stored,
    double_slabs,
    gram_product,
    index_counts,
    row_slabs,
    summed_slabs,
    transposed,
    with_data,
)
from .gram import gram_of_slabs, partial_gram_bytes, squaring_seconds, traffic
from .plain import PlainMatrix
from .products import Products
from .slabs import Slabs, total

# With fewer multiplications than this each, waking a thread costs more than it saves.
TERMS_PER_THREAD = 150_000
# Reading a matrix into slabs takes as long as this many products with a vector.
READING_PRODUCTS = 8
# The widest group of columns that the core multiplies at once, in bytes.
GROUP_BYTES = 256


def sparse_products(source: Any, resources: Resources) -> "SparseProducts":
    """Check the entries and choose their scale."""
    given = as_compressed(source)
    scale = scaling.scale_for(scaling.largest_part(given.data), given.dtype)
    products = SparseProducts(given, partial(_scaled, given, scale), resources)
    products.scale, products.fingerprint = scale, scaling.fingerprint(given.data)
    return products


def _scaled(matrix: Any, scale: float, dtype: np.dtype[Any]) -> Any:
    if scale == 1 and matrix.dtype == dtype:
        return matrix
    return with_data(matrix, np.multiply(matrix.data, scale, dtype=dtype))


class SparseProducts(Products):
    """The matrix ``convert(dtype)``, which is made when it is first needed.

    Until then ``given``, with the same shape and about the same pattern, stands for it.
    Either may share the caller's arrays and have unsorted and duplicate entries, so
    nothing here sorts or sums them in place.
    """

    has_entries = True

    def __init__(
        self,
        given: Any,
        convert: Callable[[np.dtype[Any]], Any],
        resources: Resources,
        dtype: np.dtype[Any] | None = None,
    ) -> None:
        self._given, self._convert, self.resources = given, convert, resources
        self.dtype = in_double(given.dtype) if dtype is None else dtype
        self.noise = SINGLE_EPS / 2 if is_single(self.dtype) else EPS
        self.shape = int(max(given.shape)), int(min(given.shape))
        self._is_wide = given.shape[0] < given.shape[1]
        self._by_rows = (given.format == "csr") != self._is_wide
        entry_bytes = self.dtype.itemsize + given.indices.itemsize
        self._may_copy = given.nnz * entry_bytes <= resources.limits.copy
        self._may_slice = sliced_bytes(given, self.dtype) <= resources.limits.copy
        self.gram_seconds = self.block_seconds(1)

    def in_single(self) -> "SparseProducts | None":
        return self._twin(self._given.dtype) if is_single(self._given.dtype) else None

    def in_double(self) -> "SparseProducts":
        return self._twin(in_double(self.dtype)) if is_single(self.dtype) else self

    def _twin(self, dtype: np.dtype[Any]) -> "SparseProducts":
        twin = SparseProducts(self._given, self._convert, self.resources, dtype)
        twin.scale, twin.fingerprint = self.scale, self.fingerprint
        return twin

    def forward(self, x: Array) -> Array:
        return self._kernels.forward(x)

    def adjoint(self, y: Array) -> Array:
        return self._kernels.adjoint(y)

    def gram(self, x: Array) -> Array:
        return self._kernels.gram(x)

    @property
    def compiled_matrix(self) -> CompiledMatrix | None:
        return self._kernels if isinstance(self._kernels, CompiledMatrix) else None

    def compiled_less(self, long: Array, short: Array) -> CompiledMatrix | None:
        """Return the matrix less ``long @ short.T``, if there is a core to hold it."""
        if not INSTRUCTION_SET:
            return None
        return CompiledMatrix(self.matrix, self.resources, long, short)

    def block_seconds(self, width: int) -> float:
        costs, entries = self.resources.costs, self._given.nnz
        if width == 1:
            return 2 * self._product_seconds(self._given)
        groups = -(-width * self.dtype.itemsize // GROUP_BYTES)
        reading = costs.call + costs.sparse_block_entry * entries
        column = costs.sparse_block_term * entries
        column += costs.sparse_block_row * sum(self.shape)
        return float(2 * (groups * reading + width * column * traffic(self.dtype)))

    @cached_property
    def step_seconds(self) -> float:
        if not INSTRUCTION_SET:
            return super().step_seconds
        costs = self.resources.costs
        products = (self.gram_seconds - 2 * costs.call) * (
            costs.sliced_share if self._may_slice else 1
        )
        return products + costs.compiled_step(self.shape[1] * traffic(self.dtype))

    def _product_seconds(self, matrix: Any) -> float:
        costs = self.resources.costs
        # The indices set the pace, so single precision gains nothing here.
        seconds = costs.sparse_entry * matrix.nnz + costs.sparse_row * sum(matrix.shape)
        return float(costs.call + seconds * (2 if self.dtype.kind == "c" else 1))

    def gram_kernel(self, steps: float, may_square: bool) -> Kernel:
        if self.compiled_matrix is None or is_single(self.dtype):
            return self.gram
        return self.compiled_matrix.gram_kernel

    def to_dense(self) -> Array:
        return np.asarray(self.matrix.toarray())

    def dense_gram(self) -> Array:
        if self.sparse_gram_seconds < self.slab_gram_seconds:
            return self.sparse_gram()
        return gram_of_slabs(self.slabs(), self.dtype, self.resources)

    @cached_property
    def dense_gram_seconds(self) -> float:
        return min(self.sparse_gram_seconds, self.slab_gram_seconds)

    def sparse_gram(self) -> Array:
        """Return the dense Gram matrix by sparse products in double precision."""
        pool, limits = self.resources.pool, self.resources.limits
        fitting = int(limits.copy // partial_gram_bytes(self.shape[1], self.dtype))
        threads = min(pool.size, fitting, int(self.gram_terms) // TERMS_PER_THREAD)

        def square(piece: tuple[slice, Any]) -> Array:
            return np.asarray(gram_product(piece[1]).toarray())

        matrix = self._in_rows if threads > 1 and self._may_copy else self.matrix
        pieces = row_slabs(matrix, threads if matrix.format == "csr" else 1)
        return total(pool.map(square, pieces))

    @property
    def sparse_gram_seconds(self) -> float:
        costs = self.resources.costs
        filling = costs.step_entry * self.shape[1] ** 2
        return costs.sparse_term * (self.gram_terms + self.stored_entries) + filling

    def slabs(self, *offsets: Array) -> Slabs:
        """Return the matrix as dense slabs, less these rows of the caller's matrix."""
        matrix = self._in_rows if self._may_copy else self.matrix
        return Slabs(transposed(matrix) if self._is_wide else matrix, offsets)

    @property
    def slab_gram_seconds(self) -> float:
        costs = self.resources.costs
        filling = 2 * Slabs(self._given).pass_seconds(self.dtype, costs)
        reading = filling + READING_PRODUCTS * self.gram_seconds / 2
        return reading + squaring_seconds(self.shape, self.dtype, costs)

    @property
    def stored_entries(self) -> float:
        return float(self._given.nnz)

    def to_sparse(self) -> Any:
        if is_single(self.dtype):
            return self._tall(self._convert(in_double(self.dtype)))
        return self.matrix

    @cached_property
    def matrix(self) -> Any:
        return self._tall(self._convert(self.dtype))

    @cached_property
    def row_lengths(self) -> Array:
        if self._by_rows:
            return np.asarray(np.diff(self._given.indptr))
        return index_counts(self._given)

    @cached_property
    def absolute_sums(self) -> tuple[float, float]:
        """The largest sums of magnitudes down a column and along a row."""
        matrix = as_stored(self._cheapest)
        down, along = np.zeros(matrix.shape[1]), 0.0
        for _, slab in double_slabs(matrix):
            magnitudes = with_data(slab, np.abs(slab.data))
            down += transposed(magnitudes) @ np.ones(slab.shape[0])
            along = max(along, float((magnitudes @ np.ones(len(down))).max()))
        sums = float(down.max()), along
        return sums if self._by_rows else sums[::-1]

    @cached_property
    def norm_bound(self) -> float:
        return math.sqrt(math.prod(self.absolute_sums))

    @property
    def one_norm(self) -> float:
        return self.absolute_sums[0]

    @cached_property
    def frobenius_norm(self) -> float:
        slabs = summed_slabs(as_stored(self._cheapest))
        return math.sqrt(sum(scaling.sum_of_squares(slab.data) for _, slab in slabs))

    @property
    def _cheapest(self) -> Any:
        """The matrix in whichever precision needs no wider copy."""
        if "matrix" in vars(self):
            return self.matrix
        return self._tall(self._convert(self._given.dtype))

    def _tall(self, matrix: Any) -> Any:
        return transposed(matrix) if self._is_wide else matrix

    @cached_property
    def _in_rows(self) -> Any:
        return self.matrix.tocsr()

    @cached_property
    def _kernels(self) -> CompiledMatrix | PlainMatrix:
        if not INSTRUCTION_SET:
            return PlainMatrix(self.matrix)
        return CompiledMatrix(self.matrix, self.resources)
