"""The norm estimate: a short Lanczos run, which also shows how hard a problem is."""

import math

import numpy as np

from ..events import GRAM_STEP, Steps
from ..linalg.arrays import length, random_block
from ..linalg.tridiagonal import Tridiagonal
from ..operators.operator import Operator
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

    def after(
        self, steps: int, rng: np.random.Generator, run: Lanczos | None = None
    ) -> Steps[Tridiagonal]:
        """Return the run after at least so many steps, and note the norm.

        A solver may lend a run of its own, which is not kept.
        """
        operator, known = self._operator, self._operator.known_norm
        steps = min(steps, operator.columns)
        if known.run is not None and known.run.size >= steps:
            return known.run
        run = self._own_run(rng) if run is None else run
        while len(run) < steps:
            yield GRAM_STEP
            run.advance(steps - len(run))
        known.run = run.tridiagonal()
        operator.observe(math.sqrt(known.run.largest))
        return known.run

    def _own_run(self, rng: np.random.Generator) -> Lanczos:
        if self._run is None:
            operator = self._operator
            start = random_block(rng, operator.columns, operator.dtype)
            gram = operator.gram_kernel(0, may_square=False)
            self._run = Lanczos(gram, start / length(start), operator.pool)
        return self._run

    @property
    def above(self) -> float:
        """A number that is likely to be just above the norm."""
        run = self._operator.known_norm.run
        assert run is not None
        above = min(math.sqrt(sum(run.top())), self._operator.backend.norm_bound)
        # Rounding can take the estimate past that bound.
        return max(above, self._operator.norm)
