"""The evidence, from a Lanczos run with a random start, that a window is empty.

See van Dorsselaer, Hochstenbach and van der Vorst, SIAM J. Matrix Anal. Appl. 22, 2001.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..linalg.tridiagonal import RECURRENCES
from ..transforms.base import Span


def least_component(chance: float, dimension: int, dtype: np.dtype[Any]) -> float:
    """Return a size that a random unit vector's component is below with this chance.

    A complex one is so only if both its parts are.
    """
    if dtype.kind == "c":
        return math.sqrt(chance / dimension)
    return chance / math.sqrt(dimension)


class Certificate:
    """Takes in the steps of a run until they show some spans to be empty.

    Step j gives a unit vector ``p_j(B) q``, so an eigenvector at x has a component
    of at most ``1 / abs(p_j(x))`` in q. That must be below ``component``, which q is
    unlikely to be. And where p_j has no zero, it is least at an end.
    """

    def __init__(self, spans: Sequence[Span], component: float) -> None:
        self._needed = -math.log(component)
        self._spans, self.steps, self._least = spans, 0, 0.0
        self._outer = [(low, high) for low, high in spans if math.isinf(high - low)]
        ends = [end for span in spans for end in span if math.isfinite(end)]
        # At each end: the carried term, ``log(abs(p_j))``, and the zeros below it.
        self._ends = dict.fromkeys(ends, (0.0, 0.0, 0))

    def holds_after(self, alphas: Sequence[float], betas: Sequence[float]) -> bool:
        """Take in some steps, and tell whether the evidence is now enough."""
        self.steps += len(alphas)
        self._least = math.inf
        for end, so_far in self._ends.items():
            self._ends[end] = RECURRENCES.eliminate(alphas, betas, end, so_far)
            self._least = min(self._least, self._ends[end][1])
        return self._least >= self._needed and not self.zeros_inside

    @property
    def remaining(self) -> float:
        """The further steps that the growth so far would take."""
        if self._least < 1 or self.zeros_inside:
            return math.inf
        return self.steps * max(self._needed / self._least - 1, 0)

    @property
    def zeros_inside(self) -> int:
        return sum(self._below(high) - self._below(low) for low, high in self._spans)

    @property
    def is_refuted(self) -> bool:
        """Whether an unbounded span has a Ritz value, which proves a value there."""
        return any(self._below(high) > self._below(low) for low, high in self._outer)

    def _below(self, end: float) -> int:
        if math.isinf(end):
            return self.steps if end > 0 else 0
        return self._ends[end][2]
