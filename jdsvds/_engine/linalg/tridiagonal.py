"""The tridiagonal matrix of a Lanczos run, and the Ritz pairs that it holds."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..._core import INSTRUCTION_SET, compiled
from . import sturm
from .arrays import CACHED_ROWS, EPS, TINY, Array, eigh
from .interrupts import check_deadline

# Beyond this share of the eigenvalues, computing them all beats bisection.
BISECTION_SHARE = 1 / 2 if INSTRUCTION_SET else 1 / 20
# Directions with a smaller residual than this, relative to the scale, are left alone.
DAMPING = 1e-13
# So many Ritz values beside a point show well enough how crowded it is there.
NEIGHBOURS = 4

RECURRENCES = compiled if INSTRUCTION_SET else sturm

_FIRST = np.ones((1, 1))


class RitzPair(NamedTuple):
    """A value, and unit coordinates of its vector in the Lanczos basis."""

    value: float
    coordinates: Array
    residual: float
    # The start vector's squared component at the value that was asked for.
    weight: float


class Tridiagonal:
    """T with ``B Q = Q T + beta q e^T``; the last of ``betas`` is that beta."""

    def __init__(
        self, alphas: Sequence[float], betas: Sequence[float], scale: float = 0.0
    ) -> None:
        self.size = len(alphas)
        self.alphas, self.betas = np.array(alphas), np.array(betas)
        self.scale = scale or float((np.abs(self.alphas) + self.betas).max())
        self._off = sturm.off_diagonal(self.betas)
        self._bisected: dict[tuple[int, int], Array] = {}

    def count_below(self, point: float) -> int:
        return int(RECURRENCES.count_below(self.alphas, self.betas, point))

    def eigenvalues(self, first: int, stop: int) -> Array:
        """Return the eigenvalues with these positions in ascending order."""
        first, stop = max(first, 0), min(stop, self.size)
        if stop <= first:
            return np.empty(0)
        if stop - first > BISECTION_SHARE * self.size + 1 / 2 or self.size == 1:
            return self._all_eigenvalues[first:stop]
        if (first, stop) not in self._bisected:
            values = RECURRENCES.bisect(self.alphas, self.betas, first, stop)
            self._bisected[first, stop] = values
        return self._bisected[first, stop]

    def outlier(self, rank: int, is_definite: bool) -> float:
        """Return the eigenvalue that is the ``rank``-th largest in size."""
        first = self.size - rank
        if is_definite:
            return float(self.eigenvalues(first, first + 1)[0])
        ends = self.eigenvalues(0, min(rank, first)), self.eigenvalues(first, self.size)
        return float(sorted(np.concatenate(ends).tolist(), key=abs)[-rank])

    def eigenpairs(self, eigenvalues: Sequence[float]) -> list[RitzPair]:
        """Return pairs by inverse iteration, which takes no heed of ghosts.

        If that fails, their residuals are infinite.
        """
        ascending, size, pairs = sorted(eigenvalues), self.size, {}
        # T counts as one block, whatever its entries.
        blocks, splits = np.zeros(size, np.intc), np.zeros(size, np.intc)
        blocks[:], splits[0] = 1, size
        vectors, failed = lapack.dstein(
            self.alphas, self._off, ascending, blocks, splits
        )
        for index, value in enumerate(ascending):
            y = vectors[:, index]
            residual = math.inf if failed else abs(self.betas.item(-1) * y.item(-1))
            pairs[value] = RitzPair(value, y, residual, y.item(0) ** 2)
        return [pairs[value] for value in eigenvalues]

    def coupling(self, point: float) -> float:
        """Return ``beta^2 e^T (point - T)^-1 e``: what eliminating the run's basis from
        ``B - point`` adds along its next vector. It is NaN if that is singular.
        """
        carried = 0.0
        for alpha, beta in zip(self.alphas.tolist(), self.betas.tolist(), strict=True):
            carried = beta * (beta / (point - alpha - carried or math.nan))
        return carried

    def pairs_near(self, values: Sequence[float], rounding: float) -> list[RitzPair]:
        """Return the vector of least residual at each value, per unit of the start.

        Without reorthogonalisation T gains ghost copies of converged values, and
        its eigenvectors mix them. Ghosts have no weight in the start vector, so
        ``y = ((T - value)^2 + beta^2 e e^T + rounding^2)^-1 e_1`` leaves them out.
        One complex solve gives that without squaring T.
        """
        if self.size == 1 or not self.scale:
            alpha, beta = float(self.alphas[0]), float(self.betas[0])
            return [RitzPair(alpha, np.eye(1, self.size)[0], beta, 1.0)] * len(values)
        return [
            pair
            for part in self._batches(len(values))
            for pair in self._pairs(np.array(values[part]), rounding)
        ]

    def _pairs(self, values: Array, rounding: float) -> list[RitzPair]:
        check_deadline()
        solved, last = self._resolve(values, rounding, _FIRST)
        y = np.empty((2, *solved.shape))
        y[0] = solved.imag
        np.subtract(y[0], last * y[0, :, -1:], out=y[1])
        weights = y[0, :, 0] * (rounding / self.scale)
        sizes = np.sqrt((y * y).sum(axis=2, keepdims=True))
        y /= np.maximum(sizes, TINY)
        image = self.alphas * y
        image[..., 1:] += self._off * y[..., :-1]
        image[..., :-1] += self._off * y[..., 1:]
        quotients = (y * image).sum(axis=2)
        image -= quotients[..., None] * y
        residuals = np.sqrt((image * image).sum(axis=2))
        residuals = np.hypot(residuals, self.betas[-1] * y[..., -1])
        residuals[sizes[..., 0] == 0] = math.inf
        pairs = []
        rows = quotients.T.tolist(), residuals.T.tolist(), weights.tolist()
        for index, (quotient, residual, weight) in enumerate(zip(*rows, strict=True)):
            # Far from convergence the term in beta cancels all digits; y is better
            # without it.
            best = int(residual[0] > max(rounding, residual[1]))
            pairs.append(
                RitzPair(quotient[best], y[best, index], residual[best], weight)
            )
        return pairs

    def least_squares(self, values: Array, rhs: Array) -> Array:
        """Return modest rows z that bring ``B Q z - value Q z`` near ``Q rhs``."""
        if np.iscomplexobj(rhs):
            real, imaginary = (
                self.least_squares(values, x) for x in (rhs.real, rhs.imag)
            )
            return real + 1j * imaginary
        z = np.empty_like(rhs)
        for part in self._batches(len(values)):
            damping, scaled = DAMPING * self.scale, rhs[part] / self.scale
            solved, last = self._resolve(values[part], damping, scaled)
            z[part] = solved.real - last * solved.real[:, -1:]
        return z

    def _batches(self, count: int) -> Iterator[slice]:
        width = max(CACHED_ROWS // self.size, 1)
        return (slice(first, first + width) for first in range(0, count, width))

    def _resolve(
        self, values: Array, damping: float, rhs: Array
    ) -> tuple[Array, Array]:
        """Solve with ``T - value - i damping``, scaled to unit norm, for each value.

        The two parts of a solution hold the inverse of ``(T - value)^2 + damping^2``.
        Subtracting its last entry times the second result adds ``beta^2 e e^T`` to
        that matrix. Missing entries of a right-hand side are zero.
        """
        unit, sides = self.scale, np.zeros((len(values), self.size))
        sides[:, : rhs.shape[1]] = rhs
        first, last = RECURRENCES.resolve(
            self.alphas / unit, self.betas / unit, values / unit, damping / unit, sides
        )
        last, coupling = last.imag, (self.betas[-1] / unit) ** 2
        return first, last * (coupling / (damping / unit + coupling * last[:, -1:]))

    @property
    def largest(self) -> float:
        """The largest Ritz value of a run on a semidefinite operator."""
        return max(float(self.eigenvalues(self.size - 1, self.size)[0]), 0.0)

    def top(self) -> tuple[float, float]:
        """Return that value and its residual."""
        value = self.largest
        return value, self.pairs_near([value], EPS * self.scale)[0].residual

    def quadrature(self) -> tuple[Array, Array]:
        """Return the nodes and the weights of Gauss quadrature for the start vector.

        See Golub and Welsch, Math. Comp. 23, 1969.
        """
        # SciPy 1.15's tridiagonal solver fails on the clusters that ghost values form.
        nodes, vectors = eigh(np.diag(self.alphas) + np.diag(self.betas[:-1], -1))
        return nodes, vectors[0] ** 2

    def density(self, point: float) -> float:
        """Bound the share of the spectrum that one Ritz value at a point stands for.

        This is Christoffel's function, ``1 / sum(p_j(point)**2)``.
        """
        return float(RECURRENCES.christoffel(self.alphas, self.betas, point))

    def density_beside(self, point: float, share: float) -> float:
        """Return the weight of the Ritz value at which those nearest a point come to
        stand for a share of the spectrum, unless they are copies.
        """
        if self.size == 1 or not self.scale:
            return 0.0
        split = self.count_below(point)
        near = self.eigenvalues(split - NEIGHBOURS, split + NEIGHBOURS).tolist()
        near.sort(key=lambda x: abs(x - point))
        for pair in self.eigenpairs(near[:NEIGHBOURS]):
            if (share := share - pair.weight) <= 0:
                break
        # At the edge of a band this is about 20, and it falls as a pair converges.
        spread = self.size**3 * pair.coordinates.item(-1) ** 2
        return pair.weight * min(spread, 1.0) if math.isfinite(pair.residual) else 0.0

    @cached_property
    def _all_eigenvalues(self) -> Array:
        if self.size == 1:
            return self.alphas
        return np.asarray(lapack.dsterf(self.alphas, self._off)[0])
