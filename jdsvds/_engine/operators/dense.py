"""Products with an array, in memory or on disk, of any dtype and layout."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from ..linalg.arrays import (
    EPS,
    SINGLE_EPS,
    Array,
    in_double,
    in_single,
    is_single,
)
from ..linalg.masks import unmasked
from ..resources import Resources
from . import scaling
from .compressed import from_dense
from .gram import ExplicitProducts, arithmetic, gram_of_slabs, squaring_seconds, traffic
from .products import squared_lengths
from .slabs import LONG_SUM, Run, Slabs, float_dtype, runs, total

# With this many rows for each column of a block, adding a slab's image to the total
# costs little beside computing it.
ROWS_PER_COLUMN = 16
# A product with a block first packs the matrix, which costs this many passes over it.
PACKING_PASSES = 2


def loaded_if_small(source: Any, resources: Resources) -> Any:
    """Return an array in memory, unless it is on disk and too large to copy."""
    size = math.prod(source.shape) * source.dtype.itemsize
    is_loaded = Slabs(source).is_on_disk and size <= resources.limits.copy
    return unmasked(source[:, :]) if is_loaded else source


def dense_products(source: Any, resources: Resources) -> "DenseProducts":
    """Check the entries and choose their scale, in one pass."""
    slabs, stored = Slabs(loaded_if_small(source, resources)), float_dtype(source.dtype)
    largest, fingerprint, squares = _scan(slabs, stored, resources)
    scale = scaling.scale_for(largest, stored)
    if scale != 1:
        slabs = replace(slabs, factor=np.array(scale))
    products = DenseProducts(slabs, resources, in_double(stored), resources.limits.copy)
    products.scale, products.fingerprint = scale, fingerprint
    if squares is not None and scale == 1:
        products.known_norm = math.sqrt(squares)
    return products


def _scan(
    slabs: Slabs, dtype: np.dtype[Any], resources: Resources
) -> tuple[float, bytes, float | None]:
    """Return the largest part, a fingerprint and, from disk, the sum of squares."""

    def scan(flat: Array) -> tuple[float, Array, float]:
        squares = scaling.sum_of_squares(flat) if slabs.is_on_disk else 0.0
        return scaling.largest_part(flat), scaling.checksum(flat), squares

    matrix, pool = slabs.view(dtype), resources.pool
    if matrix is not None and matrix.flags.forc:
        # In the order of memory, in runs that stay in the cache.
        flat = matrix.ravel(order="K")
        count = max(int(resources.limits.cache // flat.itemsize), 1)
        scans = pool.map(
            lambda share: [scan(flat[run]) for run in runs(share, count)],
            pool.split(flat.size, flat.size),
        )
    else:
        scans = slabs.map(
            lambda run: [scan(slab.ravel(order="K")) for _, slab in run],
            dtype,
            slabs.cached_height(dtype, resources),
            resources,
        )
    largest, sums, squares = zip(*chain(*scans), strict=True)
    fingerprint = scaling.fingerprint(np.concatenate(sums))
    return max(largest), fingerprint, sum(squares) if slabs.is_on_disk else None


class DenseProducts(ExplicitProducts):
    """Slabs that are multiplied as ``dtype``, in one pass for any product.

    If they need converting, and fit in ``copy_limit`` bytes, the first product does
    that once for all.
    """

    # The Frobenius norm, where an earlier pass has found it.
    known_norm: float | None = None
    # Whether converting the slabs would overflow in single precision.
    needs_double = False

    def __init__(
        self,
        slabs: Slabs,
        resources: Resources,
        dtype: np.dtype[Any],
        copy_limit: float,
    ) -> None:
        self._given, self.dtype, self._copy_limit = slabs, dtype, copy_limit
        self.resources, self.shape = resources, slabs.shape
        self.noise = SINGLE_EPS / 2 if is_single(dtype) else EPS
        self._size = math.prod(self.shape)
        self._is_ready = slabs.view(dtype) is not None
        self._is_held = self._is_ready or self._size * dtype.itemsize <= copy_limit
        costs = resources.costs
        self._reading = 0.0 if self._is_held else slabs.pass_seconds(dtype, costs)
        self._passes = 2 * costs.dense_entry * traffic(dtype) * self._size
        self.gram_seconds = costs.call + self._reading + self._passes

    def in_single(self) -> "DenseProducts | None":
        if self.needs_double or not is_single(self._given.source.dtype):
            return None
        return self._twin(in_single(self.dtype), self._copy_limit)

    def in_double(self) -> "DenseProducts":
        # One pass does not repay a copy.
        return self._twin(in_double(self.dtype), 0) if is_single(self.dtype) else self

    def _twin(self, dtype: np.dtype[Any], copy_limit: float) -> "DenseProducts":
        twin = DenseProducts(self._given, self.resources, dtype, copy_limit)
        twin.scale, twin.fingerprint = self.scale, self.fingerprint
        twin.known_norm = self.known_norm
        return twin

    def forward(self, x: Array) -> Array:
        if self._small is not None:
            return np.asarray(self._small @ x, self.dtype)
        image = np.empty((self.shape[0], *x.shape[1:]), self.dtype)

        def fill(run: Run) -> None:
            for rows, slab in run:
                np.matmul(slab, x, out=image[rows])

        self._slabs.map(fill, self.dtype, self._height(x), self.resources)
        return image

    def adjoint(self, y: Array) -> Array:
        return self._adjoint_of(lambda rows, _: y[rows], y, fused=False)

    def gram(self, x: Array) -> Array:
        return self._adjoint_of(lambda _, slab: slab @ x, x, fused=True)

    def paired(self, u: Array, v: Array, values: Array) -> tuple[Array, Array, Array]:
        def add_up(run: Run) -> tuple[Array, Array]:
            back, squares = np.zeros_like(v), np.zeros((2, len(values)))
            for rows, slab in run:
                piece = u[rows].astype(self.dtype)
                back += (piece.conj().T @ slab).conj().T
                squares += squared_lengths(slab @ v, piece, values)
            return back, squares

        parts = self._slabs.map(
            add_up, self.dtype, self._height(v, True), self.resources
        )
        back, squares = map(total, zip(*parts, strict=True))
        return back, squares[0], squares[1]

    @property
    def paired_columns(self) -> None:
        return None

    def block_seconds(self, width: int) -> float:
        if width == 1:
            return self.gram_seconds
        terms = 2 * width * self._size * arithmetic(self.dtype)
        packing = (PACKING_PASSES - 1) * self._passes
        return self.gram_seconds + packing + self.resources.costs.gemm_term * terms

    def to_dense(self) -> Array:
        matrix = self._slabs.view(self.dtype)
        return self._given.whole(self.dtype) if matrix is None else matrix

    def dense_gram(self) -> Array:
        # One pass does not repay a copy.
        slabs = vars(self).get("_slabs", self._given)
        return gram_of_slabs(slabs, self.dtype, self.resources)

    @property
    def dense_gram_seconds(self) -> float:
        costs = self.resources.costs
        return self._reading + squaring_seconds(self.shape, self.dtype, costs)

    @property
    def stored_entries(self) -> float:
        return self._size if self._is_held and not self._given.offsets else math.inf

    def to_sparse(self) -> Any:
        return from_dense(self.to_dense().astype(in_double(self.dtype), copy=False))

    @cached_property
    def row_lengths(self) -> Array:
        return np.asarray(np.count_nonzero(self.to_dense(), axis=1))

    @cached_property
    def norm_bound(self) -> float:
        return self.frobenius_norm

    @cached_property
    def one_norm(self) -> float:
        return float(self._sum(lambda slab: abs(slab).sum(axis=0, dtype=float)).max())

    @property
    def frobenius_norm(self) -> float:
        if self.known_norm is None:
            squares = self._sum(lambda slab: np.array(scaling.sum_of_squares(slab)))
            self.known_norm = math.sqrt(squares)
        return self.known_norm

    @cached_property
    def _slabs(self) -> Slabs:
        if self._is_ready or not self._is_held:
            return self._given
        return Slabs(self._given.whole(self.dtype))

    @cached_property
    def _small(self) -> Array | None:
        """The whole matrix, if one call of BLAS is the best way to multiply it."""
        is_shared = len(self.resources.pool.split(self.shape[0], self._size)) > 1
        is_cached = self._size * self.dtype.itemsize <= 2 * self.resources.limits.cache
        if is_shared or not is_cached:
            return None
        return self._slabs.view(self.dtype)

    def _height(self, x: Array, fused: bool = False) -> int:
        if self._is_held and (not fused or self._slabs.has_contiguous_columns):
            return LONG_SUM
        cached = self._slabs.cached_height(self.dtype, self.resources)
        width = x.size // len(x)
        return max(cached, min(ROWS_PER_COLUMN * width, LONG_SUM // ROWS_PER_COLUMN))

    def _adjoint_of(
        self, piece: Callable[[slice, Array], Array], x: Array, fused: bool
    ) -> Array:
        """Return ``A^H y``, where ``piece`` gives the rows of y that go with a slab."""
        if (matrix := self._small) is not None and len(matrix) <= LONG_SUM:
            image = piece(slice(None), matrix).conj().T @ matrix
            return np.asarray(image, self.dtype).conj().T

        def add_up(run: Run) -> Array:
            parts = (piece(rows, slab).conj().T @ slab for rows, slab in run)
            return total(parts, in_double(self.dtype))

        height = self._height(x, fused)
        image = total(self._slabs.map(add_up, self.dtype, height, self.resources))
        return np.asarray(image, self.dtype).conj().T

    def _sum(self, term: Callable[[Array], Array]) -> Array:
        def add_up(run: Run) -> Array:
            return total(term(slab) for _, slab in run)

        height = self._given.cached_height(self.dtype, self.resources)
        return total(self._given.map(add_up, self.dtype, height, self.resources))
