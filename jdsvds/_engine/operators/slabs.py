"""A matrix read in slabs of rows, each converted in a buffer that is used again."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from ..linalg.arrays import Array, in_double, in_single, is_single
from ..linalg.masks import unmasked
from ..resources import CostModel, Resources

Result = TypeVar("Result")
# Slabs with the rows that they hold. Each is valid until the next is taken.
Run = Iterator[tuple[slice, Array]]

# Sums of this many terms of one sign err by a few roundings in single precision.
LONG_SUM = 4096
# Where columns are contiguous, shorter pieces of them defeat the prefetcher.
SHORTEST_COLUMN = 256


def float_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return the native dtype, single or double, in which such entries are held."""
    return in_single(dtype) if is_single(dtype) else in_double(dtype)


def total(parts: Iterable[Array], dtype: Any = None) -> Array:
    """Add up one array or more, in order; the first may be overwritten."""
    remaining = iter(parts)
    result = np.asarray(next(remaining), dtype)
    for part in remaining:
        result += part
        # Or it would live on while the next is made.
        del part
    return result


def runs(rows: slice, height: int) -> Iterator[slice]:
    tops = range(rows.start, rows.stop, height)
    return (slice(top, min(top + height, rows.stop)) for top in tops)


@dataclass(frozen=True, eq=False)
class Slabs:
    """``(source - sum(offsets)) * factor``, transposed if it ``is_wide``.

    The source is an array in memory or on disk, or a sparse matrix. The offsets, which
    are subtracted in turn, have an entry for each of its columns; so may the factor.
    """

    source: Any
    offsets: tuple[Array, ...] = ()
    factor: Array | None = None

    @property
    def is_wide(self) -> bool:
        return bool(self.source.shape[0] < self.source.shape[1])

    @property
    def shape(self) -> tuple[int, int]:
        return int(max(self.source.shape)), int(min(self.source.shape))

    @property
    def is_on_disk(self) -> bool:
        return not (isinstance(self.source, np.ndarray) or sparse.issparse(self.source))

    @property
    def has_contiguous_columns(self) -> bool:
        if not isinstance(self.source, np.ndarray):
            return self.is_wide
        down, along = map(abs, self._tall(self.source).strides)
        return bool(down < along)

    def view(self, dtype: np.dtype[Any]) -> Array | None:
        """Return the whole matrix if BLAS can multiply it where it lies."""
        source = self.source
        if (
            self.offsets
            or self.factor is not None
            or not isinstance(source, np.ndarray)
        ):
            return None
        if source.dtype != dtype or not source.flags.aligned:
            return None
        # BLAS allows gaps between rows or between columns, but no overlap.
        (near, count), (far, _) = sorted(zip(source.strides, source.shape, strict=True))
        is_regular = near == dtype.itemsize and far >= near * count and far % near == 0
        return self._tall(source) if source.flags.forc or is_regular else None

    def whole(self, dtype: np.dtype[Any]) -> Array:
        """Return the whole matrix as a new array."""
        everything = slice(0, self.shape[0])
        entries = self._fetch(everything)
        return self._convert(entries, everything, np.empty_like(entries, dtype))

    def cached_height(self, dtype: np.dtype[Any], resources: Resources) -> int:
        """Return how many rows stay in the cache, or the fewest that read well."""
        fitting = int(resources.limits.cache // (self.shape[1] * dtype.itemsize))
        least = SHORTEST_COLUMN if self.has_contiguous_columns else 1
        return min(max(fitting, least), LONG_SUM)

    def map(
        self,
        function: Callable[[Run], Result],
        dtype: np.dtype[Any],
        height: int,
        resources: Resources,
        threaded: bool = True,
    ) -> list[Result]:
        """Make one pass, in which each thread hands its slabs to the function."""
        rows, columns = self.shape
        reach = self._reach(height, resources)
        # Two threads must not both decompress a chunk on disk.
        unit = reach if self.is_on_disk else 1
        shares = resources.pool.split(-(-rows // unit), rows * columns * threaded)
        spans = [slice(s.start * unit, min(s.stop * unit, rows)) for s in shares]
        return resources.pool.map(
            lambda span: function(self._run(span, dtype, height, reach)),
            [span for span in spans if span.start < span.stop],
        )

    def pass_seconds(self, dtype: np.dtype[Any], costs: CostModel) -> float:
        """Return the cost of reading and converting every slab."""
        steps = 1 + len(self.offsets) + (self.factor is not None)
        seconds = costs.slab_entry * steps * dtype.itemsize
        if self.is_on_disk:
            seconds += costs.disk_entry * self.source.dtype.itemsize
        return seconds * self.shape[0] * self.shape[1] / np.dtype(float).itemsize

    def _reach(self, height: int, resources: Resources) -> int:
        """Return how many rows to fetch at once: from disk, many and whole chunks."""
        if not self.is_on_disk:
            return height
        row_bytes, limits = self.shape[1] * self.source.dtype.itemsize, resources.limits
        reach = max(int(limits.disk_slab // row_bytes), 1)
        chunks = getattr(self.source, "chunks", None)
        chunk = chunks[self.is_wide] if isinstance(chunks, tuple) else None
        if not isinstance(chunk, int):
            return reach
        most = max(int(limits.copy // row_bytes), reach)
        return min(max(reach - reach % chunk, chunk), most)

    def _run(self, span: slice, dtype: np.dtype[Any], height: int, reach: int) -> Run:
        if (matrix := self.view(dtype)) is not None:
            yield from ((rows, matrix[rows]) for rows in runs(span, height))
            return
        # A new array for each slab would cost more in page faults than in sums.
        columns, by_columns = self.shape[1], self.has_contiguous_columns
        buffer = np.empty(min(height, reach, span.stop - span.start) * columns, dtype)
        for fetched in runs(span, reach):
            entries = self._fetch(fetched)
            for rows in runs(fetched, height):
                part = entries[rows.start - fetched.start : rows.stop - fetched.start]
                out = buffer[: part.size]
                out = (
                    out.reshape(columns, -1).T
                    if by_columns
                    else out.reshape(part.shape)
                )
                yield rows, self._convert(part, rows, out)
            del entries, part

    def _fetch(self, rows: slice) -> Array:
        part = self.source[:, rows] if self.is_wide else self.source[rows, :]
        return self._tall(part.toarray() if sparse.issparse(part) else unmasked(part))

    def _convert(self, entries: Array, rows: slice, out: Array) -> Array:
        steps: list[tuple[np.ufunc, Array]] = [(np.subtract, x) for x in self.offsets]
        if self.factor is not None:
            steps.append((np.multiply, self.factor))
        if entries.dtype != out.dtype or not steps:
            np.copyto(out, entries)
            entries = out
        for step, operand in steps:
            if operand.ndim and self.is_wide:
                operand = operand[rows, None]
            entries = step(entries, operand.astype(out.dtype, copy=False), out=out)
        return out

    def _tall(self, entries: Array) -> Array:
        return entries.T if self.is_wide else entries
