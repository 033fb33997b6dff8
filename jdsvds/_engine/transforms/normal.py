"""The normal equations: ``A^H A``, from products."""

import math

import numpy as np

from ..events import GRAM_STEP
from ..linalg.arrays import Array
from ..linalg.pieces import add_combinations
from ..problem import ROUNDINGS, Locked, Problem
from .base import Span, Transform

# The share of the basis budget that the long vectors of a run may take.
IMAGE_SHARE = 1 / 16


class NormalEquations(Transform):
    """The cheapest operator, which cannot tell apart values below ``sqrt(eps)``."""

    step = GRAM_STEP
    _images: list[Array] | None

    def __init__(
        self, problem: Problem, locked: Locked, least_value: float, steps: float
    ) -> None:
        """Prepare for about so many steps, towards values down to ``least_value``."""
        super().__init__(problem, locked)
        self._operator = operator = problem.operator
        self.is_dominant = problem.selection.wants_largest
        self._may_square, self._is_squared = self._can_square(least_value), False
        self.step_seconds = operator.step_seconds
        # An operator's products may be dear, so a first run keeps them for u.
        backend, self._images = operator.backend, None
        is_first = self.is_dominant and locked.remaining == operator.columns
        if is_first and backend.is_opaque:
            self._images = []
        self.prepare(steps)

    def _can_square(self, value: float) -> bool:
        rounding = self._operator.square_rounding
        return rounding <= self.problem.aim(value) * value / 4

    def prepare(self, steps: float, value: float | None = None) -> None:
        self.prepared_steps = steps
        if self._images is None:
            # A first run for the largest values learns late how small some are.
            is_safe = self._is_squared or value is None or self._can_square(value)
            may_square = self._may_square and is_safe
            self.apply = self._operator.gram_kernel(steps, may_square)
            self._is_squared = may_square and self._operator.backend.has_squared
        else:
            self.apply = self._apply_and_keep

    def _apply_and_keep(self, x: Array) -> Array:
        back, image = self._operator.gram_with_image(x)
        if self._images is not None:
            self._images.append(image)
            budget = IMAGE_SHARE * self._operator.limits.basis
            if len(self._images) * image.nbytes > budget:
                self._images = None
        return back

    def images(self, coordinates: Array) -> Array | None:
        # A run that has repeated itself no longer matches them.
        if self._images is None or len(self._images) != len(coordinates):
            return None
        first, pool = self._images[0], self._operator.pool
        total = np.zeros((len(first), coordinates.shape[1]), first.dtype, order="F")
        add_combinations(total, [x[:, None] for x in self._images], coordinates, pool)
        return total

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
        norm, noise = self._operator.norm, self._operator.noise
        products = norm * (norm if self._is_squared else math.sqrt(scale))
        return max(self._ritz_rounding * scale, noise * products, noise * scale)
