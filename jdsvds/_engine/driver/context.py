"""The little that lasts for a whole call: its random stream, and what it learned."""

import gc
import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ..factorization.factorizer import Factorizer
from ..kernels.lanczos import Lanczos
from ..kernels.norm import NORM_STEPS, NormEstimate
from ..linalg.memory import WillNotFitError
from ..linalg.tridiagonal import Tridiagonal
from ..operators.operator import Operator
from ..problem import Method, Problem, Selection
from ..states import Result, Steps
from ..verify.certificate import chances


class Context:
    def __init__(
        self,
        operator: Operator,
        method: Method,
        seed: Callable[[], np.random.Generator],
    ) -> None:
        made: list[np.random.Generator] = []

        # Seeding costs as much as a small dense solve, which needs no generator.
        def seeded() -> np.random.Generator:
            if not made:
                made.append(seed())
            return made[0]

        self._seed = seeded
        self._norm = NormEstimate(operator)
        self.chances = chances()
        # The ends of ranges above zero that have been shown to hold no value.
        self.gaps: dict[float, float] = {}
        # A bound from below on the largest value that has counted as zero.
        self.largest_zero = 0.0
        is_forbidden = method.factorize is False or method.solver == "lanczos"
        is_possible = method.inverse or math.isfinite(operator.backend.stored_entries)
        self.factorizer = (
            Factorizer(operator, method, self._seed)
            if is_possible and not is_forbidden
            else None
        )

    @property
    def rng(self) -> np.random.Generator:
        return self._seed()

    @property
    def has_norm(self) -> bool:
        return self._norm.longest is not None

    def estimate_norm(
        self, steps: int = NORM_STEPS, run: Lanczos | None = None
    ) -> Steps[Tridiagonal]:
        return self._norm.after(steps, self.rng, run)

    def finite_target(self, selection: Selection) -> float:
        """Return the target, or for the largest values a point just above them."""
        return self._norm.above if selection.wants_largest else selection.target


Task: TypeAlias = Callable[[Problem, Context], Steps[Result]]


def giving_way(task: Task[Result], problem: Problem, context: Context) -> Steps[Result]:
    """Run a task, and again by products if factors that it chose have left no memory.

    Any later allocation may be the one that fails, so they are given up as a whole.
    """
    try:
        return (yield from task(problem, context))
    except WillNotFitError:
        raise
    except MemoryError:
        may_give_way = context.factorizer and context.factorizer.has_begun
        if problem.method.demands_factor or not may_give_way:
            raise
    context.factorizer = None
    gc.collect()
    return (yield from task(problem, context))
