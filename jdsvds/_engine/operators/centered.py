"""Products with a matrix whose column means are removed, without a centred copy."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from ..._core import INSTRUCTION_SET
from ..linalg.arrays import (
    EPS,
    Array,
    Kernel,
    cross,
    in_double,
    in_row_runs,
    is_single,
    length,
)
from ..resources import Resources
from . import scaling
from .compiled import CompiledMatrix
from .compressed import with_data
from .dense import DenseProducts, loaded_if_small
from .gram import ExplicitProducts, gram_of_slabs, traffic
from .matrix_free import MatrixFreeProducts
from .products import NOISE_HEADROOM, Products
from .slabs import Slabs, float_dtype
from .sparse import SparseProducts

# Subtracting a mean after the product loses the digits of mean / spread. Past this
# ratio it is subtracted from the entries; such a column is at least 99% nonzero.
DOMINANT_MEAN = 10

# Many smaller means add up. A greater loss than this endangers the tolerance, and the
# ratio then falls to that of columns which are half nonzero.
GREATEST_LOSS = 40
CONSIDERABLE_MEAN = 1
# A faster way may multiply the rounding errors by this much: half a digit.
TOLERATED_LOSS = 4

# A residual takes two products.
LEAST_HEADROOM = 2
# Means, spreads and their inverses below this leave room for any column's entries
# in single precision.
SINGLE_RANGE = 2.0**100


@dataclass(frozen=True, eq=False)
class Centering:
    """``(matrix - mean - remainder) / divisor``, with an entry for each column.

    A sparse matrix is as `as_compressed` returns it. An unknown spread is infinite.
    """

    matrix: Any
    mean: Array
    remainder: Array
    spread: Array
    divisor: Array

    def dominant(self, ratio: float = DOMINANT_MEAN) -> Array:
        return np.asarray(abs(self.mean) / ratio > self.spread)

    def split(self, dtype: np.dtype[Any], where: Any = True) -> tuple[Array, Array]:
        """Return the chosen means as ``dtype`` holds them, and all that is left."""
        shift = np.where(where, self.mean, 0).astype(dtype)
        return shift, (self.mean - shift) + self.remainder

    def norm(self, scale: float) -> float:
        """Return the Frobenius norm, times the scale."""
        spread = self.spread / self.divisor * scale
        return math.sqrt(self.matrix.shape[0]) * length(spread)


def centered_products(centering: Centering, resources: Resources) -> Products:
    """Return the fastest products that the means leave accurate."""
    spread = centering.spread / centering.divisor
    matrix, stored = centering.matrix, _safe_dtype(centering)
    scale = scaling.scale_for(float(spread.max()), stored)
    products: DenseProducts | RankOneProducts
    if sparse.issparse(matrix):
        matrix = with_data(matrix, matrix.data.astype(stored, copy=False))
        centering = replace(centering, matrix=matrix)
        products = _sparse(centering, scale, resources)
    else:
        centering = replace(centering, matrix=loaded_if_small(matrix, resources))
        products = _dense(centering, scale, resources)
    if isinstance(products, RankOneProducts):
        least_norm = math.sqrt(matrix.shape[0]) * spread.max() * scale
        products.measure_loss(least_norm)
        if products.loss > TOLERATED_LOSS and products.exact is not None:
            products = products.exact
        elif (
            products.loss > GREATEST_LOSS
            and centering.dominant(CONSIDERABLE_MEAN).any()
        ):
            products = _sparse(centering, scale, resources, CONSIDERABLE_MEAN)
            products.measure_loss(least_norm)
    products.scale, products.known_norm = scale, centering.norm(scale)
    products.fingerprint = scaling.fingerprint(spread) + scaling.fingerprint(
        centering.mean
    )
    return products


def double_products(centering: Centering, resources: Resources) -> Products:
    """Return unscaled products in double precision; the means may be any others'."""
    if sparse.issparse(centering.matrix):
        return _sparse(centering, 1.0, resources)
    return _dense(centering, 1.0, resources)


def _safe_dtype(centering: Centering) -> np.dtype[Any]:
    """Return the entries' precision, or double if centring could overflow in single."""
    sizes = abs(centering.mean), centering.spread, 1 / centering.divisor
    is_safe = max(x.max() for x in sizes) < SINGLE_RANGE
    return (float_dtype if is_safe else in_double)(centering.matrix.dtype)


def _factor(centering: Centering, scale: float) -> Array | None:
    factor = scale / centering.divisor
    return None if (factor == 1).all() else factor


def _dense(
    centering: Centering, scale: float, resources: Resources
) -> "DenseProducts | RankOneProducts":
    matrix, factor = centering.matrix, _factor(centering, scale)
    stored = _safe_dtype(centering)
    working, (shift, rest) = in_double(stored), centering.split(stored)
    # A rest that is lost in rounding a typical entry is not worth a sweep.
    is_felt = (abs(rest) > EPS / 2 * centering.spread).any()
    slabs = Slabs(matrix, (shift, rest) if is_felt else (shift,), factor)
    limit = min(resources.limits.centered_copy, resources.limits.copy)
    exact = DenseProducts(slabs, resources, working, limit)
    exact.needs_double = not is_single(stored)
    plain = Slabs(matrix, factor=factor)
    is_small = math.prod(matrix.shape) * working.itemsize <= limit
    if is_small or plain.view(stored) is None or centering.dominant().any():
        return exact
    base = DenseProducts(plain, resources, working, limit)
    return RankOneProducts(base, shift + rest, plain.is_wide, exact)


def _sparse(
    centering: Centering,
    scale: float,
    resources: Resources,
    ratio: float = DOMINANT_MEAN,
) -> "RankOneProducts":
    matrix, factor = centering.matrix, _factor(centering, scale)
    shift, rest = centering.split(matrix.dtype, centering.dominant(ratio))
    base = SparseProducts(matrix, partial(_shifted, matrix, shift, factor), resources)
    means = rest if factor is None else rest * factor
    return RankOneProducts(base, means, matrix.shape[0] < matrix.shape[1])


def _shifted(
    matrix: Any, shift: Array, factor: Array | None, dtype: np.dtype[Any]
) -> Any:
    """Return ``(matrix - shift) * factor``, for a shift that is mostly zero."""
    if shift.any():
        # In double precision, or duplicates would be rounded before the shift.
        double = in_double(dtype)
        ones = sparse.csr_array(np.ones((matrix.shape[0], 1), double))
        shifts = (ones @ sparse.csr_array(shift[None])).asformat(matrix.format)
        matrix = with_data(matrix, matrix.data.astype(double, copy=False)) - shifts
    if factor is None:
        return with_data(matrix, matrix.data.astype(dtype, copy=False))
    factor = factor.astype(dtype)
    if matrix.format == "csr":
        data = factor[matrix.indices]
    else:
        data = np.repeat(factor, np.diff(matrix.indptr))
    return with_data(matrix, np.multiply(data, matrix.data, out=data))


class RankOneProducts(ExplicitProducts):
    """A matrix whose column means are subtracted after each product.

    For an array, ``exact`` has the same entries, centred slab by slab.
    """

    # The norm of what is subtracted, as a multiple of the norm of what remains.
    loss = 1.0
    known_norm = math.inf

    def __init__(
        self,
        base: DenseProducts | SparseProducts,
        means: Array,
        is_wide: bool,
        exact: DenseProducts | None = None,
    ) -> None:
        self._base, self._means, self._is_wide, self.exact = base, means, is_wide, exact
        self.resources, self.shape = base.resources, base.shape
        self.dtype, self.noise = base.dtype, base.noise
        self._samples = self.shape[is_wide]
        ones: Array = np.ones((self._samples, 1), self.dtype)
        column: Array = means.astype(self.dtype)[:, None]
        # The matrix is ``base - long @ short.T``.
        self._long, self._short = (column, ones) if is_wide else (ones, column)
        self.gram_seconds = self.block_seconds(1)

    def measure_loss(self, norm: float) -> None:
        """Set the loss and the noise, given a lower bound on the norm."""
        removed = math.sqrt(self._samples) * length(self._means)
        if removed > norm > 0:
            # A step of the power method, from the means: in most data they lean
            # towards the first singular vector. Single precision spares a copy.
            cheap = self.in_single() or self
            steps = cheap.forward, cheap.adjoint
            x = (self._means / length(self._means)).astype(cheap.dtype)
            for multiply in steps[::-1] if self._is_wide else steps:
                x = multiply(x)
                norm = max(norm, size := length(x))
                x /= size or 1
            self._set_loss(max(removed / norm, 1.0))

    def _set_loss(self, loss: float) -> None:
        self.loss, self.noise = loss, self._base.noise * loss
        # Only a vector along the means, or a constant one, suffers the whole loss.
        self.headroom = max(NOISE_HEADROOM / loss, LEAST_HEADROOM)

    def in_single(self) -> "RankOneProducts | None":
        if (base := self._base.in_single()) is None:
            return None
        return self._twin(base, self.exact and self.exact.in_single())

    def in_double(self) -> Products:
        if not is_single(self.dtype):
            return self
        return (self.exact or self._twin(self._base.in_double(), None)).in_double()

    def _twin(
        self, base: DenseProducts | SparseProducts, exact: DenseProducts | None
    ) -> "RankOneProducts":
        twin = RankOneProducts(base, self._means, self._is_wide, exact)
        twin.scale, twin.fingerprint = self.scale, self.fingerprint
        twin.known_norm = self.known_norm
        twin._set_loss(self.loss)
        return twin

    def forward(self, x: Array) -> Array:
        if self.compiled_matrix is not None:
            return self.compiled_matrix.forward(x)
        return self._corrected(self._base.forward(x), self._long, self._short.conj(), x)

    def adjoint(self, y: Array) -> Array:
        if self.compiled_matrix is not None:
            return self.compiled_matrix.adjoint(y)
        return self._corrected(self._base.adjoint(y), self._short.conj(), self._long, y)

    def gram(self, x: Array) -> Array:
        if self.compiled_matrix is not None:
            return self.compiled_matrix.gram(x)
        return super().gram(x)

    def gram_kernel(self, steps: float, may_square: bool) -> Kernel:
        kernel = super().gram_kernel(steps, may_square)
        if kernel != self.gram or self.compiled_matrix is None or is_single(self.dtype):
            return kernel
        return self.compiled_matrix.gram_kernel

    @cached_property
    def compiled_matrix(self) -> CompiledMatrix | None:
        if not isinstance(self._base, SparseProducts):
            return None
        return self._base.compiled_less(self._long[:, 0], self._short[:, 0])

    def block_seconds(self, width: int) -> float:
        costs = self.resources.costs
        entries = width * sum(self.shape) * traffic(self.dtype)
        if INSTRUCTION_SET and isinstance(self._base, SparseProducts):
            return self._base.block_seconds(width) + costs.sparse_block_term * entries
        return (
            self._base.block_seconds(width)
            + 8 * costs.call
            + costs.step_entry * entries
        )

    def to_dense(self) -> Array:
        return (
            self._slabs().whole(self.dtype)
            if self.exact is None
            else self.exact.to_dense()
        )

    def dense_gram(self) -> Array:
        if self.exact is not None:
            return self.exact.dense_gram()
        if not self._squares_sparsely:
            return gram_of_slabs(self._slabs(), self.dtype, self.resources)
        gram = self._sparse_base.sparse_gram()
        if not self._is_wide:
            gram -= self._samples * np.outer(self._means.conj(), self._means)
            return gram
        # Centring the samples centres both sides of their Gram matrix.
        means = gram.mean(axis=1)
        gram -= np.add.outer(means, means.conj()) - means.mean().real
        return gram

    @property
    def dense_gram_seconds(self) -> float:
        if self.exact is not None:
            return self.exact.dense_gram_seconds
        base = self._sparse_base
        return (
            base.sparse_gram_seconds
            if self._squares_sparsely
            else base.slab_gram_seconds
        )

    @cached_property
    def norm_bound(self) -> float:
        return self.known_norm

    @property
    def frobenius_norm(self) -> float:
        return self.known_norm

    @property
    def _sparse_base(self) -> SparseProducts:
        assert isinstance(self._base, SparseProducts)
        return self._base

    @property
    def _squares_sparsely(self) -> bool:
        # Subtracting after squaring squares the loss, but is done in double precision.
        base = self._sparse_base
        is_accurate = EPS * self.loss**2 <= TOLERATED_LOSS * self.noise
        return is_accurate and base.sparse_gram_seconds < base.slab_gram_seconds

    def _slabs(self) -> Slabs:
        return self._sparse_base.slabs(self._means)

    def _corrected(self, image: Array, left: Array, right: Array, x: Array) -> Array:
        """Subtract ``left @ right^H @ x`` from the image, in place."""
        pool = self.resources.pool
        weights = cross(right, x.reshape(len(x), -1), pool)[0].astype(self.dtype)
        if x.ndim == 1:
            image -= left[:, 0] * weights
            return image

        def correct(rows: slice) -> None:
            image[rows] -= left[rows] * weights

        in_row_runs(correct, image, 1, pool)
        return image


class CenteredMatrixFreeProducts(MatrixFreeProducts):
    """A centred ``LinearOperator``, whose norm is known if its variances are."""

    def __init__(
        self, operator: Any, centering: Centering, resources: Resources
    ) -> None:
        super().__init__(operator, resources)
        self._centering = centering

    @property
    def frobenius_norm(self) -> float | None:
        is_known = np.isfinite(self._centering.spread).all()
        return self._centering.norm(self.scale) if is_known else None
