"""A sparse matrix inside the compiled core, and the operators that it gives."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..._core import compiled
from ..linalg.arrays import Array, aligned, is_single
from ..linalg.threads import ThreadPool
from ..resources import Resources
from .compressed import as_stored, compressed
from .counters import Counters

# From this width on, a block repays a copy by rows, which reaches at random only into
# the short side.
WIDE_BLOCK = 8
# Beside its value, a sliced copy takes so many bytes for an entry, and for a row.
SLICED_INDEX_BYTES = 4
SLICED_ROW_BYTES = 40


def sliced_bytes(matrix: Any, dtype: np.dtype[Any]) -> int:
    """Return what sliced copies of a matrix and its adjoint take."""
    entries = 2 * matrix.nnz * (dtype.itemsize + SLICED_INDEX_BYTES)
    return int(entries + SLICED_ROW_BYTES * sum(matrix.shape))


def gram_product(matrix: Any, pool: ThreadPool) -> Any:
    """Return ``A^H A`` of a CSR or CSC matrix in double precision, as unsorted CSR."""
    rows, size = matrix.tocsr(), matrix.shape[1]
    starts, indices = (aligned(x, np.int32) for x in (rows.indptr, rows.indices))
    parts = compiled.gram_matrix(
        pool.team, starts, indices[: rows.nnz], aligned(rows.data[: rows.nnz]), size
    )
    gram = compressed(sparse.csr_array, (size, size), *parts)
    gram.eliminate_zeros()
    return gram


class CompiledKernel:
    """A Hermitian operator on single vectors, which can take whole runs of steps."""

    def __init__(
        self,
        matrix: "compiled.Hermitian",
        pool: ThreadPool,
        counters: Counters | None = None,
        products: int = 2,
        solves: int = 0,
    ) -> None:
        """Each application counts in ``measured`` as so many products and solves."""
        self.matrix, self.pool, self._solves = matrix, pool, solves
        self._counters, self._products = counters or Counters(), products

    def counted(self, counters: Counters, products: int) -> "CompiledKernel":
        return CompiledKernel(self.matrix, self.pool, counters, products)

    def __call__(self, x: Array) -> Array:
        image = np.empty(x.shape, x.dtype)
        self.matrix.apply(self.pool.team, aligned(x), image)
        self.count(1)
        return image

    def affordable(self, steps: int) -> int:
        return self._counters.affordable(steps, self._products + self._solves)

    def count(self, steps: int) -> None:
        self._counters.products += steps * self._products
        self._counters.solves += steps * self._solves

    def updated(self, w: Array, weight: float) -> "CompiledKernel":
        """Return this operator plus ``weight w w^H``."""
        matrix, counts = self.matrix.updated(w, weight), (self._products, self._solves)
        return CompiledKernel(matrix, self.pool, self._counters, *counts)


class CompiledMatrix:
    """A tall CSR or CSC matrix, less ``long @ short.T`` if those are given."""

    def __init__(
        self,
        matrix: Any,
        resources: Resources,
        long: Array | None = None,
        short: Array | None = None,
    ) -> None:
        self._matrix, self._resources, self._pool = matrix, resources, resources.pool
        self._copy_limit = resources.limits.copy
        none = np.empty(0, matrix.dtype)
        self._factors = (none, none) if long is None or short is None else (long, short)

    def forward(self, x: Array) -> Array:
        image = self._image(0, x)
        self.layout_for(x).forward(self._pool.team, x, image)
        return image

    def adjoint(self, y: Array) -> Array:
        image = self._image(1, y)
        self.layout_for(y).adjoint(self._pool.team, y, image)
        return image

    def gram(self, x: Array) -> Array:
        image = self._image(1, x)
        self.layout_for(x).gram(self._pool.team, x, image)
        return image

    def layout_for(self, x: Array) -> "compiled.Sparse":
        # Not "if there is a copy": a product's bits must not depend on earlier ones.
        is_wide = x.ndim == 2 and x.shape[1] >= WIDE_BLOCK
        wants_rows = is_wide and self._may_copy and self._matrix.format == "csc"
        return self._by_rows if wants_rows else self._as_given

    @property
    def takes_recurrence(self) -> bool:
        """Whether the core can take Chebyshev steps on it, which need its rows."""
        is_plain = not (self._factors[0].size or is_single(self._matrix.dtype))
        return is_plain and (self._matrix.format == "csr" or self._may_copy)

    def make_rows(self) -> "compiled.Sparse":
        """Return the matrix by rows. A copy may take the place of the sliced ones."""
        if (matrix := self._matrix).format == "csr":
            return self._as_given
        if 3 / 2 * sliced_bytes(matrix, matrix.dtype) > self._copy_limit:
            vars(self).pop("gram_kernel", None)
        return self._by_rows

    @property
    def _may_copy(self) -> bool:
        matrix = self._matrix
        return bool(matrix.data.nbytes + matrix.indices.nbytes <= self._copy_limit)

    @cached_property
    def gram_kernel(self) -> CompiledKernel:
        matrix, team = self._as_given, self._pool.team
        # Sliced copies cost about four products, which even the norm estimate repays.
        if sliced_bytes(self._matrix, self._matrix.dtype) <= self._copy_limit:
            return CompiledKernel(matrix.sliced_gram_operator(team), self._pool)
        return CompiledKernel(matrix.gram_operator(), self._pool)

    @cached_property
    def augmented_kernel(self) -> CompiledKernel:
        matrix, team = self._as_given, self._pool.team
        # These copies come beside those for the Gram operator.
        fits = 2 * sliced_bytes(self._matrix, self._matrix.dtype) <= self._copy_limit
        if fits and not self._factors[0].size:
            return CompiledKernel(matrix.sliced_augmented_operator(team), self._pool)
        return CompiledKernel(matrix.augmented_operator(), self._pool)

    def sliced_kernel(self) -> CompiledKernel:
        """Return the matrix itself, which must be Hermitian, as a sliced copy."""
        matrix = self._as_given.sliced_operator(self._pool.team)
        return CompiledKernel(matrix, self._pool)

    def _image(self, side: int, x: Array) -> Array:
        # Later arithmetic on the two is several times faster in one layout.
        shape = self._matrix.shape[side], *x.shape[1:]
        return np.empty(shape, x.dtype, "F" if x.strides[0] < x.strides[-1] else "C")

    @cached_property
    def _as_given(self) -> "compiled.Sparse":
        return self._wrapped(self._matrix)

    @cached_property
    def _by_rows(self) -> "compiled.Sparse":
        return self._wrapped(self._matrix.tocsr())

    def _wrapped(self, matrix: Any) -> "compiled.Sparse":
        limits, is_transposed = self._resources.limits, matrix.format == "csc"
        row_factors, column_factors = self._factors[:: -1 if is_transposed else 1]
        is_short = np.result_type(matrix.indices, matrix.indptr, np.int32) == np.int32
        index = np.int32 if is_short and max(matrix.shape) < 2**31 else np.int64
        return compiled.Sparse(
            # The caller of `centered` may since have summed duplicates in place.
            aligned(matrix.data[: matrix.nnz]),
            aligned(matrix.indices[: matrix.nnz], index),
            aligned(matrix.indptr, index),
            as_stored(matrix).shape[1],
            aligned(row_factors),
            aligned(column_factors),
            is_transposed,
            int(min(limits.product_work * self._pool.size, limits.gram_work)),
        )
