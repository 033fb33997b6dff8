"""Products with ``C_l A C_r^-1``, whose plain SVD is that of A in weighted norms.

The weights are ``C_l^H C_l`` and ``C_r^H C_r``. See Van Loan, SIAM J. Numer. Anal. 13,
1976.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..linalg.arrays import Array, Kernel, in_double, in_parts
from ..resources import Resources
from .build import products_for
from .compressed import in_double_rows
from .probes import ProbedProducts
from .products import Products


class Root(ABC):
    """A factor C of a positive definite ``matrix = C^H C`` with a unit diagonal."""

    matrix: Any
    # The cost of one product or solve with C.
    seconds: float

    @abstractmethod
    def times(self, x: Array) -> Array: ...

    @abstractmethod
    def adjoint_times(self, x: Array) -> Array: ...

    @abstractmethod
    def solve(self, b: Array) -> Array: ...

    @abstractmethod
    def solve_adjoint(self, b: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class Weight:
    """The factor ``C = root @ diag(scaling)`` of a weight; None is the identity.

    Without its diagonal a mass matrix is well conditioned, however graded the mesh
    (Wathen, IMA J. Numer. Anal. 7, 1987). A result may be the argument itself.
    """

    scaling: Array | None = None
    root: Root | None = None

    def __bool__(self) -> bool:
        return self.scaling is not None or self.root is not None

    def times(self, x: Array) -> Array:
        return self._by_root("times", self._scaled(x, np.multiply))

    def adjoint_times(self, x: Array) -> Array:
        return self._scaled(self._by_root("adjoint_times", x), np.multiply)

    def solve(self, b: Array) -> Array:
        return self._scaled(self._by_root("solve", b), np.divide)

    def solve_adjoint(self, b: Array) -> Array:
        return self._by_root("solve_adjoint", self._scaled(b, np.divide))

    def squared(self, x: Array) -> Array:
        """Return ``C^H C x``, from the weight itself, which is sparser than C."""
        x = self._scaled(x, np.multiply)
        return self._scaled(self.root.matrix @ x if self.root else x, np.multiply)

    def _scaled(self, x: Array, operation: np.ufunc) -> Array:
        return x if self.scaling is None else operation(x.T, self.scaling).T

    def _by_root(self, method: str, x: Array) -> Array:
        if self.root is None or not x.size:
            return x
        return in_parts(getattr(self.root, method), self.root.matrix.dtype, x)


def weighted_products(
    source: Any, long: Weight, short: Weight, resources: Resources
) -> Products:
    """Return the products for the weights of the long and the short side.

    Those of a wide matrix are conjugated, since the engine sees its transpose.
    """
    is_wide = source.shape[0] < source.shape[1]
    left, right = (short, long) if is_wide else (long, short)
    if (long or short) and (
        scaled := _scaled(source, left, right, resources)
    ) is not None:
        source, long, short = scaled, Weight(None, long.root), Weight(None, short.root)
    base = products_for(source, resources)
    return WeightedProducts(base, long, short, is_wide) if long or short else base


def _scaled(source: Any, left: Weight, right: Weight, resources: Resources) -> Any:
    """Return a copy with the diagonals worked in, or None if there can be none."""
    rows, columns = (
        np.ones(size) if weight.scaling is None else weight.scaling
        for weight, size in zip((left, right), source.shape, strict=True)
    )
    dtype = in_double(source.dtype)
    if sparse.issparse(source):
        matrix = in_double_rows(source)
        matrix.data *= np.repeat(rows, np.diff(matrix.indptr)) / columns[matrix.indices]
        return matrix
    size = math.prod(source.shape) * dtype.itemsize
    if not isinstance(source, np.ndarray) or size > resources.limits.copy:
        return None
    matrix = np.multiply(source, rows[:, None], dtype=dtype)
    return np.divide(matrix, columns, out=matrix)


class WeightedProducts(ProbedProducts):
    """``long A short^-1``, or for the transpose of a wide A ``long^-H A short^H``.

    Ill-conditioned weights add to the rounding, so that is measured by probes.
    """

    def __init__(
        self, base: Products, long: Weight, short: Weight, is_wide: bool
    ) -> None:
        self.base, self.long, self.short, self.is_wide = base, long, short, is_wide
        self.resources, self.shape = base.resources, base.shape
        self.has_entries, self.is_remote = base.has_entries, base.is_remote
        self.is_opaque, self.has_blocks = base.is_opaque, base.has_blocks
        self._roots = [weight.root for weight in (long, short) if weight.root]
        self.dtype = np.result_type(base.dtype, *(x.matrix.dtype for x in self._roots))
        kernels: tuple[Kernel, Kernel, Kernel, Kernel] = (
            (long.solve_adjoint, long.solve, short.adjoint_times, short.times)
            if is_wide
            else (long.times, long.adjoint_times, short.solve, short.solve_adjoint)
        )
        self._outer, self._outer_adjoint, self._inner, self._inner_adjoint = kernels
        self.gram_seconds = self.block_seconds(1)
        self.probe(single=False)
        self.noise = max(self.noise, base.noise)
        self.fingerprint += base.fingerprint

    @property
    def factor(self) -> float:
        """What turns the scale of the base into ours."""
        return self.scale / self.base.scale

    def forward(self, x: Array) -> Array:
        return self._outer(self._by_base(self.base.forward, self._inner(x)))

    def adjoint(self, y: Array) -> Array:
        image = self._by_base(self.base.adjoint, self._outer_adjoint(y))
        return self._inner_adjoint(image)

    def gram(self, x: Array) -> Array:
        if self.is_wide:
            return super().gram(x)
        image = self.long.squared(self._by_base(self.base.forward, self._inner(x)))
        return self._inner_adjoint(self._by_base(self.base.adjoint, image))

    def block_seconds(self, width: int) -> float:
        costs = self.resources.costs
        each = costs.step(sum(self.shape)) + 2 * sum(x.seconds for x in self._roots)
        return self.base.block_seconds(width) + width * each

    @property
    def stored_entries(self) -> float:
        if self.long.scaling is not None or self.short.scaling is not None:
            return math.inf
        return float(self.base.stored_entries + sum(x.matrix.size for x in self._roots))

    def to_sparse(self) -> Any:
        """Return the matrix between the two factors."""
        return self.base.to_sparse().astype(self.dtype) * self.factor

    def _by_base(self, multiply: Kernel, x: Array) -> Array:
        image = in_parts(multiply, self.base.dtype, x)
        image *= self.factor
        return image
