"""The engine's only way to A: a tall, well-scaled matrix that counts its products."""

from dataclasses import dataclass

import numpy as np

from ..linalg.arrays import Array, Kernel, is_single
from ..linalg.tridiagonal import Tridiagonal
from .compiled import CompiledKernel
from .counters import Counters
from .products import Products


@dataclass
class Norm:
    """What is known of the largest singular value."""

    # A bound from below, which only grows.
    bound: float = 0.0
    # The longest Lanczos run that has estimated it.
    run: Tridiagonal | None = None


class Operator:
    """``scale * A``, or its transpose if A is wide."""

    def __init__(
        self,
        backend: Products,
        norm: Norm | None = None,
        counters: Counters | None = None,
    ) -> None:
        self.backend, self.known_norm = backend, norm or Norm()
        self.counters = counters or Counters()
        self.rows, self.columns = backend.shape
        self.dtype, self.noise = backend.dtype, backend.noise
        resources = backend.resources
        self.pool, self.costs = resources.pool, resources.costs
        self.limits = resources.limits

    def in_single(self) -> "Operator | None":
        """Return this operator in single precision, if its entries are so."""
        backend = self.backend.in_single()
        return None if backend is None else self._with(backend)

    def in_double(self) -> "Operator":
        backend = self.backend.in_double()
        return self if backend is self.backend else self._with(backend)

    def _with(self, backend: Products) -> "Operator":
        return Operator(backend, self.known_norm, self.counters)

    @property
    def products(self) -> int:
        return self.counters.products

    @property
    def norm(self) -> float:
        return self.known_norm.bound

    @property
    def square_rounding(self) -> float:
        """The error of ``A^H A x`` for a unit vector."""
        return self.noise * self.norm**2

    def observe(self, value: float) -> None:
        """Note a number that is known not to exceed the norm."""
        self.known_norm.bound = max(self.known_norm.bound, value)

    def forward(self, x: Array) -> Array:
        self.counters.products += x.size // self.columns
        return self.backend.forward(x)

    def adjoint(self, y: Array) -> Array:
        self.counters.products += y.size // self.rows
        return self.backend.adjoint(y)

    def gram(self, x: Array) -> Array:
        self.counters.products += 2 * x.size // self.columns
        return self.backend.gram(x)

    def gram_with_image(self, x: Array) -> tuple[Array, Array]:
        self.counters.products += 2 * x.size // self.columns
        return self.backend.gram_with_image(x)

    def paired(self, u: Array, v: Array, values: Array) -> tuple[Array, Array, Array]:
        self.counters.products += 2 * len(values)
        return self.backend.paired(u, v, values)

    def gram_kernel(self, steps: float, may_square: bool) -> Kernel:
        """Return a fast ``x -> A^H A x`` for single vectors, which repeats its bits."""
        kernel, counters = self.backend.gram_kernel(steps, may_square), self.counters
        if isinstance(kernel, CompiledKernel):
            return kernel.counted(counters, 2)

        def counted(x: Array) -> Array:
            counters.products += 2
            return kernel(x)

        return counted

    def augmented_kernel(self, products: int) -> Kernel:
        """Return ``[0, A; A^H, 0]`` for vectors with so many nonzero halves."""
        matrix, rows = self.backend.compiled_matrix, self.rows
        if matrix is not None and not is_single(self.dtype):
            return matrix.augmented_kernel.counted(self.counters, products)

        def multiply(x: Array) -> Array:
            image = np.zeros_like(x)
            if x[rows:].any():
                image[:rows] = self.forward(x[rows:])
            if x[:rows].any():
                image[rows:] = self.adjoint(x[:rows])
            return image

        return multiply

    @property
    def step_seconds(self) -> float:
        """The cost of one Lanczos step on ``A^H A``."""
        return self.backend.step_seconds

    def vectors_within(self, budget: float) -> int:
        """Return how many short vectors fit in so many bytes."""
        return int(budget // (self.columns * self.dtype.itemsize))
