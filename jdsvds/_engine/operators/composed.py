"""SciPy's sums, products and scalings of matrices, multiplied by our own kernels.

They remain operators: nothing here is ever factorised.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..linalg.arrays import Array, Kernel, in_double, in_parts
from ..resources import Resources
from .compiled import CompiledMatrix
from .compressed import check_indices
from .dense import dense_products
from .matrix_free import MATRIX_KINDS, scipys_kind
from .probes import ProbedProducts
from .products import Products
from .sparse import sparse_products


class _Map(NamedTuple):
    """A linear map and its adjoint. Each gives a new array."""

    forward: Kernel
    adjoint: Kernel

    @property
    def H(self) -> "_Map":
        return _Map(self.adjoint, self.forward)

    @property
    def T(self) -> "_Map":
        return _Map(*(partial(_conjugated, kernel) for kernel in self.H))


def matrices_in(operator: Any) -> list[Any] | None:
    """Return the matrices that make up an operator, or None if it has other parts."""
    kind = scipys_kind(operator)
    if kind is None or kind == "_CustomLinearOperator":
        return None
    if kind in MATRIX_KINDS:
        matrix = operator.A
        is_plain = type(matrix) is np.ndarray or sparse.issparse(matrix)
        return [matrix] if is_plain and all(matrix.shape) else None
    parts = [matrices_in(part) for part in operator.args if not np.isscalar(part)]
    return None if None in parts else [x for part in parts for x in part or ()]


class ComposedProducts(ProbedProducts):
    """An operator of known matrices, or its transpose if it is wide.

    Terms may cancel, so the noise is measured by probes.
    """

    _alone: Products | None = None

    def __init__(
        self, operator: Any, matrices: list[Any], resources: Resources
    ) -> None:
        self.resources = resources
        self.shape = int(max(operator.shape)), int(min(operator.shape))
        distinct = {id(matrix): matrix for matrix in matrices}
        parts = {key: _products(x, resources) for key, x in distinct.items()}
        self._parts = [parts[id(matrix)] for matrix in matrices]
        whole = _map(operator, lambda x: _leaf(x, parts[id(x)]))
        self._map = whole.T if operator.shape[0] < operator.shape[1] else whole
        self.dtype, self.gram_seconds = in_double(operator.dtype), self.block_seconds(1)
        self.probe(single=False)
        # The products of the one matrix, if the operator merely wraps that.
        is_bare = scipys_kind(operator) in MATRIX_KINDS
        if is_bare and self._parts[0].scale == self.scale:
            self._alone = self._parts[0]

    def in_single(self) -> Products | None:
        # Terms could cancel beyond its reach, so only a bare matrix has a twin.
        return self._alone and self._alone.in_single()

    def forward(self, x: Array) -> Array:
        return self._multiply(self._map.forward, x)

    def adjoint(self, y: Array) -> Array:
        return self._multiply(self._map.adjoint, y)

    def gram(self, x: Array) -> Array:
        return super().gram(x) if self._alone is None else self._alone.gram(x)

    def gram_kernel(self, steps: float, may_square: bool) -> Kernel:
        return (
            self.gram if self._alone is None else self._alone.gram_kernel(steps, False)
        )

    @property
    def compiled_matrix(self) -> CompiledMatrix | None:
        return None if self._alone is None else self._alone.compiled_matrix

    def block_seconds(self, width: int) -> float:
        return sum(part.block_seconds(width) for part in self._parts)

    def _multiply(self, kernel: Kernel, x: Array) -> Array:
        # A product of finite matrices may overflow, which the check then names.
        with np.errstate(over="ignore", invalid="ignore"):
            return self.checked(kernel(x).astype(self.dtype, copy=False), x)


def _products(matrix: Any, resources: Resources) -> Products:
    check_indices(matrix, "A matrix in `A`")
    return (sparse_products if sparse.issparse(matrix) else dense_products)(
        matrix, resources
    )


def _leaf(matrix: Any, products: Products) -> _Map:
    """Undo the scale and the transposition of a matrix's products."""

    def multiply(kernel: Kernel, x: Array) -> Array:
        image = in_parts(kernel, products.dtype, x)
        return image if products.scale == 1 else image / products.scale

    kernels = products.forward, products.adjoint
    tall = _Map(*(partial(multiply, kernel) for kernel in kernels))
    return tall.T if matrix.shape[0] < matrix.shape[1] else tall


def _map(operator: Any, leaf: Callable[[Any], _Map]) -> _Map:
    kind, parts = scipys_kind(operator), operator.args
    if kind in MATRIX_KINDS:
        return leaf(operator.A)
    first = _map(parts[0], leaf)
    if kind == "_AdjointLinearOperator":
        return first.H
    if kind == "_TransposedLinearOperator":
        return first.T
    if kind == "_ScaledLinearOperator":
        # A Python number leaves the precision as it is.
        factor = np.asarray(parts[1]).item()
        return _Map(
            lambda x: factor * first.forward(x),
            lambda y: factor.conjugate() * first.adjoint(y),
        )
    second = _map(parts[1], leaf)
    if kind == "_SumLinearOperator":
        return _Map(
            lambda x: first.forward(x) + second.forward(x),
            lambda y: first.adjoint(y) + second.adjoint(y),
        )
    return _Map(
        lambda x: first.forward(second.forward(x)),
        lambda y: second.adjoint(first.adjoint(y)),
    )


def _conjugated(kernel: Kernel, x: Array) -> Array:
    return kernel(x.conj()).conj()
