"""What the engine needs of a matrix. Each kind of input implements `Products`."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from ..._core import INSTRUCTION_SET
from ..linalg.arrays import EPS, Array, Kernel, column_dots
from ..linalg.reduction import Reduction
from ..resources import Resources
from . import compiled, compressed
from .compiled import CompiledMatrix

# Compressing an entry of an array takes as long as this many sparse multiplications.
COMPRESSING_TERMS = 3

# What a residual is allowed beside the typical error of one product.
NOISE_HEADROOM = 20

# Sparse products are fastest for multiples of so many columns.
PAIRED_GROUP = 8


def squared_lengths(images: Array, u: Array, values: Array) -> Array:
    """Return those of ``images - u * values``, made in place, and of u."""
    images -= u * values
    return np.array([column_dots(images, images), column_dots(u, u)])


class Products(ABC):
    """Products with a tall matrix, for a vector or a block of columns in any layout.

    Arguments have ``dtype`` and are never changed. Results are new arrays of ``dtype``.
    """

    resources: Resources
    shape: tuple[int, int]
    # Double precision, except in what `in_single` returns.
    dtype: np.dtype[Any]
    # The power of two by which the caller's matrix has been multiplied.
    scale: float = 1.0
    # The error of a product with a unit vector, relative to the norm.
    noise: float = EPS
    # Residuals cannot be relied on to come closer than this to the noise.
    headroom: float = NOISE_HEADROOM
    # The cost of ``A^H A x`` for one vector.
    gram_seconds: float
    # Whether the entries can be read, so that no products go into a dense copy.
    has_entries: bool = False
    # Whether products run the caller's code, at a price that nobody knows.
    is_opaque: bool = False
    # Whether a block costs less than its columns do one by one.
    has_blocks: bool = True
    # Whether the matrix must stay where it is, and a block costs what a vector does.
    is_remote: bool = False
    # Whether `gram_kernel` has ever multiplied by the Gram matrix.
    has_squared: bool = False
    # The dense Gram matrix, once it has been reduced.
    reduction: Reduction | None = None
    # A few bytes that change with any entry; they go into the seed.
    fingerprint: bytes = b""

    @abstractmethod
    def forward(self, x: Array) -> Array: ...

    @abstractmethod
    def adjoint(self, y: Array) -> Array: ...

    def gram(self, x: Array) -> Array:
        return self.adjoint(self.forward(x))

    def gram_with_image(self, x: Array) -> tuple[Array, Array]:
        """Return ``A^H A x`` and ``A x``."""
        image = self.forward(x)
        return self.adjoint(image), image

    def paired(self, u: Array, v: Array, values: Array) -> tuple[Array, Array, Array]:
        """Return ``A^H u``, and the squared lengths of ``A v - u * values`` and of u.

        The columns of u may be in single precision.
        """
        u = u.astype(self.dtype, copy=False)
        misses, squares = squared_lengths(self.forward(v), u, values)
        return self.adjoint(u), misses, squares

    @property
    def paired_columns(self) -> int | None:
        """How many columns `paired` should take at once, if not all."""
        if self.is_remote:
            return None
        fitting = self.resources.limits.upcast // (self.shape[0] * self.dtype.itemsize)
        return PAIRED_GROUP * max(int(fitting) // PAIRED_GROUP, 1)

    def in_single(self) -> "Products | None":
        """Return the same products in single precision, if the entries are so."""
        return None

    def in_double(self) -> "Products":
        """Return the products that can measure what these have found."""
        return self

    def block_seconds(self, width: int) -> float:
        """Return the cost of ``A^H A X`` for a block of this many columns."""
        return width * self.gram_seconds

    def recurrence_seconds(self, width: int) -> float:
        """Return the cost of a Chebyshev step on such a block."""
        matrix, costs = self.compiled_matrix, self.resources.costs
        if matrix is not None and matrix.takes_recurrence:
            return costs.fused_share * self.block_seconds(width)
        return self.block_seconds(width) + costs.step(width * self.shape[1])

    def gram_kernel(self, steps: float, may_square: bool) -> Kernel:
        """Return the fastest way to apply ``A^H A`` to about ``steps`` single vectors.

        With ``may_square`` it may use the Gram matrix, whose rounding error is
        relative to the squared norm however small ``A x`` is.
        """
        return self.gram

    @cached_property
    def step_seconds(self) -> float:
        """The cost of one Lanczos step with that kernel."""
        return self.gram_seconds + self.resources.costs.step(self.shape[1])

    @property
    def compiled_matrix(self) -> CompiledMatrix | None:
        """The matrix inside the compiled core, if it can be there."""
        return None

    def to_dense(self) -> Array:
        return self.forward(np.eye(self.shape[1], dtype=self.dtype))

    def dense_gram(self) -> Array:
        """Return ``A^H A`` as a new array, summed in double precision."""
        return self.gram(np.eye(self.shape[1], dtype=self.dtype))

    @property
    def dense_gram_seconds(self) -> float:
        return self.block_seconds(self.shape[1])

    @property
    def stored_entries(self) -> float:
        """The entries that `to_sparse` would read; infinite if it cannot."""
        return math.inf

    def to_sparse(self) -> Any:
        """Return the matrix as CSR or CSC in double precision, not to be changed."""
        raise NotImplementedError

    @cached_property
    def row_lengths(self) -> Array:
        """The entries in each row of `to_sparse`."""
        return np.asarray(np.diff(self.to_sparse().tocsr().indptr))

    @cached_property
    def gram_terms(self) -> float:
        """The multiplications in forming `gram_matrix`."""
        return float(np.square(self.row_lengths, dtype=float).sum())

    @cached_property
    def gram_matrix(self) -> Any:
        """``A^H A`` as a sparse matrix in double precision."""
        if self.gram_matrix_seconds < self.resources.costs.gram_term * self.gram_terms:
            return compressed.from_dense(self.dense_gram())
        is_indexable = self.gram_terms + self.shape[0] < np.iinfo(np.int32).max
        if INSTRUCTION_SET and is_indexable:
            return compiled.gram_product(self.to_sparse(), self.resources.pool)
        return compressed.gram_product(self.to_sparse())

    @cached_property
    def gram_matrix_seconds(self) -> float:
        """The cost of `gram_matrix`, by sparse products or from `dense_gram`."""
        costs, entries = self.resources.costs, self.shape[1] ** 2
        by_terms = costs.gram_term * self.gram_terms
        fits = entries * self.dtype.itemsize <= self.resources.limits.copy
        compressing = COMPRESSING_TERMS * costs.sparse_term * entries
        if self.noise > EPS or not fits or by_terms <= compressing:
            return by_terms
        return min(by_terms, self.dense_gram_seconds + compressing)

    @cached_property
    def norm_bound(self) -> float:
        """An upper bound on the largest singular value."""
        return math.inf

    @property
    def one_norm(self) -> float | None:
        return None

    @property
    def frobenius_norm(self) -> float | None:
        return None
