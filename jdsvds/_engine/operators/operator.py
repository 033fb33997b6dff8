"""The engine's only way to A: a tall, well-scaled matrix that counts its products."""

from dataclasses import dataclass

from ..linalg.arrays import Array, Kernel
from .products import Products


@dataclass
class Measurements:
    """What a call has learned of its matrix, in whichever precision."""

    products: int = 0
    solves: int = 0
    # An estimate of the largest singular value, from below.
    norm: float = 0.0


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

    def gram_kernel(self, steps: float, may_square: bool) -> Kernel:
        """Return a fast ``x -> A^H A x`` for single vectors, which repeats its bits."""
        kernel, measured = self.backend.gram_kernel(steps, may_square), self.measured

        def counted(x: Array) -> Array:
            measured.products += 2
            return kernel(x)

        return counted

    @property
    def step_seconds(self) -> float:
        """The cost of one Lanczos step on ``A^H A``."""
        return self.backend.gram_seconds + self.costs.step(self.columns)

    def vectors_within(self, budget: float) -> int:
        """Return how many short vectors fit in so many bytes."""
        return int(budget // (self.columns * self.dtype.itemsize))
