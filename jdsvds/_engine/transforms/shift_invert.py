"""``(A^H A - shift I)^-1`` (Ericsson and Ruhe, Math. Comp. 35, 1980)."""

import math

import numpy as np

from ..events import Work
from ..factorization.shifted import ShiftedSolver, SquareSolver
from ..linalg.arrays import EPS, Array, joined
from ..linalg.orthogonalization import project_out
from ..operators.compiled import CompiledKernel
from ..problem import Locked, Problem
from .base import RITZ_ROUNDINGS, Span, Transform

# An end this far above a bound on the norm is safely clear of every value.
ABOVE_BOUND = 1.01


class ShiftInvert(Transform):
    """The values nearest the shift become the largest in size."""

    is_dominant = magnifies = True

    def __init__(self, problem: Problem, locked: Locked, solver: ShiftedSolver) -> None:
        super().__init__(problem, locked)
        self._solver, self._shift = solver, solver.shift
        self.step = Work(solver.products)
        self._left = left = _paired_left(problem, locked, solver)
        self.apply = solver.kernel(left)
        costs, columns = problem.operator.costs, problem.operator.columns
        step = (
            costs.compiled_step
            if isinstance(self.apply, CompiledKernel)
            else costs.step
        )
        self.step_seconds = solver.solve_seconds + step(columns)
        # A square that rounding cannot reach from zero.
        self._below_zero = -max(self._shift / 1000, self.error_bound(0.0))

    def singular_value(self, eigenvalue: float) -> float:
        square = self._shift + 1 / eigenvalue if eigenvalue else math.inf
        possible = eigenvalue > 0 if self._shift <= 0 else square >= self._below_zero
        return math.sqrt(max(square, 0)) if possible and square < math.inf else math.nan

    def eigenvalue(self, value: float) -> float:
        distance = value * value - self._shift
        return 1 / distance if distance else math.inf

    def spans(self, low: float, high: float) -> list[Span]:
        if math.isinf(high):
            high = ABOVE_BOUND * self.problem.operator.backend.norm_bound or 1.0
        below = (low * low if low > 0 else self._below_zero) - self._shift
        above = high * high - self._shift
        if low <= 0 and self._shift <= 0:
            return [(1 / above, math.inf)]
        if below >= above:
            return []
        if below < 0 < above:
            return [(-math.inf, 1 / below), (1 / above, math.inf)]
        return [(1 / above if above else -math.inf, 1 / below if below else math.inf)]

    def positions(self, split: int, count: int, size: int) -> list[tuple[int, int]]:
        if 2 * count >= size:
            return [(0, size)]
        # Inverting joins the two ends of the spectrum, so positions wrap around.
        return [
            (split - count + turn, split + count + turn) for turn in (-size, 0, size)
        ]

    def stretch(self, eigenvalue: float) -> float:
        return eigenvalue * eigenvalue

    def error_bound(self, value: float) -> float:
        inverting = RITZ_ROUNDINGS * EPS * abs(value * value - self._shift)
        return self._solver.error_bound(value) + inverting

    def accuracy(self, eigenvalue: float) -> float:
        value = self.value(eigenvalue)
        if self.is_unresolved(value):
            # Going on would only tell apart the errors of the factorisation.
            return self.error_bound(value) * self.stretch(eigenvalue)
        return super().accuracy(eigenvalue)

    def hidden_residual(self, eigenvalue: float, scale: float) -> float:
        # Each solve is exact for another matrix, and the largest solution leaks most.
        error = max(self.error_bound(self.value(x)) for x in (eigenvalue, scale))
        return self.rounding(scale) + abs(eigenvalue) * scale * error

    def split(self, vectors: Array) -> tuple[Array, Array | None]:
        # One more solve damps the errors along large values, which A magnifies.
        clean = project_out(vectors, self.locked.right)
        return self._solver.solve_with_image(clean, self._left)


def _paired_left(
    problem: Problem, locked: Locked, solver: ShiftedSolver
) -> tuple[Array, ...]:
    """Return the left vectors that a solver's inverse pairs with the locked right ones.

    Those of zeros are arbitrary, and deflating them could hide a further zero.
    """
    if not isinstance(solver, SquareSolver):
        return locked.left
    is_zero = np.r_[problem.known.s, locked.values] <= problem.limit()
    if not is_zero.any():
        return locked.left
    others = joined(*locked.left)[:, ~is_zero]
    problem.operator.counters.solves += int(is_zero.sum())
    partners = solver.inverse_adjoint(joined(*locked.right)[:, is_zero])
    return others, np.linalg.qr(project_out(partners, (others,)))[0]
