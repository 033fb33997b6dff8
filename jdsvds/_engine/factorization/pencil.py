"""The forms of a weighted matrix, which are dense but equivalent to sparse pencils.

With ``B = C_l A C_r^-1``, ``L = C_l^H C_l`` and ``R = C_r^H C_r``, the Gram form
``B^H B - shift I`` is congruent to ``A^H L A - shift R``, and the augmented one to
``[-upper L, L A; A^H L, -lower R]``. Congruence keeps the inertia.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..linalg.arrays import EPS, Array, Kernel, length, random_block
from ..operators.operator import Operator
from ..operators.probes import PROBE_SEED
from ..operators.weighted import Weight, WeightedProducts
from ..problem import ROUNDINGS
from .factors import Factors
from .matrices import Form, Matrices

# Steps of the power method that give a norm well enough for a bound on rounding.
POWER_STEPS = 8


def matrices_of(operator: Operator) -> Matrices:
    backend = operator.backend
    is_weighted = isinstance(backend, WeightedProducts)
    return (Pencil if is_weighted else Matrices)(operator)


class Pencil(Matrices):
    """Each form has the weights where that of a plain matrix has the identity."""

    def __init__(self, operator: Operator) -> None:
        super().__init__(operator)
        backend = operator.backend
        assert isinstance(backend, WeightedProducts)
        self._long, self._short = backend.long, backend.short
        self._is_wide = backend.is_wide

    @cached_property
    def hermitian_form(self) -> Form:
        # The Gram matrix of a wide one holds the inverse of the right weight.
        return "augmented" if self._is_wide and self._long else super().hermitian_form

    def splits_at(self, target: float, least_pivot: float = 0.0) -> bool:
        return False

    def shifted_gram(self, shift: float) -> Any:
        return self._gram - shift * self._weights[1]

    @property
    def column_lengths(self) -> None:
        return None

    def augmented(self, upper: float, lower: float) -> Any:
        long, short = self._weights
        return self._bordered - sparse.block_diag([upper * long, lower * short], "csr")

    def rounding_norm(self, form: Form) -> float:
        own, left, long_inverse, short_inverse = self._norms
        if form == "square" or (form == "gram" and not self._is_wide):
            size = own * math.sqrt(left * short_inverse)
        else:
            size = own * left * math.sqrt(long_inverse * short_inverse)
        return max(size, self._operator.norm)

    def for_operator(self, factors: Factors, form: Form) -> Factors:
        long, short, rows = self._long, self._short, self._operator.rows
        if form == "square":
            factors = super().for_operator(factors, form)
            return Equivalent(factors, short, long, rows, False, math.inf, math.inf)
        size, (*_, long_inverse, short_inverse) = self.rounding_norm(form), self._norms
        if form == "gram":
            return Equivalent(factors, short, long, 0, True, short_inverse, size**2)
        inverse = max(long_inverse, short_inverse)
        return Equivalent(factors, short, long, rows, True, inverse, size)

    @cached_property
    def _weights(self) -> list[Any]:
        return [
            sparse.csr_array(
                weight.root.matrix if weight.root else sparse.eye_array(size)
            )
            for weight, size in zip(
                (self._long, self._short), self.own.shape, strict=True
            )
        ]

    @cached_property
    def _coupling(self) -> Any:
        long, short = self._weights
        return self.own @ short if self._is_wide else long @ self.own

    @cached_property
    def _gram(self) -> Any:
        first = self._coupling if self._is_wide else self.own
        gram = first.T.tocsr().conj(copy=False) @ self._coupling
        gram.sort_indices()
        return gram

    @property
    def _gram_pattern(self) -> Any:
        return (abs(self._gram) + abs(self._weights[1])).astype(self.own.dtype)

    @cached_property
    def _gram_terms(self) -> float:
        lengths = np.diff(self._coupling.indptr).astype(float)
        return float(lengths @ (lengths if self._is_wide else np.diff(self.own.indptr)))

    @property
    def _forming_seconds(self) -> float:
        return self._operator.costs.sparse_term * self._gram_terms

    @cached_property
    def _norms(self) -> tuple[float, float, float, float]:
        """Those of A, of the caller's left weight, and of both weights' inverses."""
        own, long, short = self.own, self._long, self._short
        rows, columns = own.shape
        left = self._weights[self._is_wide]
        largest = partial(_largest_eigenvalue, dtype=own.dtype)
        return (
            math.sqrt(largest(lambda x: (own.T @ (own @ x).conj()).conj(), columns)),
            largest(left.dot, left.shape[0]),
            largest(lambda x: long.solve(long.solve_adjoint(x)), rows),
            largest(lambda x: short.solve(short.solve_adjoint(x)), columns),
        )


def _largest_eigenvalue(multiply: Kernel, size: int, dtype: np.dtype[Any]) -> float:
    x = random_block(np.random.default_rng(PROBE_SEED), size, dtype)
    for _ in range(POWER_STEPS):
        x = multiply(x / (length(x) or 1.0))
    return length(x)


class Equivalent(Factors):
    """Factors of a sparse S that solve with ``C^-H S C^-1`` or ``long S short^-1``.

    In the first, Hermitian case, C has the long factor for so many ``rows`` and the
    short one for the rest. It magnifies an error in S by ``magnification``, and S
    was formed with rounding errors relative to ``size``.
    """

    def __init__(
        self,
        inner: Factors,
        short: Weight,
        long: Weight,
        rows: int,
        is_hermitian: bool,
        magnification: float,
        size: float,
    ) -> None:
        self._inner, self._magnification, self._size = inner, magnification, size

        def by_blocks(method: Callable[[Weight, Array], Array]) -> Kernel:
            if not rows:
                return partial(method, short)
            return lambda x: np.concatenate(
                [method(long, x[:rows]), method(short, x[rows:])]
            )

        kernels: tuple[Kernel, ...]
        if is_hermitian:
            into, back = by_blocks(Weight.adjoint_times), by_blocks(Weight.times)
            kernels = into, back, into, back
            first, last = by_blocks(Weight.solve), by_blocks(Weight.solve_adjoint)
        else:
            kernels = long.solve, short.times, short.adjoint_times, long.solve_adjoint
            first, last = short.solve, long.times
        self._into, self._back, self._adjoint_into, self._adjoint_back = kernels
        matrix = inner.matrix
        self.matrix = LinearOperator(
            matrix.shape, lambda x: last(matrix @ first(x)), dtype=matrix.dtype
        )

    def solve(self, b: Array) -> Array:
        return self._back(self._inner.solve(self._into(b)))

    def solve_adjoint(self, b: Array) -> Array:
        return self._adjoint_back(self._inner.solve_adjoint(self._adjoint_into(b)))

    def refined_solve(self, b: Array) -> Array:
        return self._back(self._inner.refined_solve(self._into(b)))

    def inertia(self) -> tuple[int, float]:
        negative, error = self._inner.inertia()
        return negative, error * self._magnification + ROUNDINGS * EPS * self._size
