"""What the engine needs of a matrix, and the two forms that need no more than that."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import linalg

from .arrays import EPS, Array
from .memory import COPY_BUDGET
from .threads import Team

Kernel: TypeAlias = Callable[[Array], Array]

# Every cost in the engine is in seconds on a nominal machine. Only their ratios
# matter, and no clock is read, so that a seeded call is reproducible.
CALL_SECONDS = 5e-6
DENSE_ENTRY_SECONDS = 2e-10
GEMM_TERM_SECONDS = 3e-11
# From this many entries on, a dense product gains from threaded BLAS.
THREADED_ENTRIES = 1 << 19


class Products(ABC):
    """Products with a tall matrix, for a vector or a block of columns.

    The result is always a new array in double precision.
    """

    shape: tuple[int, int]
    dtype: np.dtype[Any]
    # The cost of one product with the Gram operator.
    gram_seconds: float
    # The error of a product with a unit vector, relative to the norm.
    noise: float = EPS
    # The entries, where they are known.
    matrix: Any = None
    # Whether a block costs about as much as one vector.
    prefers_blocks: bool = False
    # The longest run prepared for: what has been set up once costs nothing more.
    _most_steps: float = 0

    @abstractmethod
    def forward(self, x: Array) -> Array: ...

    @abstractmethod
    def adjoint(self, y: Array) -> Array: ...

    def gram(self, x: Array) -> Array:
        return self.adjoint(self.forward(x))

    def gram_kernel(self, steps: float, may_square: bool) -> Kernel:
        """Return the fastest way to apply ``A^H A`` about ``steps`` times."""
        return self.gram

    def seconds_for(self, steps: float) -> float:
        """Return the cost of so many Gram products, set-up included."""
        return steps * self.gram_seconds

    def to_dense(self) -> Array:
        return self.forward(np.eye(self.shape[1], dtype=self.dtype))

    @cached_property
    def gram_matrix(self) -> Any:
        return self.gram(np.eye(self.shape[1], dtype=self.dtype))

    @property
    def one_norm(self) -> float | None:
        return None

    @cached_property
    def norm_bound(self) -> float:
        """An upper bound on the largest singular value."""
        return math.inf


class DenseProducts(Products):
    """A NumPy array. One in single precision is multiplied in single precision."""

    def __init__(self, matrix: Array, team: Team) -> None:
        self.matrix, self._team = matrix, team
        self.shape = matrix.shape[0], matrix.shape[1]
        self.dtype = np.result_type(matrix.dtype, np.float64)
        self.noise = float(np.finfo(matrix.dtype).eps)
        self.gram_seconds = CALL_SECONDS + 2 * DENSE_ENTRY_SECONDS * matrix.size

    def forward(self, x: Array) -> Array:
        return self._multiply(self.matrix, x)

    def adjoint(self, y: Array) -> Array:
        return self._multiply(self.matrix.T, y.conj()).conj()

    def gram_kernel(self, steps: float, may_square: bool) -> Kernel:
        steps = self._most_steps = max(steps, self._most_steps)
        if not (may_square and self.seconds_for(steps) < steps * self.gram_seconds):
            return self.gram
        gram = np.asfortranarray(self.gram_matrix.T).astype(self.dtype, copy=False)
        name = "hemv" if self.dtype.kind == "c" else "symv"
        (multiply,) = linalg.get_blas_funcs((name,), (gram,))
        return lambda x: np.asarray(multiply(1.0, gram, x.conj())).conj()

    def seconds_for(self, steps: float) -> float:
        columns, direct = self.shape[1], steps * self.gram_seconds
        if columns**2 * self.dtype.itemsize > COPY_BUDGET:
            return direct
        forming = GEMM_TERM_SECONDS * self.matrix.size * columns / 2
        return min(
            direct,
            forming + steps * (CALL_SECONDS + DENSE_ENTRY_SECONDS * columns**2 / 2),
        )

    def to_dense(self) -> Array:
        return np.asarray(self.matrix, self.dtype)

    @cached_property
    def gram_matrix(self) -> Array:
        return self._matmul(self.matrix.conj().T, self.matrix)

    @cached_property
    def norm_bound(self) -> float:
        return float(np.linalg.norm(self.matrix))

    @property
    def one_norm(self) -> float:
        return float(np.linalg.norm(self.matrix, 1))

    def _multiply(self, matrix: Array, x: Array) -> Array:
        image = self._matmul(matrix, x.astype(matrix.dtype, copy=False))
        return image.astype(self.dtype, copy=False)

    def _matmul(self, left: Array, right: Array) -> Array:
        if left.size < THREADED_ENTRIES:
            return np.asarray(left @ right)
        return np.asarray(self._team.with_blas(np.matmul, left, right))
