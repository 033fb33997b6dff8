"""The augmented matrix ``[0, A; A^H, 0]``, from products.

Lanczos on it, from a vector with one half zero, is the bidiagonalisation of Golub and
Kahan (SIAM J. Numer. Anal. 2, 1965). Nothing is squared, and both sides come out.
"""

import math

import numpy as np

from ..events import Work
from ..linalg.arrays import Array
from ..problem import ROUNDINGS, Locked, Problem
from .base import Span, Transform


class Augmented(Transform):
    """Its eigenvalues are the singular values and their negatives."""

    step = Work(1)
    stride = 2
    is_dominant = False

    def __init__(self, problem: Problem, locked: Locked) -> None:
        super().__init__(problem, locked)
        self._operator = operator = problem.operator
        self.deflated = (
            *map(self.embed_left, locked.left),
            *map(self.embed, locked.right),
        )
        length = operator.rows + operator.columns
        self.step_seconds = operator.backend.gram_seconds / 2 + operator.costs.step(
            length
        )
        self.apply = operator.augmented_kernel(self.step.products)

    def embed(self, right: Array) -> Array:
        zeros = np.zeros((*right.shape[1:], self._operator.rows), right.dtype)
        return np.concatenate([zeros, right.T], axis=-1).T

    def embed_left(self, left: Array) -> Array:
        zeros = np.zeros((*left.shape[1:], self._operator.columns), left.dtype)
        return np.concatenate([left.T, zeros], axis=-1).T

    def split(self, vectors: Array) -> tuple[Array, Array]:
        return vectors[self._operator.rows :], vectors[: self._operator.rows]

    def singular_value(self, eigenvalue: float) -> float:
        return abs(eigenvalue)

    def eigenvalue(self, value: float) -> float:
        return value

    def spans(self, low: float, high: float) -> list[Span]:
        return [(low if low > 0 else -high, high)]

    def positions(self, split: int, count: int, size: int) -> list[tuple[int, int]]:
        split = max(split, size // 2)
        return [(max(split - count, size // 2), split + count)]

    def stretch(self, eigenvalue: float) -> float:
        return 1 / (2 * abs(eigenvalue)) if eigenvalue else math.inf

    def error_bound(self, value: float) -> float:
        return ROUNDINGS * self._operator.noise * self._operator.norm * value

    def is_unresolved(self, value: float) -> bool:
        return False

    def accuracy(self, eigenvalue: float) -> float:
        return self.problem.aim(abs(eigenvalue)) / 2

    def slack(self, eigenvalue: float, margin: float) -> float:
        return margin / 4

    def estimate(self, eigenvalue: float, residual: float) -> tuple[float, float]:
        return abs(eigenvalue), math.sqrt(2) * residual

    def rounding(self, scale: float) -> float:
        return max(super().rounding(scale), self._operator.noise * self._operator.norm)
