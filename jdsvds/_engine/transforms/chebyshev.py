"""The Chebyshev recurrence on a block: ``T_(j+1) = 2 t T_j - T_(j-1)``."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._core import compiled
from ..linalg.arrays import Array
from ..linalg.orthogonalization import project_out
from ..operators.compiled import CompiledMatrix
from ..operators.operator import Operator


class Argument(NamedTuple):
    """``t = (G - middle) / half``, where G is ``A^H A`` or ``(A^H A - fold)^2``."""

    middle: float
    half: float
    fold: float | None = None


class Chebyshev:
    """``T_degree(t)`` times a block."""

    def __init__(self, operator: Operator, argument: Argument, block: Array) -> None:
        self._operator, self._argument = operator, argument
        self.current = np.array(block, order="C")
        self._before, self.degree = np.zeros_like(self.current), 0
        self.step_products = (2 if argument.fold is None else 4) * block.shape[1]

    def advance(self, steps: int) -> None:
        """Raise the degree by at least one, and at most by so many."""
        if (matrix := self._operator.backend.compiled_matrix) is None:
            self._plain_step()
        else:
            self._compiled_steps(matrix, steps)

    def project_out(self, bases: Sequence[Array]) -> None:
        for x in (self._before, self.current):
            x[:] = project_out(x, bases)

    def _plain_step(self) -> None:
        (middle, half, fold), x = self._argument, self.current
        image = self._operator.gram(x)
        if fold is not None:
            image -= fold * x
            image = self._operator.gram(image) - fold * image
        image -= middle * x
        image *= (2 if self.degree else 1) / half
        image -= self._before
        self._before, self.current, self.degree = x, image, self.degree + 1

    def _compiled_steps(self, matrix: CompiledMatrix, steps: int) -> None:
        counters, blocks = self._operator.counters, (self._before, self.current)
        steps = compiled.chebyshev(
            matrix.layout_for(self.current),
            self._operator.pool.team,
            self._before,
            self.current,
            self.degree,
            counters.affordable(steps, self.step_products),
            *self._argument,
        )
        counters.products += steps * self.step_products
        self._before, self.current = blocks[::-1] if steps % 2 else blocks
        self.degree += steps
