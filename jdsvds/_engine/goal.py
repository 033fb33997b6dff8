"""Which singular values are wanted, and how accurately."""

import math
from dataclasses import dataclass

import numpy as np

from .arrays import EPS, SINGLE_EPS, Array
from .operator import Operator

# What rtol=0 asks for, relative to the norm. It is half of the promised 1e-13,
# which leaves room for the rounding in the caller's own check.
DOUBLE_FLOOR = 5e-14
SINGLE_FLOOR = 4 * SINGLE_EPS
# Residuals cannot be relied on to come closer than this to the products' noise.
NOISE_HEADROOM = 20


@dataclass(frozen=True)
class Goal:
    """The ``count`` values nearest ``target`` that lie within ``reach`` of it.

    The largest values have the target infinity, and the distance ``-value``.
    """

    target: float
    count: int
    reach: float = math.inf

    @classmethod
    def interval(cls, low: float, high: float, count: int) -> "Goal":
        if math.isinf(high):
            return cls(math.inf, count, -low)
        if low <= 0:
            return cls(0.0, count, high)
        return cls((low + high) / 2, count, (high - low) / 2)

    @property
    def wants_largest(self) -> bool:
        return math.isinf(self.target)

    @property
    def is_interval(self) -> bool:
        return math.isfinite(self.reach)

    def distance(self, values: Array) -> Array:
        return -values if self.wants_largest else np.abs(values - self.target)

    def ends(self, reach: float) -> tuple[float, float]:
        """Return the least and the greatest value at most this far away."""
        if self.wants_largest:
            return -reach, math.inf
        return self.target - reach, self.target + reach

    def choose(self, values: Array) -> Array:
        """Return the indices of the wanted values, nearest first."""
        distances = self.distance(values)
        order = np.argsort(distances, kind="stable")[: self.count]
        return order[distances[order] <= self.reach]


@dataclass(frozen=True)
class Tolerance:
    """The residual norm at which a triplet has converged.

    It is ``of_norm * norm(A)``, or if that is zero the best that the precision
    allows; or ``of_value * s`` where that is larger.
    """

    operator: Operator
    of_norm: float = 0.0
    of_value: float = 0.0
    # The paper measures against the 1-norm, and stops right at the limit.
    published_norm: float | None = None

    @property
    def floor(self) -> float:
        precision = SINGLE_FLOOR if self.operator.single else DOUBLE_FLOOR
        return max(precision, NOISE_HEADROOM * self.operator.noise)

    @property
    def absolute(self) -> float:
        return (self.of_norm or self.floor) * (
            self.published_norm or self.operator.norm
        )

    def limits(self, values: Array) -> Array:
        return np.maximum(self.absolute, self.of_value * values)

    def limit(self, value: float) -> float:
        return max(self.absolute, self.of_value * value)

    def aim(self, value: float) -> float:
        """Return what a solver should reach: within the limit, yet above rounding."""
        rounding = max(8 * EPS, 2 * self.operator.noise) * self.operator.norm
        return max(self.limit(value) / (1 if self.published_norm else 2), rounding)
