"""What belongs to one call: its random stream, its searches and its factorisations."""

import gc
import math
from collections.abc import Callable
from functools import cached_property
from typing import TypeAlias

import numpy as np

from .events import Result, Steps
from .factorization.factorizer import Factorizer
from .kernels.lanczos import Lanczos
from .kernels.norm import NORM_STEPS, ROUGH_STEPS, NormEstimate
from .linalg.memory import WillNotFitError
from .linalg.tridiagonal import Tridiagonal
from .operators.operator import Operator
from .prepared import Prepared
from .problem import Problem, Selection, Settings

# The greatest chance that a call overlooks a value.
MISS_CHANCE = 1e-6
# A seed fills the digest that it goes into.
SEED_BYTES = 32


class Call:
    def __init__(
        self,
        prepared: Prepared,
        operator: Operator,
        settings: Settings,
        seed: Callable[[], np.random.Generator],
    ) -> None:
        self.prepared, self._operator, self._settings = prepared, operator, settings
        made: list[np.random.Generator] = []

        # Seeding costs as much as a small dense solve, which needs no generator.
        def seeded() -> np.random.Generator:
            if not made:
                made.append(seed())
            return made[0]

        self._seed = seeded
        self._norm = NormEstimate(operator)
        # The chance of a miss, and the random searches so far, which share it.
        self.chance, self._searches = MISS_CHANCE, 0
        # A bound from below on the largest value that has counted as zero.
        self.largest_zero = 0.0
        # The ends of ranges above zero that have been shown to hold no value.
        self.gaps: dict[float, float] = {}

    @property
    def rng(self) -> np.random.Generator:
        return self._seed()

    def next_chance(self) -> float:
        """Return the share of one more search. However many, they sum to `chance`."""
        self._searches += 1
        return self.chance / (self._searches * (self._searches + 1))

    @cached_property
    def factorizer(self) -> Factorizer | None:
        """None if there are no entries to factorise, or the caller forbids it."""
        operator, settings = self._operator, self._settings
        if settings.factorize is False or settings.solver in ("lanczos", "filter"):
            return None
        if not settings.inverse and math.isinf(operator.backend.stored_entries):
            return None
        return Factorizer(operator, self.prepared.matrices, settings, self._seed)

    def estimate_norm(
        self, steps: int = NORM_STEPS, run: Lanczos | None = None
    ) -> Steps[Tridiagonal]:
        return self._norm.after(steps, self.rng, run)

    def estimate_norm_roughly(self) -> Steps[Tridiagonal]:
        return self.estimate_norm(ROUGH_STEPS)

    def finite_target(self, selection: Selection) -> float:
        """Return the target, or for the largest values a point just above them."""
        return self._norm.above if selection.wants_largest else selection.target


Query: TypeAlias = Callable[[Problem, Call], Steps[Result]]


def within_memory(query: Query[Result], problem: Problem, call: Call) -> Steps[Result]:
    """Run a query, and again by products if factors that it chose have left no memory.

    Any later allocation may be the one that fails, so they are given up as a whole.
    """
    try:
        return (yield from query(problem, call))
    except WillNotFitError:
        raise
    except MemoryError:
        has_factorized = call.factorizer and call.factorizer.has_begun
        if problem.settings.demands_factor or not has_factorized:
            raise
    call.factorizer = None
    del call.prepared.matrices
    gc.collect()
    return (yield from query(problem, call))
