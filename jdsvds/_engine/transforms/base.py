"""What a Krylov method needs of a spectral transformation."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from ..events import Work
from ..linalg.arrays import Array, Kernel, epsilon
from ..linalg.orthogonalization import random_direction
from ..problem import Locked, Problem

Span: TypeAlias = tuple[float, float]

# Eigenvalues of a projected matrix carry about this many roundings.
RITZ_ROUNDINGS = 4
# An eigenvalue this many times smaller than the largest may lose digits to it.
DYNAMIC_RANGE = 100


def lies_in(spans: Sequence[Span], eigenvalue: float) -> bool:
    return any(low <= eigenvalue <= high for low, high in spans)


class Transform(ABC):
    """A Hermitian operator whose eigenpairs give A's triplets, less the locked ones."""

    apply: Kernel
    # What to announce before each step, and what it costs.
    step: Work
    step_seconds: float
    # Ritz values mean something only after a multiple of this many steps.
    stride = 1
    # Whether the wanted eigenvalues are the largest in size.
    is_dominant: bool
    # Whether one step can magnify a deflated vector by any factor.
    magnifies = False
    # The length of run that ``apply`` has been chosen for.
    prepared_steps = 0.0

    def __init__(self, problem: Problem, locked: Locked) -> None:
        self.problem, self.locked = problem, locked
        self.deflated = locked.right
        self._ritz_rounding = RITZ_ROUNDINGS * epsilon(problem.operator.dtype)

    @abstractmethod
    def singular_value(self, eigenvalue: float) -> float:
        """Return the singular value, or NaN for what cannot be one."""

    @abstractmethod
    def eigenvalue(self, value: float) -> float:
        """Return the eigenvalue for a singular value."""

    @abstractmethod
    def spans(self, low: float, high: float) -> list[Span]:
        """Return where the eigenvalues lie for singular values in this range."""

    @abstractmethod
    def stretch(self, eigenvalue: float) -> float:
        """Return the change in the eigenvalue per change in the squared value."""

    @abstractmethod
    def error_bound(self, value: float) -> float:
        """Return the uncertainty in the square of a singular value this large."""

    def positions(self, split: int, count: int, size: int) -> list[tuple[int, int]]:
        """Return where the ``count`` nearest lie on each side, in sorted Ritz values.

        ``split`` of them are below the target's eigenvalue.
        """
        return [(split - count, split + count)]

    def is_unresolved(self, value: float) -> bool:
        """Tell whether this may stand for a mixture of any tiny values."""
        return value * value <= self.error_bound(value)

    def accuracy(self, eigenvalue: float) -> float:
        """Return the residual that a Ritz pair needs for a converged triplet."""
        value = self.value(eigenvalue)
        aim = self.problem.aim(value)
        return aim * max(value, aim) * self.stretch(eigenvalue)

    def slack(self, eigenvalue: float, margin: float) -> float:
        """Return how far an eigenvalue may move within a quarter of a margin."""
        return self.stretch(eigenvalue) * self.value(eigenvalue) * margin / 2

    def estimate(self, eigenvalue: float, residual: float) -> tuple[float, float]:
        """Return the value and the residual of the triplet that a Ritz pair gives."""
        value = self.value(eigenvalue)
        squared = residual / (self.stretch(eigenvalue) or 1.0)
        return value, squared / (max(value, math.sqrt(squared)) or 1.0)

    def rounding(self, scale: float) -> float:
        """Return the error of a Ritz value in a run of this scale."""
        return self._ritz_rounding * scale

    def hidden_residual(self, eigenvalue: float, scale: float) -> float:
        """Return what a Ritz pair's true residual may have beyond that in its run."""
        return self.rounding(scale)

    def dominates(self, largest: float, eigenvalue: float) -> bool:
        """Tell whether an eigenvalue would gain from a run without the largest.

        If that costs it digits, it is left to a later run, with those deflated.
        """
        return self.is_dominant and DYNAMIC_RANGE * abs(eigenvalue) < largest

    def prepare(self, steps: float, value: float | None = None) -> None:  # noqa: B027
        """Make ``apply`` as fast as pays for so many steps, towards any given value."""

    def random_start(self, rng: np.random.Generator) -> Array:
        return self.embed(random_direction(rng, self.locked.right))

    def embed(self, right: Array) -> Array:
        """Return right vectors as vectors of this operator."""
        return right

    def split(self, vectors: Array) -> tuple[Array, Array | None]:
        """Return the right vectors, and any left ones, that eigenvectors give."""
        return vectors, None

    def images(self, coordinates: Array) -> Array | None:
        """Return A times combinations of the vectors so far, if it kept theirs."""
        return None

    def value(self, eigenvalue: float) -> float:
        """Return the singular value, or zero for what cannot be one."""
        value = self.singular_value(eigenvalue)
        return 0.0 if math.isnan(value) else value
