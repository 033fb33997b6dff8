"""What the engine needs of a factorised matrix, and the caller's own factorisations."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np

from ..._core import compiled
from ..linalg.arrays import EPS, Array, Kernel, column_lengths, length
from ..problem import ROUNDINGS

# The backward error, in roundings, to which a caller's solves are refined.
TRUSTED_ROUNDINGS = 8
# Refinement that gains less than this factor in a step is not going to get there.
LEAST_GAIN = 2
# Other vectors share in a solution, and dilute the error that it shows.
SHOWN_MARGIN = 4


def probe(matrix: Any) -> Array:
    return np.asarray(np.cos(np.arange(matrix.shape[0]) ** 2.0), matrix.dtype)


class Factors(ABC):
    """A square sparse ``matrix``, ready to be solved with."""

    matrix: Any

    @abstractmethod
    def solve(self, b: Array) -> Array:
        """Solve for a vector or a block."""

    def solve_adjoint(self, b: Array) -> Array:
        """Solve with the adjoint. Factors of A itself must override this."""
        return self.solve(b)

    def inertia(self) -> tuple[int, float]:
        """Return the negative eigenvalues of a nearby matrix, and how near it is."""
        return 0, math.inf

    def shown_error(self) -> float:
        """Return a bound on how far an eigenvalue has moved that has changed its sign.

        The factors' growth bounds the error of each term, but long sums lose more. A
        solve shows that, since it magnifies the vector of such an eigenvalue.
        """
        b = probe(self.matrix)
        with np.errstate(all="ignore"):
            return SHOWN_MARGIN * self.backward_error(b, self.solve(b))

    @property
    def inverse(self) -> "compiled.Hermitian | None":
        """`solve` as an operator inside the core, if the factors are there."""
        return None

    @property
    def refined_inverse(self) -> "compiled.Hermitian | None":
        """The same for `refined_solve`."""
        return None

    def multiply(self, x: Array) -> Array:
        return np.asarray(self.matrix @ x)

    def refined_solve(self, b: Array) -> Array:
        """Solve with a step of refinement, which makes up for not pivoting."""
        x = self.solve(b)
        return np.asarray(x + self.solve(b - self.multiply(x)))

    def backward_error(self, b: Array, x: Array) -> float:
        """Return the norm of the least change to the matrix that makes x exact."""
        with np.errstate(over="ignore", invalid="ignore"):
            error = length(b - self.multiply(x)) / (length(x) or math.nan)
        return error if error >= 0 and np.isfinite(x).all() else math.inf


class SplitFactors(Factors):
    """``A^2 - root^2 I`` for a Hermitian A, as ``(A - root I) (A + root I)``.

    The two fill far less than their product does.
    """

    def __init__(self, lower: Factors, upper: Factors, root: float) -> None:
        self._lower, self._upper, self._root = lower, upper, root

    def multiply(self, x: Array) -> Array:
        return self._upper.multiply(self._lower.multiply(x))

    def solve(self, b: Array) -> Array:
        return self._lower.solve(self._upper.solve(b))

    @property
    def inverse(self) -> "compiled.Hermitian | None":
        first, second = self._upper.inverse, self._lower.inverse
        return first and second and first.chained((), second)

    def inertia(self) -> tuple[int, float]:
        (below, first), (beyond, second) = self._lower.inertia(), self._upper.inertia()
        error = max(first, second)
        return below - beyond, error * (2 * self._root + error)


def verified(solve: Kernel, multiply: Kernel, error: float, name: str) -> Kernel:
    """Return a solver that refines each of the caller's solves to a backward error.

    A solver for some other matrix then gives right answers or none.
    """

    def attempt(b: Array) -> Array:
        x = np.asarray(solve(b.copy()))
        if x.size != b.size or not np.can_cast(x.dtype, b.dtype, "same_kind"):
            raise ValueError(
                f"{name} returned {x.dtype} of shape {x.shape} for {b.dtype} of shape "
                f"{b.shape}. It must return what it is given: a vector or a block."
            )
        return np.array(x, b.dtype).reshape(b.shape)

    def solve_verified(b: Array) -> Array:
        x, before = attempt(b), math.inf
        while np.isfinite(x).all():
            residual = b - multiply(x)
            sizes, misses = (
                column_lengths(y.reshape(len(y), -1)) for y in (x, residual)
            )
            if (misses <= error * sizes).all():
                return x
            if not LEAST_GAIN * misses.max() < before:
                break
            x, before = x + attempt(residual), misses.max()
        raise ValueError(
            f"{name} does not solve with this matrix: refining its solutions did not "
            "make them accurate. Check that it belongs to A. An approximate inverse "
            "goes in `preconditioner`."
        )

    return solve_verified


class CallersFactors(Factors):
    """What a callable ``factorize`` makes of a Hermitian matrix."""

    def __init__(self, matrix: Any, factorize: Callable[[Any], Any]) -> None:
        self.matrix, self._own = matrix, factorize(matrix.tocsc(copy=True))
        if not callable(getattr(self._own, "solve", None)):
            raise TypeError(
                "`factorize` must return an object with a method solve(b), "
                f"not {type(self._own).__name__}."
            )
        self._norm = float(abs(matrix).sum(axis=1).max())
        error = TRUSTED_ROUNDINGS * EPS * self._norm
        self._solve = verified(self._own.solve, matrix.dot, error, "`factorize`")

    def solve(self, b: Array) -> Array:
        return self._solve(b)

    refined_solve = solve

    def inertia(self) -> tuple[int, float]:
        negative = getattr(self._own, "negative_eigenvalues", None)
        if not isinstance(negative, Integral):
            return 0, math.inf
        # The pivots are those of the matrix that its plain solves are exact for.
        b = probe(self.matrix)
        x = np.asarray(self._own.solve(b.copy())).reshape(-1)
        error = self.backward_error(b, x) * math.sqrt(len(b))
        return int(negative), ROUNDINGS * max(error, EPS * self._norm)
