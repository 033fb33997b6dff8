"""The tridiagonal matrix of a Lanczos run, and the Ritz pairs that it holds."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from ..linalg.arrays import EPS, Array, length

# Beyond this share of the eigenvalues, computing them all beats bisection.
BISECTION_SHARE = 1 / 20
# Directions with a smaller residual than this, relative to the scale, are left alone.
DAMPING = 1e-13


@dataclass(frozen=True)
class RitzPair:
    """A value, and unit coordinates of its vector in the Lanczos basis."""

    value: float
    coordinates: Array
    residual: float
    # The start vector's squared component at the value that was asked for.
    weight: float


class Tridiagonal:
    """T with ``B Q = Q T + beta q e^T``; the last of ``betas`` is that beta."""

    def __init__(self, alphas: Sequence[float], betas: Sequence[float]) -> None:
        self.size = len(alphas)
        self.alphas, self.betas = np.array(alphas), np.array(betas)
        self.scale = float((np.abs(self.alphas) + self.betas).max())
        # LAPACK's wrappers want one off-diagonal entry even at size one.
        self._off = self.betas[:-1] if self.size > 1 else np.zeros(1)

    def count_below(self, point: float) -> int:
        bound = 3 * self.scale
        if abs(point) >= bound:
            return self.size if point > 0 else 0
        # A tolerance as wide as the spectrum stops bisection at its first count.
        found = lapack.dstebz(
            self.alphas, self._off, 1, -bound, point, 0, 0, 4 * bound, "B"
        )
        return int(found[0])

    def eigenvalues(self, first: int, stop: int) -> Array:
        """Return the eigenvalues with these positions in ascending order."""
        first, stop = max(first, 0), min(stop, self.size)
        if stop <= first:
            return np.empty(0)
        if stop - first < BISECTION_SHARE * self.size:
            count, values, *_, failed = lapack.dstebz(
                self.alphas, self._off, 2, 0, 0, first + 1, stop, 0, "E"
            )
            if not failed:
                return np.asarray(values[:count])
        return self._all_eigenvalues[first:stop]

    def pair_near(self, value: float, rounding: float) -> RitzPair:
        """Return the vector of least residual at a value, per unit of the start.

        Without reorthogonalisation T gains ghost copies of converged values, and
        its eigenvectors mix them. Ghosts have no weight in the start vector, so
        ``y = ((T - value)^2 + beta^2 e e^T + rounding^2)^-1 e_1`` leaves them out.
        One complex solve gives that without squaring T.
        """
        if self.size == 1 or not self.scale:
            return RitzPair(
                float(self.alphas[0]),
                np.eye(1, self.size)[0],
                float(self.betas[0]),
                1.0,
            )
        start = np.zeros((self.size, 1))
        start[0] = 1
        solved, constrain = self._resolve(value, rounding, start)
        first = solved[:, 0].imag
        weight = float(first[0]) * rounding / self.scale
        plain = self._pair(first, value, weight)
        if plain.residual <= rounding:
            return plain
        # Far from convergence the constraint cancels all digits; y is better without.
        constrained = self._pair(constrain(first), value, weight)
        return min(plain, constrained, key=lambda pair: pair.residual)

    def _pair(self, y: Array, value: float, weight: float) -> RitzPair:
        if not (size := length(y)):
            return RitzPair(value, y, math.inf, 0.0)
        y = y / size
        image = self.alphas * y
        image[1:] += self._off * y[:-1]
        image[:-1] += self._off * y[1:]
        quotient = float(y @ image)
        residual = math.hypot(length(image - quotient * y), self.betas[-1] * y[-1])
        return RitzPair(quotient, y, residual, weight)

    def least_squares(self, value: float, rhs: Array) -> Array:
        """Return a modest z that makes ``B Q z - value Q z`` nearest to ``Q rhs``."""
        parts = np.column_stack([rhs.real, rhs.imag] if np.iscomplexobj(rhs) else [rhs])
        solved, constrain = self._resolve(
            value, DAMPING * self.scale, parts / self.scale
        )
        z = [constrain(column) for column in solved.real.T]
        return z[0] if len(z) == 1 else z[0] + 1j * z[1]

    def _resolve(
        self, value: float, damping: float, rhs: Array
    ) -> tuple[Array, Callable[[Array], Array]]:
        """Solve with ``T - value - i damping``, scaled to unit norm.

        The two parts of a solution hold the inverse of ``(T - value)^2 + damping^2``.
        The function that comes with it adds ``beta^2 e e^T`` to that matrix.
        """
        unit = self.scale
        off = self._off.astype(complex) / unit
        columns = np.zeros((self.size, rhs.shape[1] + 1), complex, order="F")
        columns[:, :-1], columns[-1, -1] = rhs, 1
        diagonal = (self.alphas - complex(value, damping)) / unit
        solved = lapack.zgtsv(
            off, diagonal, off, columns, overwrite_d=1, overwrite_b=1
        )[3]
        last, coupling = solved[:, -1].imag, (self.betas[-1] / unit) ** 2
        share = coupling / (damping / unit + coupling * last[-1])
        return solved[:, :-1], lambda y: y - last * (share * y[-1])

    def top(self) -> tuple[float, float]:
        """Return the largest Ritz value and its residual."""
        (value,) = self.eigenvalues(self.size - 1, self.size)
        return max(float(value), 0.0), self.pair_near(value, EPS * self.scale).residual

    def quadrature(self) -> tuple[Array, Array]:
        """Return the nodes and the weights of Gauss quadrature for the start vector.

        See Golub and Welsch, Math. Comp. 23, 1969.
        """
        # SciPy 1.15's tridiagonal solver fails on the clusters that ghost values form.
        nodes, vectors = np.linalg.eigh(
            np.diag(self.alphas) + np.diag(self.betas[:-1], -1)
        )
        return nodes, vectors[0] ** 2

    def crowding(self, point: float) -> float:
        """Bound the share of the spectrum that one Ritz value at a point stands for.

        This is Christoffel's function, ``1 / sum(p_j(point)**2)``.
        """
        total, before, current, beta_before = 1.0, 0.0, 1.0, 0.0
        for alpha, beta in zip(self.alphas.tolist(), self.betas.tolist(), strict=True):
            if not beta or total > 1e30:
                return 0.0
            before, current = (
                current,
                ((point - alpha) * current - beta_before * before) / beta,
            )
            total, beta_before = total + current * current, beta
        return 1 / total

    @cached_property
    def _all_eigenvalues(self) -> Array:
        if self.size == 1:
            return self.alphas
        return np.asarray(lapack.dsterf(self.alphas, self._off)[0])
