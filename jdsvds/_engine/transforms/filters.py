"""Filters that magnify, in a block of right vectors, the values around one value."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..events import Steps, Work
from ..factorization.shifted import GramSolver, ShiftedSolver
from ..linalg.arrays import EPS, Array
from ..operators.operator import Operator
from ..problem import Locked
from .chebyshev import Argument, Chebyshev

# Columns that go through a polynomial together, and still stay in the cache.
GROUP_COLUMNS = 16
# Deflated vectors are projected out before they have grown by this factor.
DEFLATED_GROWTH = 1e6
# A solve magnifies the centre this many times more than anything beyond the cut.
SOLVE_GAIN = 300


class Filter(Protocol):
    """It damps the squared values that lie further than ``cut`` from ``centre``."""

    @property
    def centre(self) -> float: ...

    @property
    def cut(self) -> float: ...

    @property
    def first_passes(self) -> int:
        """The passes after which a random block shows what lies within the cut."""

    @property
    def degree(self) -> int | None:
        """The Lanczos steps that would converge the centre, if it goes by products."""

    def apply(self, block: Array, gain: float, is_random: bool) -> Steps[None]:
        """Overwrite a block with one whose centre has gained about this factor."""


@dataclass(frozen=True)
class ChebyshevFilter:
    """A polynomial in ``A^H A`` (Zhou, Saad, Tiago and Chelikowsky, J. Comput. Phys.
    219, 2006). For a centre inside the spectrum it is one in ``(A^H A - centre)^2``.
    """

    operator: Operator
    locked: Locked
    centre: float
    cut: float
    # A bound on the squared values that are not locked.
    top: float
    first_passes = 1

    @property
    def degree(self) -> int:
        return math.ceil(self.products(1 / EPS) / 2)

    @property
    def _is_folded(self) -> bool:
        return self.cut < self.centre < self.top - self.cut

    @property
    def _damped(self) -> tuple[float, float]:
        """The middle and the half width of what is damped."""
        if self._is_folded:
            low, high = self.cut**2, max(self.centre, self.top - self.centre) ** 2
        elif self.centre <= self.cut:
            low, high = (
                self.centre + self.cut,
                max(self.top, 2 * self.cut + self.centre),
            )
        else:
            low, high = 0.0, self.centre - self.cut
        return (low + high) / 2, (high - low) / 2

    def _rate(self, square: float) -> float:
        """Return the logarithm of what a squared value gains in each degree."""
        middle, half = self._damped
        x = (square - self.centre) ** 2 if self._is_folded else square
        # A cut that is lost in rounding still gives a degree, if a hopeless one.
        return math.acosh(max(abs(x - middle) / half, 1.0)) or EPS

    def products(self, gain: float) -> float:
        """Return the products that each column takes for this gain."""
        degree = math.acosh(gain) / self._rate(self.centre)
        return (4 if self._is_folded else 2) * max(degree, 1)

    def apply(self, block: Array, gain: float, is_random: bool) -> Steps[None]:
        operator, (middle, half) = self.operator, self._damped
        degree = math.ceil(math.acosh(gain) / self._rate(self.centre))
        fastest = self._rate(operator.norm**2) - self._rate(self.centre)
        period = int(math.log(DEFLATED_GROWTH) / fastest) if fastest > 0 else degree + 1
        period = max(period, 1)
        argument = Argument(middle, half, self.centre if self._is_folded else None)
        width = block.shape[1] if operator.backend.is_remote else GROUP_COLUMNS
        for first in range(0, block.shape[1], width):
            run = Chebyshev(operator, argument, block[:, first : first + width])
            for until in (*range(period, degree, period), degree):
                while run.degree < until:
                    yield Work(run.step_products)
                    run.advance(until - run.degree)
                if run.degree % period == 0:
                    run.project_out(self.locked.right)
            block[:, first : first + width] = run.current


@dataclass(frozen=True)
class InverseFilter:
    """Inverse iteration, with a shift right beside the centre."""

    operator: Operator
    locked: Locked
    centre: float
    solver: ShiftedSolver
    first_passes = 2
    degree = None

    @property
    def cut(self) -> float:
        error = self.solver.error_bound(math.sqrt(self.centre))
        # Products, which measure the distances, see nothing finer than this.
        error = max(error, EPS * self.operator.norm**2)
        return SOLVE_GAIN * (abs(self.centre - self.solver.shift) + error)

    def apply(self, block: Array, gain: float, is_random: bool) -> Steps[None]:
        solver, left = self.solver, self.locked.left
        width = GROUP_COLUMNS * self.operator.pool.size
        for first in range(0, block.shape[1], width):
            x = block[:, first : first + width]
            yield Work((2 + solver.products) * x.shape[1])
            if is_random or not isinstance(solver, GramSolver):
                x[:] = solver.solve(x, left)
                x /= np.abs(x).max(axis=0)
            else:
                # As a correction the step does not inherit the errors of the factors
                # (Neumaier, SIAM J. Numer. Anal. 22, 1985).
                residuals = self.operator.gram(x)
                if self.centre:
                    residuals -= self.centre * x
                x -= solver.solve(residuals, left)
