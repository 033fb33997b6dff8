"""Solvers for ``(A^H A - shift I) x = b``, one per matrix that can be factorised."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._core import compiled
from ..linalg.arrays import EPS, Array, Kernel, aligned
from ..linalg.orthogonalization import project_out
from ..operators.compiled import CompiledKernel
from ..operators.operator import Operator
from ..problem import ROUNDINGS
from .factors import Factors, SplitFactors


@dataclass(frozen=True)
class Count:
    """How many singular values lie below a point, if none is within ``error`` of it."""

    point: float
    below: int
    error: float


@dataclass(frozen=True, kw_only=True)
class ShiftedSolver(ABC):
    """Solves for a vector or a block, with a bound on what they get wrong."""

    operator: Operator
    shift: float
    # The backward error of a solve, in the matrix that was factorised.
    error: float
    factor_seconds: float
    solve_seconds: float

    @property
    def products(self) -> int:
        """Those that a solve takes for each vector."""
        return 0

    def solve(self, b: Array, left_locked: Sequence[Array] = ()) -> Array:
        self.operator.counters.solves += b.size // len(b)
        return self._solve(b, left_locked)[0]

    def solve_with_image(
        self, b: Array, left_locked: Sequence[Array] = ()
    ) -> tuple[Array, Array | None]:
        """Return x, and ``A x`` if the solve's is more accurate than a product's."""
        self.operator.counters.solves += b.size // len(b)
        return self._solve(b, left_locked)

    def kernel(self, left_locked: Sequence[Array]) -> Kernel:
        """Return `solve` for a run's single vectors: inside the core, if it can be."""
        operator = self.operator
        if (inverse := self._compiled(left_locked)) is None:
            return lambda x: self.solve(x, left_locked)
        return CompiledKernel(
            inverse, operator.pool, operator.counters, self.products, 1
        )

    def _compiled(self, left_locked: Sequence[Array]) -> "compiled.Hermitian | None":
        return None

    @abstractmethod
    def _solve(
        self, b: Array, left_locked: Sequence[Array]
    ) -> tuple[Array, Array | None]: ...

    @abstractmethod
    def error_bound(self, value: float) -> float:
        """Return the uncertainty in the square of a singular value this large."""

    def count(self) -> Count | None:
        """Return the count at the shift, by Sylvester's law, if the factors show it."""
        return None


@dataclass(frozen=True, kw_only=True)
class GramSolver(ShiftedSolver):
    """From the factors of ``A^H A - shift I``, the cheapest to make.

    Each solve has so many ``corrections`` against A itself, as in the corrected
    semi-normal equations (Bjorck, Linear Algebra Appl. 88/89, 1987).
    """

    factors: Factors
    corrections: int

    @property
    def products(self) -> int:
        return 2 * self.corrections

    def _solve(self, b: Array, left_locked: Sequence[Array]) -> tuple[Array, None]:
        x = self.factors.solve(b)
        for _ in range(self.corrections):
            x += self.factors.solve(b - self.operator.gram(x) + self.shift * x)
        return x, None

    def _compiled(self, left_locked: Sequence[Array]) -> "compiled.Hermitian | None":
        inverse = self.factors.inverse
        if inverse is None or not self.corrections:
            return inverse
        gram = self.operator.gram_kernel(0, may_square=False)
        if not isinstance(gram, CompiledKernel):
            return None
        return inverse.refined(gram.matrix, self.shift, self.corrections)

    def error_bound(self, value: float) -> float:
        if not self.corrections:
            return self.error
        distance = max(abs(value * value - self.shift), self.error)
        products = ROUNDINGS * EPS * self.operator.norm * max(value, EPS**0.5)
        return (
            products
            + self.error * (self.error / ROUNDINGS / distance) ** self.corrections
        )

    def count(self) -> Count | None:
        if self.shift <= 0:
            return None
        point, (negative, error) = math.sqrt(self.shift), self.factors.inertia()
        # A split squares nothing, so only its shifts have been rounded.
        norm, is_split = self.operator.norm, isinstance(self.factors, SplitFactors)
        error += 4 * EPS * norm * (2 * point if is_split else norm)
        return Count(point, negative, min(error / point, math.sqrt(error)))


@dataclass(frozen=True, kw_only=True)
class AugmentedSolver(ShiftedSolver):
    """From the factors of ``[-w I, A; A^H, -(shift / w) I]``, which square nothing.

    They resolve best the values near the weight w (Arioli, Duff and de Rijk, Numer.
    Math. 55, 1989), and a dense row of A does not fill them.
    """

    factors: Factors
    weight: float
    is_pivoted: bool

    def _solve(self, b: Array, left_locked: Sequence[Array]) -> tuple[Array, Array]:
        rows = self.operator.rows
        padded = np.concatenate([np.zeros((rows, *b.shape[1:]), b.dtype), b])
        both = self.factors.refined_solve(padded)
        return both[rows:] / self.weight, both[:rows]

    def _compiled(self, left_locked: Sequence[Array]) -> "compiled.Hermitian | None":
        whole = self.factors.refined_inverse
        return whole and whole.trailing(self.operator.columns, 1 / self.weight)

    def error_bound(self, value: float) -> float:
        return self.error * (self.weight + value**2 / self.weight)

    def count(self) -> Count | None:
        if self.is_pivoted or self.shift <= 0:
            return None
        operator, (negative, error) = self.operator, self.factors.inertia()
        error += 4 * EPS * operator.norm
        return Count(self.weight, negative - operator.rows, error)


@dataclass(frozen=True, kw_only=True)
class SquareSolver(ShiftedSolver):
    """From the inverse of a square A itself, at the shift zero."""

    inverse: Kernel
    inverse_adjoint: Kernel
    # Both of those, for a Hermitian A whose factors are inside the core.
    compiled_inverse: "compiled.Hermitian | None" = None
    # Whether those show A to be positive definite, but for the error.
    is_definite: bool = False

    def root_kernel(self) -> Kernel:
        """Return the inverse of a definite A, half a solve that counts as one."""
        assert self.compiled_inverse is not None
        operator = self.operator
        return CompiledKernel(
            self.compiled_inverse, operator.pool, operator.counters, 0, 1
        )

    def _compiled(self, left_locked: Sequence[Array]) -> "compiled.Hermitian | None":
        inverse = self.compiled_inverse
        return inverse and inverse.chained(tuple(map(aligned, left_locked)), inverse)

    def _solve(self, b: Array, left_locked: Sequence[Array]) -> tuple[Array, Array]:
        # The second solve would magnify again what the first let in of locked triplets.
        image = project_out(self.inverse_adjoint(b), left_locked)
        return self.inverse(image), image

    def error_bound(self, value: float) -> float:
        return self.error * (2 * value + self.error)
