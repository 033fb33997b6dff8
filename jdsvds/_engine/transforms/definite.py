"""``A^-1`` for a positive definite A, whose singular values are its eigenvalues."""

import math

from ..factorization.shifted import SquareSolver
from ..linalg.arrays import EPS
from ..problem import Locked, Problem
from .base import RITZ_ROUNDINGS, Span
from .shift_invert import ShiftInvert


class DefiniteInverse(ShiftInvert):
    """The root of `ShiftInvert` at zero: a third more steps, at half the cost."""

    def __init__(self, problem: Problem, locked: Locked, solver: SquareSolver) -> None:
        super().__init__(problem, locked, solver)
        self.apply = solver.root_kernel()
        self.step_seconds -= solver.solve_seconds / 2

    def singular_value(self, eigenvalue: float) -> float:
        return super().singular_value(eigenvalue * abs(eigenvalue))

    def eigenvalue(self, value: float) -> float:
        return math.sqrt(super().eigenvalue(value))

    def spans(self, low: float, high: float) -> list[Span]:
        return [(math.sqrt(a), math.sqrt(b)) for a, b in super().spans(low, high)]

    def stretch(self, eigenvalue: float) -> float:
        return eigenvalue * eigenvalue * abs(eigenvalue) / 2

    def error_bound(self, value: float) -> float:
        return super().error_bound(value) + RITZ_ROUNDINGS * EPS * value * value

    def hidden_residual(self, eigenvalue: float, scale: float) -> float:
        return self.rounding(scale) + abs(eigenvalue) * scale * self._solver.error
