"""The normal equations: ``A^H A``, from products."""

import math

from ..problem import ROUNDINGS, Locked, Problem
from ..states import State
from .base import Span, Transform


class NormalEquations(Transform):
    """The cheapest operator, which cannot tell apart values below ``sqrt(eps)``."""

    step = State(products=2)

    def __init__(
        self, problem: Problem, locked: Locked, least_value: float, steps: float
    ) -> None:
        """Prepare for about so many steps, towards values down to ``least_value``."""
        super().__init__(problem, locked)
        self._operator = operator = problem.operator
        self.is_dominant = problem.selection.wants_largest
        allowed = problem.aim(least_value) * least_value / 4
        self._may_square = operator.noise * operator.norm**2 <= allowed
        self.step_seconds = operator.step_seconds
        self.prepare(steps)

    def prepare(self, steps: float) -> None:
        self.apply = self._operator.gram_kernel(steps, self._may_square)

    def singular_value(self, eigenvalue: float) -> float:
        return math.sqrt(max(eigenvalue, 0))

    def eigenvalue(self, value: float) -> float:
        return value * value

    def spans(self, low: float, high: float) -> list[Span]:
        return [(low * low if low > 0 else -math.inf, high * high)]

    def stretch(self, eigenvalue: float) -> float:
        return 1.0

    def error_bound(self, value: float) -> float:
        norm = self._operator.norm
        # Once the larger values are deflated, A x is small, and so is the error.
        size = min(value, norm) if self.is_dominant and not self._may_square else norm
        return ROUNDINGS * self._operator.noise * norm * size

    def rounding(self, scale: float) -> float:
        norm = self._operator.norm
        products = norm * (norm if self._may_square else math.sqrt(scale))
        return max(super().rounding(scale), self._operator.noise * max(products, scale))
