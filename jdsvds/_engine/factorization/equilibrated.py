"""The Gram matrix of columns that differ widely in length, factorised without a shift.

Cholesky's errors are relative to each column's own length. So all eigenvalues keep the
digits that the condition of the equilibrated matrix allows, however small they are
beside the norm (Demmel and Veselic, SIAM J. Matrix Anal. Appl. 13, 1992).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._core import compiled
from ..linalg.arrays import EPS, Array, length
from ..operators.operator import Operator
from ..problem import ROUNDINGS
from .factors import Factors
from .fill import Forecast
from .shifted import ShiftedSolver

# Unless a column is this many times shorter than the norm, there is nothing to gain.
LEAST_GRADING = 100
# Inverse iteration this long misses a norm by over `ROUNDINGS` with a chance of
# 1e-9 times the root of the dimension.
POWER_STEPS = 6
# Squares with a larger relative error are left to a pivoted factorisation.
WORST_ERROR = 1e-3


@dataclass(frozen=True, kw_only=True)
class EquilibratedSolver(ShiftedSolver):
    """Its ``error`` is relative to each square."""

    factors: Factors

    def _solve(self, b: Array, left_locked: Sequence[Array]) -> tuple[Array, None]:
        return self.factors.solve(b), None

    def _compiled(self, left_locked: Sequence[Array]) -> "compiled.Hermitian | None":
        return self.factors.inverse

    def error_bound(self, value: float) -> float:
        return self.error * value * value


def is_graded(lengths: Array, norm: float) -> bool:
    # A column below rounding is as good as zero, and its inverse square could overflow.
    return bool(EPS * norm < lengths.min() < norm / LEAST_GRADING)


def solver(
    operator: Operator,
    factors: Factors,
    forecast: Forecast,
    lengths: Array,
    probe: Array,
) -> EquilibratedSolver | None:
    """Return the solver of a Gram matrix's factors, if they keep enough digits."""
    if not (error := relative_error(factors, lengths, probe)) <= WORST_ERROR:
        return None
    return EquilibratedSolver(
        operator=operator,
        factors=factors,
        shift=0.0,
        error=error,
        factor_seconds=forecast.factor_seconds,
        solve_seconds=forecast.solve_seconds,
    )


def relative_error(factors: Factors, lengths: Array, probe: Array) -> float:
    """Bound the relative error that a Gram matrix's factors leave in its squares."""
    gram, x, size = factors.matrix, probe, length(probe)
    with np.errstate(all="ignore"):
        for _ in range(POWER_STEPS):
            b = lengths * x / size
            x = lengths * factors.solve(b)
            size = length(x)
        residual = length((b - gram @ (x / lengths)) / lengths)
    rounding = EPS * float((abs(gram) @ (1 / lengths) / lengths).max())
    error = ROUNDINGS * max(residual, rounding * size)
    return error if np.isfinite(x).all() else math.inf
