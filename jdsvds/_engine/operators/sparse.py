"""Products with a compressed sparse matrix, shared among threads."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from ..linalg.arrays import Array, Kernel, in_double
from ..resources import CostModel, Resources
from . import scaling
from .products import Products

# With fewer entries than this each, waking a thread costs more than it saves.
ENTRIES_PER_THREAD = 150_000
# A reordered copy saves about this share of a product, and costs this much.
COPY_GAIN = 0.2
COPY_SECONDS = 4e-4
COPY_PRODUCTS = 8
# With more terms than this per entry of A, the Gram matrix is seldom the sparser.
LIKELY_SPARSER = 8


def compressed(
    kind: Any, shape: tuple[int, int], data: Array, indices: Array, indptr: Array
) -> Any:
    """Wrap three arrays as they are: SciPy's constructor would copy a slice."""
    matrix = kind(shape, dtype=data.dtype)
    matrix.data, matrix.indices, matrix.indptr = data, indices, indptr
    return matrix


def transposed(matrix: Any) -> Any:
    """Return the transpose of a CSR or CSC matrix as a view."""
    kind = sparse.csc_array if matrix.format == "csr" else sparse.csr_array
    parts = matrix.data, matrix.indices, matrix.indptr
    return compressed(kind, matrix.shape[::-1], *parts)


def product_seconds(matrix: Any, costs: CostModel) -> float:
    return float(costs.sparse_entry * matrix.nnz + costs.sparse_row * sum(matrix.shape))


def _total(parts: Sequence[Array]) -> Array:
    for part in parts[1:]:
        np.add(parts[0], part, out=parts[0])
    return parts[0]


class _Slabs:
    """A CSR matrix cut into runs of rows, one for each thread."""

    def __init__(self, matrix: Any, resources: Resources, copy_transpose: bool = False) -> None:
        pool, costs = resources.pool, resources.costs
        self._pool, self._transpose = pool, transposed(matrix)
        count = max(min(pool.size, matrix.nnz // ENTRIES_PER_THREAD), 1)
        rows, indptr = matrix.shape[0], matrix.indptr
        if count == 1:
            # Gathering by rows is a little faster than scattering by columns.
            back = self._transpose.tocsr() if copy_transpose else self._transpose
            self._slabs = [(matrix, back, slice(0, rows))]
            return
        work = indptr + costs.sparse_row / costs.sparse_entry * np.arange(rows + 1)
        cuts = [0, *np.searchsorted(work, work[-1] * np.arange(1, count) / count), rows]
        self._slabs = []
        for top, end in pairwise(cuts):
            entries = slice(indptr[top], indptr[end])
            slab = compressed(
                sparse.csr_array,
                (end - top, matrix.shape[1]),
                matrix.data[entries],
                matrix.indices[entries],
                indptr[top : end + 1] - indptr[top] if top else indptr[: end + 1],
            )
            self._slabs.append((slab, transposed(slab), slice(top, end)))

    def times(self, x: Array) -> Array:
        x = np.ascontiguousarray(x)
        parts = self._pool.map(lambda slab: slab[0] @ x, self._slabs)
        return np.concatenate(parts) if len(parts) > 1 else np.asarray(parts[0])

    def transpose_times(self, y: Array) -> Array:
        if y.ndim == 2 and self._transpose.shape[0] > len(y):
            # Each thread would fill a whole block of its own, at more cost than gain.
            return np.asarray(self._transpose @ y)
        return _total(self._pool.map(lambda slab: slab[1] @ y[slab[2]], self._slabs))

    def gram(self, x: Array) -> Array:
        """Return ``A^H A x``; the threads meet once, and no long vector is joined."""
        if len(self._slabs) == 1:
            matrix, back, _ = self._slabs[0]
            image: Array = back @ (matrix @ x).conj()
            return image.conj()
        parts = self._pool.map(lambda slab: slab[1] @ (slab[0] @ x).conj(), self._slabs)
        return _total(parts).conj()


class SparseProducts(Products):
    """A CSR or CSC matrix, which may have unsorted and duplicate entries.

    Its arrays may be the caller's, so nothing here sorts or sums them in place.
    """

    has_entries = True
    _most_steps: float = 0

    def __init__(self, source: Any, resources: Resources) -> None:
        self.dtype, is_wide = in_double(source.dtype), source.shape[0] < source.shape[1]
        if source.format == "coo":
            # Convert first: duplicates would be added up in a narrow type.
            entries = source.data.astype(self.dtype, copy=False), source.coords
            source = sparse.coo_array(entries, shape=source.shape)
        if source.format not in ("csr", "csc"):
            source = source.tocsc() if is_wide else source.tocsr()
        count = source.indptr[-1]
        data = np.ascontiguousarray(source.data[:count], self.dtype)
        self.scale = scaling.scale_for(scaling.largest_part(data), self.dtype)
        data = data if self.scale == 1 else data * self.scale
        self.fingerprint = scaling.fingerprint(data)
        matrix = compressed(
            sparse.csr_array if source.format == "csr" else sparse.csc_array,
            source.shape,
            data,
            np.ascontiguousarray(source.indices[:count]),
            source.indptr,
        )
        self.matrix = matrix = transposed(matrix) if is_wide else matrix
        self.resources, self.shape = resources, matrix.shape
        self.gram_seconds = 2 * (resources.costs.call + product_seconds(matrix, resources.costs))
        self._by_rows = matrix.format == "csr"
        self._slabs = _Slabs(matrix if self._by_rows else transposed(matrix), resources)

    def forward(self, x: Array) -> Array:
        return self._slabs.times(x) if self._by_rows else self._slabs.transpose_times(x)

    def adjoint(self, y: Array) -> Array:
        multiply = self._slabs.transpose_times if self._by_rows else self._slabs.times
        return multiply(y.conj()).conj()

    def gram(self, x: Array) -> Array:
        return self._slabs.gram(x) if self._by_rows else super().gram(x)

    def gram_kernel(self, steps: float, may_square: bool) -> Kernel:
        steps = self._most_steps = max(steps, self._most_steps)
        entry_bytes = self.dtype.itemsize + self.matrix.indices.itemsize
        saving = COPY_GAIN * steps * self.gram_seconds
        copying = COPY_SECONDS + COPY_PRODUCTS * self.gram_seconds
        if saving < copying or self.matrix.nnz * entry_bytes > self.resources.limits.copy:
            return self.gram
        likely_sparser = (
            min(self.gram_terms, self.shape[1] ** 2) < LIKELY_SPARSER * self.matrix.nnz
        )
        repaid = self.resources.costs.sparse_term * self.gram_terms < steps * self.gram_seconds / 4
        if may_square and likely_sparser and repaid and self._squared is not None:
            return self._squared.times
        return self._sorted.gram

    def to_dense(self) -> Array:
        return np.asarray(self.matrix.toarray())

    def dense_gram(self) -> Array:
        return np.asarray(self.gram_matrix.toarray())

    @property
    def dense_gram_seconds(self) -> float:
        return self.resources.costs.sparse_term * self.gram_terms

    @property
    def stored_entries(self) -> float:
        return float(self.matrix.nnz)

    def to_sparse(self) -> Any:
        return self.matrix

    @cached_property
    def row_lengths(self) -> Array:
        if self._by_rows:
            return np.asarray(np.diff(self.matrix.indptr))
        return np.bincount(self.matrix.indices, minlength=self.shape[0])

    @cached_property
    def gram_terms(self) -> float:
        """The multiplications in forming ``A^H A``."""
        return float(np.square(self.row_lengths, dtype=float).sum())

    @cached_property
    def gram_matrix(self) -> Any:
        adjoint = transposed(self.matrix).tocsr().conj(copy=False)
        return adjoint @ self.matrix.tocsr()

    @cached_property
    def absolute_sums(self) -> tuple[float, float]:
        """The largest sums of magnitudes down a column and along a row."""
        own = self.matrix
        parts = np.abs(own.data), own.indices, own.indptr
        magnitudes = compressed(type(own), own.shape, *parts)
        down = transposed(magnitudes) @ np.ones(self.shape[0])
        return float(down.max()), float((magnitudes @ np.ones(self.shape[1])).max())

    @cached_property
    def norm_bound(self) -> float:
        return math.sqrt(math.prod(self.absolute_sums))

    @property
    def one_norm(self) -> float:
        return self.absolute_sums[0]

    @cached_property
    def _squared(self) -> _Slabs | None:
        if self.resources.costs.call + product_seconds(self.gram_matrix, self.resources.costs) > self.gram_seconds:
            return None
        return _Slabs(self.gram_matrix, self.resources)

    @cached_property
    def _sorted(self) -> _Slabs:
        # Rows of equal length keep the processor's branch predictor right, and
        # the order of the rows does not change the Gram operator.
        lengths = np.minimum(self.row_lengths, 255).astype(np.uint8)
        order = np.argsort(lengths, kind="stable")
        return _Slabs(self.matrix.tocsr()[order], self.resources, copy_transpose=True)
