"""Products of a CSR matrix with vectors and blocks, shared among threads."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..linalg.arrays import CACHED_ENTRIES, Array, Kernel, is_single
from ..resources import CostModel, Resources
from .compressed import compressed, index_counts, row_slabs, transposed
from .gram import traffic
from .multiplier import multiplier
from .slabs import LONG_SUM, total

# With fewer multiplications than this each, waking a thread costs more than it saves.
TERMS_PER_THREAD = 150_000
# SciPy's loop over fewer columns than this is slower than one product for each.
NARROWEST_GROUP = 4
# The bytes in one row of a group. Fewer do not repay reading the matrix again, and
# more gain nothing.
GROUP_BYTES = 128, 512
# Partial sums are cheap if a slab has this many entries for each of its columns.
CHEAP_PARTIAL_SUM = 32
# Most columns are far from full, so a slab may have more rows than a sum has terms.
SLAB_ROWS = 2 * LONG_SUM
# A sum of this many terms of one sign errs by about 5e-7 in single precision.
LONGEST_SUM = 3 * LONG_SUM
# Work arrays as long as the result may take this share of it.
WORK_SHARE = 0.25


def product_seconds(matrix: Any, dtype: np.dtype[Any], costs: CostModel) -> float:
    # The indices set the pace, so single precision gains nothing here.
    seconds = costs.sparse_entry * matrix.nnz + costs.sparse_row * sum(matrix.shape)
    return float(seconds * (2 if dtype.kind == "c" else 1))


def group_width(length: int, dtype: np.dtype[Any], resources: Resources) -> int:
    """Return how many columns of this length to reach into at random."""
    least, most = GROUP_BYTES
    return int(min(max(resources.limits.cache / length, least), most) // dtype.itemsize)


def block_seconds(
    matrix: Any, dtype: np.dtype[Any], width: int, resources: Resources
) -> float:
    """Return the cost of one product with a block."""
    costs = resources.costs
    if width < NARROWEST_GROUP:
        return width * (costs.call + product_seconds(matrix, dtype, costs))
    groups = -(-width // group_width(min(matrix.shape), dtype, resources))
    column = costs.sparse_block_term * matrix.nnz + costs.sparse_block_row * sum(
        matrix.shape
    )
    reading = costs.call + costs.sparse_block_entry * matrix.nnz
    return float(groups * reading + width * column * traffic(dtype))


class _Slab:
    """Products with some rows of a CSR matrix."""

    def __init__(self, rows: slice, matrix: Any, copy_transpose: bool) -> None:
        self.rows = rows
        self.times, self.transpose_times = multiplier(matrix), multiplier(matrix, True)
        if (pieces := _pieces(matrix)) is not None:
            add_up, by_pieces = map(multiplier, pieces)
            self.times = lambda x: add_up(by_pieces(x))
        if copy_transpose:
            # Gathering by rows is a little faster than scattering by columns.
            self.transpose_times = multiplier(transposed(matrix).tocsr())


def _pieces(matrix: Any) -> tuple[Any, Any] | None:
    """Cut rows whose sums would lose digits, by a finer ``indptr`` alone.

    Return what adds up the pieces, and those pieces.
    """
    if not is_single(matrix.dtype) or matrix.nnz <= LONG_SUM:
        return None
    indptr = matrix.indptr
    if np.diff(indptr).max() <= LONG_SUM:
        return None
    extra = np.arange(0, matrix.nnz, LONG_SUM // 2, dtype=indptr.dtype)
    finer = np.union1d(indptr, extra)
    count = len(finer) - 1
    shape = count, matrix.shape[1]
    ones = (
        np.ones(count, matrix.dtype),
        np.arange(count),
        np.searchsorted(finer, indptr),
    )
    return (
        sparse.csr_array(ones, shape=(matrix.shape[0], count)),
        compressed(sparse.csr_array, shape, matrix.data, matrix.indices, finer),
    )


class SparseKernels:
    """A CSR matrix in slabs of rows, which meets a block in groups of columns.

    No work array is as large as a wide block or its image.
    """

    def __init__(
        self, matrix: Any, resources: Resources, copy_transpose: bool = False
    ) -> None:
        self._matrix, self._resources, self._pool = matrix, resources, resources.pool
        self._rows, self._columns = matrix.shape
        self._entries, self._copy_transpose = matrix.nnz, copy_transpose
        self._cuts: dict[int, list[_Slab]] = {}

    def times(self, x: Array) -> Array:
        if (whole := self._whole_for(x)) is not None:
            return whole.times(x)
        threads = self._threads(x)
        image = np.empty((self._rows, *x.shape[1:]), x.dtype)
        shares = self._shares(threads, self._rows // SLAB_ROWS if x.ndim == 2 else 1)

        def fill(group: Any) -> None:
            part = np.ascontiguousarray(x[group])

            def fill_share(share: list[_Slab]) -> None:
                for slab in share:
                    image[slab.rows][group] = slab.times(part)

            self._pool.map(fill_share, shares)

        for group in self._groups(x):
            fill(group)
        return image

    def adjoint_times(self, y: Array) -> Array:
        if (whole := self._whole_for(y)) is not None:
            return whole.transpose_times(y.conj()).conj()
        return self._summed(lambda part: lambda slab: part[slab.rows].conj(), y).conj()

    def transpose_times(self, y: Array) -> Array:
        if (whole := self._whole_for(y)) is not None:
            return whole.transpose_times(y)
        return self._summed(lambda part: lambda slab: part[slab.rows], y)

    def gram(self, x: Array) -> Array:
        """Return ``A^H A x``; the threads meet once, and no long vector is joined."""
        if (whole := self._whole_for(x)) is not None:
            return whole.transpose_times(whole.times(x).conj()).conj()

        def images(part: Array) -> Callable[[_Slab], Array]:
            part = np.ascontiguousarray(part)
            return lambda slab: slab.times(part).conj()

        return self._summed(images, x).conj()

    def gram_kernel(self, is_transposed: bool = False) -> Kernel | None:
        """Return ``gram`` for single vectors without its choices, if it has none."""
        if (whole := self._whole) is None:
            return None
        first, second = whole.times, whole.transpose_times
        if is_transposed:
            first, second = second, first
        return lambda x: second(first(x).conj()).conj()

    def _summed(
        self, pieces: Callable[[Array], Callable[[_Slab], Array]], x: Array
    ) -> Array:
        """Return ``A^T y``; ``pieces`` gives y slab by slab for a group of x."""
        groups, threads = self._groups(x), self._threads(x)
        # Where the result is long, a sum for each thread costs more than it gains.
        by_groups = (
            x.ndim == 2 and self._columns > self._rows and len(groups) >= threads
        )
        shares = self._shares(1 if by_groups else threads, self._partial_sums)

        def multiply(group: Any) -> Array:
            piece = pieces(x[group])

            def add_up(share: list[_Slab]) -> Array:
                return total(slab.transpose_times(piece(slab)) for slab in share)

            return total(self._pool.map(add_up, shares))

        if len(groups) == 1:
            return multiply(groups[0])
        image = np.empty((self._columns, x.shape[1]), x.dtype)

        def fill(some: list[Any]) -> None:
            for group in some:
                image[group] = multiply(group)

        count = threads if by_groups else 1
        self._pool.map(fill, [groups[i::count] for i in range(count)])
        return image

    def _threads(self, x: Array) -> int:
        terms = self._entries * max(x.size // len(x) // NARROWEST_GROUP, 1)
        return int(max(min(self._pool.size, terms // TERMS_PER_THREAD), 1))

    def _groups(self, x: Array) -> list[Any]:
        """Return an index for each group of columns, all of about one width."""
        if x.ndim == 1:
            return [...]
        width = x.shape[1]
        most = group_width(self._columns, x.dtype, self._resources)
        is_large = self._columns * width * x.itemsize > self._resources.limits.cache
        if is_large and self._columns > self._rows:
            share = int(WORK_SHARE * width / self._pool.size)
            most = min(most, max(share, 2 * NARROWEST_GROUP))
        count = width if width < NARROWEST_GROUP else -(-width // most)
        return [
            np.s_[:, width * i // count : width * (i + 1) // count]
            for i in range(count)
        ]

    def _whole_for(self, x: Array) -> _Slab | None:
        """Return the one slab that serves a vector, or a block that fits the cache."""
        if x.ndim == 1:
            return self._whole
        width = x.shape[1]
        entries = (self._rows + self._columns) * width
        is_small = not 1 < width < NARROWEST_GROUP and entries <= 2 * CACHED_ENTRIES
        return self._whole if is_small and self._threads(x) == 1 else None

    @cached_property
    def _whole(self) -> _Slab | None:
        """The one slab, if a product with a vector needs no more."""
        threads = min(self._pool.size, self._entries // TERMS_PER_THREAD)
        return self._cut(1)[0] if threads <= 1 and self._partial_sums == 1 else None

    @cached_property
    def _partial_sums(self) -> int:
        """Into how many slabs a sum down the columns is cut."""
        wanted = -(-self._rows // SLAB_ROWS)
        cheap = max(self._entries // (CHEAP_PARTIAL_SUM * self._columns), 1)
        if wanted <= cheap or not is_single(self._matrix.dtype):
            return int(min(wanted, cheap))
        # Single precision needs them at any cost, but only for long columns.
        return int(max(cheap, -(-index_counts(self._matrix).max() // LONGEST_SUM)))

    def _shares(self, threads: int, slabs: int) -> list[list[_Slab]]:
        """Return at least so many slabs, dealt out evenly."""
        cut = self._cut(threads * max(-(-slabs // threads), 1))
        return [cut[i::threads] for i in range(min(threads, len(cut)))]

    def _cut(self, count: int) -> list[_Slab]:
        if count not in self._cuts:
            costs = self._resources.costs
            cut = row_slabs(self._matrix, count, costs.sparse_row / costs.sparse_entry)
            copies = self._copy_transpose and count == 1
            copies &= not is_single(self._matrix.dtype)
            self._cuts[count] = [_Slab(rows, x, copies) for rows, x in cut]
        return self._cuts[count]
