"""The Hermitian operators that Lanczos runs on, and how their eigenvalues map back."""

import math
from abc import ABC, abstractmethod
from typing import TypeAlias

import numpy as np

from .arrays import EPS, Array, project_out
from .factor import ROUNDINGS
from .job import Job
from .products import Kernel
from .tridiagonal import RitzPair, Tridiagonal

Span: TypeAlias = tuple[float, float]

# The vector updates of one Lanczos step, beside the product or the solve.
STEP_SECONDS = 1e-5
STEP_ENTRY_SECONDS = 2e-9
# Eigenvalues of T carry about this many roundings.
RITZ_ROUNDINGS = 4
# An eigenvalue this many times smaller than the largest may lose digits to it.
DWARFED = 100
# An end this far above a bound on the norm is safely clear of every value.
ABOVE_BOUND = 1.01
# What runs are expected to take, for weighing the cost of a faster product.
INTERIOR_STEPS = 300
LARGEST_STEPS = 60
LARGEST_STEPS_EACH = 5
FEWEST_STEPS_EACH = 3
# A run that is not done after this many steps is taken to be of the usual length.
TRIAL_STEPS = 24


def expected_steps(job: Job) -> float:
    """Return a first guess at the length of a run on the Gram operator."""
    largest = LARGEST_STEPS + LARGEST_STEPS_EACH * job.likely_count
    steps = largest if job.goal.wants_largest else INTERIOR_STEPS
    return min(steps, 2 * job.operator.columns)


def step_seconds(job: Job, apply_seconds: float) -> float:
    return apply_seconds + STEP_SECONDS + STEP_ENTRY_SECONDS * job.operator.columns


def gram_step_seconds(job: Job) -> float:
    return step_seconds(job, job.operator.backend.gram_seconds)


class Transform(ABC):
    """An operator with A's right singular vectors as its eigenvectors."""

    _job: Job
    apply: Kernel
    step_seconds: float
    # Whether the wanted eigenvalues are the largest in size.
    dominant: bool

    @abstractmethod
    def singular_value(self, eigenvalue: float) -> float:
        """Return the singular value, or NaN for what cannot be one."""

    @abstractmethod
    def spans(self, low: float, high: float) -> list[Span]:
        """Return where the eigenvalues lie for singular values in this range."""

    @abstractmethod
    def around_target(self, tridiagonal: Tridiagonal, count: int) -> Array:
        """Return the ``count`` Ritz values nearest the target on either side."""

    @abstractmethod
    def stretch(self, eigenvalue: float) -> float:
        """Return the change in the eigenvalue per change in the squared value."""

    @abstractmethod
    def blur(self, value: float) -> float:
        """Return the uncertainty in the square of a singular value this large."""

    def accuracy(self, eigenvalue: float) -> float:
        """Return the residual that a Ritz pair needs for a converged triplet."""
        value = self.singular_value(eigenvalue)
        value = 0.0 if math.isnan(value) else value
        aim = self._job.tolerance.aim(value)
        return aim * max(value, aim) * self.stretch(eigenvalue)

    def sound(self, pairs: list[RitzPair], rounding: float) -> list[bool]:
        """Tell which pairs this run should converge.

        If a far larger eigenvalue robs any of digits, only the largest are taken.
        The rest are left to a later run, in which those are deflated.
        """
        if not self.dominant or all(rounding <= self.accuracy(p.value) for p in pairs):
            return [True] * len(pairs)
        least = max(abs(pair.value) for pair in pairs) / DWARFED
        return [abs(pair.value) >= least for pair in pairs]

    def estimate(self, pair: RitzPair) -> tuple[float, float]:
        """Return the value and the residual of the triplet that a Ritz pair gives."""
        value = self.singular_value(pair.value)
        value = 0.0 if math.isnan(value) else value
        squared = pair.residual / (self.stretch(pair.value) or 1.0)
        return value, squared / (max(value, math.sqrt(squared)) or 1.0)

    def rounding(self, scale: float) -> float:
        """Return the error of a Ritz value in a run of this scale."""
        return RITZ_ROUNDINGS * EPS * scale

    def prepare(self, steps: float) -> None:  # noqa: B027
        """Make ``apply`` as fast as pays for so many steps."""

    def purify(self, vectors: Array) -> Array:
        return vectors


class Gram(Transform):
    """``A^H A``, from products."""

    def __init__(self, job: Job) -> None:
        operator = self._operator = job.operator
        self._job, self._target = job, job.goal.target
        self.dominant = job.goal.wants_largest
        self._squared = self._may_square(job)
        # Dominant values may converge in a few steps, too few to repay any set-up.
        is_fresh = self.dominant and operator.products < 2 * TRIAL_STEPS
        self.prepare(
            FEWEST_STEPS_EACH * job.likely_count if is_fresh else expected_steps(job)
        )
        self.step_seconds = gram_step_seconds(job)

    def prepare(self, steps: float) -> None:
        self.apply = self._operator.gram_kernel(steps, self._squared)

    def _may_square(self, job: Job) -> bool:
        """Tell whether the Gram matrix is accurate enough for the values sought."""
        norm = job.operator.norm
        if not self.dominant:
            value = self._target
        elif job.missing and (job.found or job.known):
            return False
        else:
            value = float(job.found.s.min(initial=norm))
        return job.operator.noise * norm**2 <= job.tolerance.aim(value) * value / 4

    def singular_value(self, eigenvalue: float) -> float:
        return math.sqrt(max(eigenvalue, 0))

    def spans(self, low: float, high: float) -> list[Span]:
        return [(low * low if low > 0 else -math.inf, high * high)]

    def around_target(self, tridiagonal: Tridiagonal, count: int) -> Array:
        split = tridiagonal.count_below(self._target * self._target)
        return tridiagonal.eigenvalues(split - count, split + count)

    def stretch(self, eigenvalue: float) -> float:
        return 1.0

    def blur(self, value: float) -> float:
        norm = self._operator.norm
        # Once the larger values are deflated, A x is small, and so is the error.
        size = min(value, norm) if self.dominant and not self._squared else norm
        return ROUNDINGS * self._operator.noise * norm * size

    def rounding(self, scale: float) -> float:
        norm = self._operator.norm
        products = norm * (norm if self._squared else math.sqrt(scale))
        return max(
            RITZ_ROUNDINGS * EPS * scale, self._operator.noise * max(products, scale)
        )


class Inverse(Transform):
    """``(A^H A - shift I)^-1``, from a factorisation."""

    dominant = True

    def __init__(self, job: Job) -> None:
        self._job, self._factor = job, job.ensure_factor()
        self.apply = self._factor.solve
        self.step_seconds = step_seconds(job, self._factor.solve_seconds)

    def singular_value(self, eigenvalue: float) -> float:
        shift = self._factor.shift
        square = shift + 1 / eigenvalue if eigenvalue else math.inf
        possible = eigenvalue > 0 if shift < 0 else square >= self._below_zero
        return math.sqrt(max(square, 0)) if possible and square < math.inf else math.nan

    @property
    def _below_zero(self) -> float:
        """A square that rounding cannot reach from zero."""
        return -max(self._factor.shift / 1000, self.blur(0.0))

    def spans(self, low: float, high: float) -> list[Span]:
        shift = self._factor.shift
        high = min(high, ABOVE_BOUND * self._job.operator.backend.norm_bound or 1.0)
        below = (low * low if low > 0 else self._below_zero) - shift
        above = high * high - shift
        if low <= 0 and shift < 0:
            return [(1 / above, math.inf)]
        if below >= above:
            return []
        if below < 0 < above:
            return [(-math.inf, 1 / below), (1 / above, math.inf)]
        return [(1 / above if above else -math.inf, 1 / below if below else math.inf)]

    def around_target(self, tridiagonal: Tridiagonal, count: int) -> Array:
        size, target = tridiagonal.size, self._job.goal.target
        if 2 * count >= size:
            return tridiagonal.eigenvalues(0, size)
        # Inverting joins the two ends of the spectrum, so positions wrap around.
        split = tridiagonal.count_below(1 / (target * target - self._factor.shift))
        starts = (split - count + turn for turn in (-size, 0, size))
        return np.concatenate(
            [tridiagonal.eigenvalues(i, i + 2 * count) for i in starts]
        )

    def stretch(self, eigenvalue: float) -> float:
        return eigenvalue * eigenvalue

    def blur(self, value: float) -> float:
        return self._factor.blur(value)

    def purify(self, vectors: Array) -> Array:
        # One more solve damps the errors along large values, which A magnifies.
        locked = self._job.right_locked
        return project_out(self.apply(project_out(vectors, locked)), locked)


def current_transform(job: Job) -> Transform:
    return Gram(job) if job.factor is None else Inverse(job)
