"""The engine's only way to A: a tall, well-scaled matrix that counts its products."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from .arrays import EPS, Array, random_block
from .foreign_products import PROBE_PRODUCTS, ForeignProducts, measure_noise
from .products import DenseProducts, Kernel, Products
from .remote_products import RemoteProducts
from .signals import Halt
from .sparse_products import SparseProducts, compressed, transposed
from .threads import Team

# Entries within this many powers of two of 1 can be squared twice and inverted
# without overflow, so such a matrix needs no scaled copy.
SAFE_EXPONENT = 40
# Single-precision arrays up to this size are copied to double precision, which
# lets squaring reach far smaller values. Larger ones are used as they are.
UPCAST_BYTES = 1 << 25


class Operator:
    """``scale * A``, or its transpose if A is wide (``flipped``)."""

    def __init__(self, source: Any, team: Team) -> None:
        self.team = team
        self.flipped = source.shape[0] < source.shape[1]
        self.single = source.dtype in (np.float32, np.complex64)
        self.products = 0
        self.budget = math.inf
        # Products that iterating leaves unspent, for measuring what it has found.
        self.reserve = 0
        self.scale = 1.0
        working = np.dtype(complex if source.dtype.kind == "c" else float)
        if sparse.issparse(source):
            self.backend: Products = self._from_sparse(source, working)
        elif isinstance(source, np.ndarray):
            self.backend = self._from_dense(source, working)
        else:
            self.backend = self._from_operator(source, working)
        self.rows, self.columns = self.backend.shape
        self.dtype = self.backend.dtype
        self.noise = self.backend.noise
        # Estimates of the largest singular value, from below and (likely) above.
        self.norm = 0.0
        self.norm_above = math.inf

    def forward(self, x: Array) -> Array:
        self.charge(x.size // self.columns, iterating=x.ndim == 1)
        return self.backend.forward(x)

    def adjoint(self, y: Array) -> Array:
        self.charge(y.size // self.rows, iterating=y.ndim == 1)
        return self.backend.adjoint(y)

    def gram(self, x: Array) -> Array:
        self.charge(2 * x.size // self.columns)
        return self.backend.gram(x)

    def gram_kernel(self, steps: float, may_square: bool) -> Kernel:
        """Return a fast ``x -> A^H A x`` for single vectors, which repeats its bits.

        With ``may_square`` it may use the Gram matrix, whose rounding error is
        relative to the squared norm however small ``A x`` is.
        """
        kernel = self.backend.gram_kernel(steps, may_square)

        def counted(x: Array) -> Array:
            self.charge(2)
            return kernel(x)

        return counted

    def charge(self, products: int, iterating: bool = True) -> None:
        self.require(products, iterating)
        self.products += products

    def require(self, products: int, iterating: bool = True) -> None:
        if self.products + products + iterating * self.reserve > self.budget:
            raise Halt(
                "the budget of products is spent. Raise max_products (maxiter in "
                "svds), or go on from here with partial_svd(..., start=error.estimate)"
            )

    def vectors_within(self, budget: int) -> int:
        """Return how many short vectors fit in so many bytes."""
        return budget // (self.columns * self.dtype.itemsize)

    def observe(self, value: float) -> None:
        """Note a number that is known not to exceed the norm."""
        self.norm = max(self.norm, value)

    def _from_sparse(self, source: Any, working: np.dtype[Any]) -> Products:
        if source.format == "coo":
            # Convert first: duplicates would be added up in a narrow type.
            entries = source.data.astype(working, copy=False), source.coords
            source = sparse.coo_array(entries, shape=source.shape)
        if source.format not in ("csr", "csc"):
            source = source.tocsc() if self.flipped else source.tocsr()
        count = source.indptr[-1]
        matrix = compressed(
            sparse.csr_array if source.format == "csr" else sparse.csc_array,
            source.shape,
            self._scaled(np.ascontiguousarray(source.data[:count], working)),
            np.ascontiguousarray(source.indices[:count]),
            source.indptr,
        )
        return SparseProducts(transposed(matrix) if self.flipped else matrix, self.team)

    def _from_dense(self, source: Array, working: np.dtype[Any]) -> Products:
        keep = self.single and source.nbytes > UPCAST_BYTES
        matrix = source if keep else source.astype(working, copy=False)
        if not (matrix.flags.forc and matrix.flags.aligned):
            matrix = matrix.copy()
        matrix = self._scaled(matrix)
        return DenseProducts(matrix.T if self.flipped else matrix, self.team)

    def _from_operator(self, source: Any, working: np.dtype[Any]) -> Products:
        its_dtype = source.dtype if self.single else working
        remote = hasattr(source, "gram_matmat")
        kind = RemoteProducts if remote else ForeignProducts
        backend = kind(source, its_dtype, self.team)
        x = random_block(np.random.default_rng(0), (backend.shape[1], 2), working)
        images = backend.forward(x)
        images = self._scaled(images)
        backend.scale = self.scale
        backend.noise = measure_noise(backend, x, images, self.single)
        self.products = PROBE_PRODUCTS
        return backend

    def _scaled(self, entries: Array) -> Array:
        """Set the scale from some entries, and return them scaled."""
        flat = entries.ravel(order="K")
        parts = flat.view(flat.real.dtype)
        largest = max(float(parts.max(initial=0)), -float(parts.min(initial=0)))
        if not math.isfinite(largest):
            raise ValueError(
                "A contains NaN or infinity. Replace those entries, "
                "for example with numpy.nan_to_num."
            )
        exponent = math.frexp(largest)[1]
        limits = np.finfo(parts.dtype)
        if abs(exponent) <= (SAFE_EXPONENT if limits.eps == EPS else SAFE_EXPONENT / 4):
            return entries
        self.scale = 2.0 ** -max(exponent, limits.minexp)
        return entries * self.scale
