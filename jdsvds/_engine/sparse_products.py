"""Products with a compressed sparse matrix, shared among threads."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from .arrays import Array
from .memory import COPY_BUDGET
from .products import CALL_SECONDS, Kernel, Products
from .threads import Team

ENTRY_SECONDS = 8e-10
ROW_SECONDS = 1.5e-9
# Per term of a product of two sparse matrices.
GRAM_TERM_SECONDS = 6e-9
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


def product_seconds(matrix: Any) -> float:
    return float(ENTRY_SECONDS * matrix.nnz + ROW_SECONDS * sum(matrix.shape))


def _total(parts: Sequence[Array]) -> Array:
    for part in parts[1:]:
        np.add(parts[0], part, out=parts[0])
    return parts[0]


class _Slabs:
    """A CSR matrix cut into runs of rows, one for each thread."""

    def __init__(self, matrix: Any, team: Team, copy_transpose: bool = False) -> None:
        self._team, self._transpose = team, transposed(matrix)
        count = max(min(team.size, matrix.nnz // ENTRIES_PER_THREAD), 1)
        rows, indptr = matrix.shape[0], matrix.indptr
        if count == 1:
            # Gathering by rows is a little faster than scattering by columns.
            back = self._transpose.tocsr() if copy_transpose else self._transpose
            self._slabs = [(matrix, back, slice(0, rows))]
            return
        work = indptr + ROW_SECONDS / ENTRY_SECONDS * np.arange(rows + 1)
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
        parts = self._team.map(lambda slab: slab[0] @ x, self._slabs)
        return np.concatenate(parts) if len(parts) > 1 else np.asarray(parts[0])

    def transpose_times(self, y: Array) -> Array:
        if y.ndim == 2 and self._transpose.shape[0] > len(y):
            # Each thread would fill a whole block of its own, at more cost than gain.
            return np.asarray(self._transpose @ y)
        return _total(self._team.map(lambda slab: slab[1] @ y[slab[2]], self._slabs))

    def gram(self, x: Array) -> Array:
        """Return ``A^H A x``; the threads meet once, and no long vector is joined."""
        if len(self._slabs) == 1:
            matrix, back, _ = self._slabs[0]
            image: Array = back @ (matrix @ x).conj()
            return image.conj()
        parts = self._team.map(lambda slab: slab[1] @ (slab[0] @ x).conj(), self._slabs)
        return _total(parts).conj()


class SparseProducts(Products):
    """A CSR or CSC matrix, which may have unsorted and duplicate entries.

    Its arrays may be the caller's, so nothing here sorts or sums them in place.
    """

    def __init__(self, matrix: Any, team: Team) -> None:
        self.matrix, self._team = matrix, team
        self.shape, self.dtype = matrix.shape, matrix.dtype
        self.gram_seconds = 2 * (CALL_SECONDS + product_seconds(matrix))
        self._by_rows = matrix.format == "csr"
        self._slabs = _Slabs(matrix if self._by_rows else transposed(matrix), team)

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
        if saving < copying or self.matrix.nnz * entry_bytes > COPY_BUDGET:
            return self.gram
        likely_sparser = (
            min(self.gram_terms, self.shape[1] ** 2) < LIKELY_SPARSER * self.matrix.nnz
        )
        repaid = GRAM_TERM_SECONDS * self.gram_terms < steps * self.gram_seconds / 4
        if may_square and likely_sparser and repaid and self._squared is not None:
            return self._squared.times
        return self._sorted.gram

    def to_dense(self) -> Array:
        return np.asarray(self.matrix.toarray())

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
        if CALL_SECONDS + product_seconds(self.gram_matrix) > self.gram_seconds:
            return None
        return _Slabs(self.gram_matrix, self._team)

    @cached_property
    def _sorted(self) -> _Slabs:
        # Rows of equal length keep the processor's branch predictor right, and
        # the order of the rows does not change the Gram operator.
        lengths = np.minimum(self.row_lengths, 255).astype(np.uint8)
        order = np.argsort(lengths, kind="stable")
        return _Slabs(self.matrix.tocsr()[order], self._team, copy_transpose=True)
