"""The engine's only way to A: a tall, well-scaled matrix that counts its products."""

import numpy as np

from ..linalg.arrays import Array, Kernel, is_single
from .compiled import CompiledKernel
from .measurements import Measurements
from .products import Products


class Operator:
    """``scale * A``, or its transpose if A is wide."""

    def __init__(self, backend: Products, measured: Measurements | None = None) -> None:
        self.backend, self.measured = backend, measured or Measurements()
        self.rows, self.columns = backend.shape
        self.dtype, self.noise = backend.dtype, backend.noise
        resources = backend.resources
        self.pool, self.costs = resources.pool, resources.costs
        self.limits = resources.limits

    def in_single(self) -> "Operator | None":
        """Return this operator in single precision, if its entries are so."""
        backend = self.backend.in_single()
        return None if backend is None else Operator(backend, self.measured)

    def in_double(self) -> "Operator":
        backend = self.backend.in_double()
        return self if backend is self.backend else Operator(backend, self.measured)

    @property
    def products(self) -> int:
        return self.measured.products

    @property
    def norm(self) -> float:
        return self.measured.norm

    def observe(self, value: float) -> None:
        """Note a number that is known not to exceed the norm."""
        self.measured.norm = max(self.measured.norm, value)

    def forward(self, x: Array) -> Array:
        self.measured.products += x.size // self.columns
        return self.backend.forward(x)

    def adjoint(self, y: Array) -> Array:
        self.measured.products += y.size // self.rows
        return self.backend.adjoint(y)

    def gram(self, x: Array) -> Array:
        self.measured.products += 2 * x.size // self.columns
        return self.backend.gram(x)

    def gram_with_image(self, x: Array) -> tuple[Array, Array]:
        self.measured.products += 2 * x.size // self.columns
        return self.backend.gram_with_image(x)

    def paired(self, u: Array, v: Array, values: Array) -> tuple[Array, Array, Array]:
        self.measured.products += 2 * len(values)
        return self.backend.paired(u, v, values)

    def gram_kernel(self, steps: float, may_square: bool) -> Kernel:
        """Return a fast ``x -> A^H A x`` for single vectors, which repeats its bits."""
        kernel, measured = self.backend.gram_kernel(steps, may_square), self.measured
        if isinstance(kernel, CompiledKernel):
            return kernel.counted(measured, 2)

        def counted(x: Array) -> Array:
            measured.products += 2
            return kernel(x)

        return counted

    def augmented_kernel(self, products: int) -> Kernel:
        """Return ``[0, A; A^H, 0]`` for vectors with so many nonzero halves."""
        matrix, rows = self.backend.compiled_matrix, self.rows
        if matrix is not None and not is_single(self.dtype):
            return matrix.augmented_kernel.counted(self.measured, products)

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
