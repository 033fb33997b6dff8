"""The norm estimate: a short Lanczos run, which also shows how hard a problem is."""

import math

import numpy as np

from ..linalg.arrays import length, random_block
from ..linalg.tridiagonal import Tridiagonal
from ..operators.operator import Operator
from ..states import State, Steps
from .lanczos import Lanczos

# Enough to bring the estimate within a few per cent.
NORM_STEPS = 16
# After so many steps, the chance of missing the norm by this factor is below 1e-12
# (Kuczynski and Wozniakowski, SIAM J. Matrix Anal. Appl. 13, 1992).
NORM_DOUBT = 2
# Enough for its order of magnitude, which is all that a tolerance needs.
ROUGH_STEPS = 3


class NormEstimate:
    """One undeflated run on ``A^H A``, taken as far as anyone needs it."""

    def __init__(self, operator: Operator) -> None:
        self._operator = operator
        self._run: Lanczos | None = None

    def after(self, steps: int, rng: np.random.Generator) -> Steps[Tridiagonal]:
        """Return the run after at least so many steps, and note the norm."""
        operator = self._operator
        if self._run is None:
            start = random_block(rng, operator.columns, operator.dtype)
            self._run = Lanczos(operator.gram, start / length(start), operator.pool)
        run = self._run
        if len(run) >= (steps := min(steps, operator.columns)):
            return run.tridiagonal()
        while len(run) < steps:
            yield State(products=2)
            run.step()
        tridiagonal = run.tridiagonal()
        operator.observe(math.sqrt(tridiagonal.largest))
        return tridiagonal

    @property
    def above(self) -> float:
        """A number that is likely to be just above the norm."""
        assert self._run is not None
        above = max(math.sqrt(sum(self._run.tridiagonal().top())), self._operator.norm)
        return min(above, self._operator.backend.norm_bound)
