"""The Chebyshev recurrence on a block: ``T_(j+1) = 2 t T_j - T_(j-1)``."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._core import compiled
from ..linalg.arrays import Array, in_row_runs, vector_routines
from ..linalg.threads import ThreadPool
from ..operators.operator import Operator

# The core holds a block as groups of so many columns, one for each thread at a time.
CORE_COLUMNS = 4
# A row of a group must not straddle two cache lines.
LINE_BYTES = 64

NO_WEIGHTS = np.empty(0)


class Argument(NamedTuple):
    """``t = (G - middle) / half``, where G is ``A^H A`` or ``(A^H A - fold)^2``."""

    middle: float
    half: float
    fold: float | None = None


class Chebyshev:
    """``T_degree(t)`` times a block, and a weighted sum of the earlier degrees."""

    def __init__(self, operator: Operator, argument: Argument, block: Array) -> None:
        self._operator, self._argument, self.degree = operator, argument, 0
        matrix, self._width = operator.backend.compiled_matrix, block.shape[1]
        self._matrix = (
            matrix.make_rows() if matrix and matrix.takes_recurrence else None
        )
        columns = self._width if self._matrix is None else CORE_COLUMNS
        shape = 3, math.ceil(self._width / columns), len(block), columns
        self._blocks = _zeros(shape, block.dtype)
        # With a fold the core uses the third as work space.
        self._before, self._current, self._third = self._blocks
        for index, group in enumerate(self._current):
            part = block[:, index * columns : (index + 1) * columns]
            group[:, : part.shape[1]] = part
        self.step_products = (2 if argument.fold is None else 4) * self._width

    @property
    def current(self) -> Array:
        return self._joined(self._current)

    @property
    def total(self) -> Array:
        return self._joined(self._third)

    def dots(self) -> tuple[float, float]:
        """Return the block's inner products with the one before, and with itself."""
        blocks = self._before, self._current
        before, itself = (float(np.vdot(x, self._current).real) for x in blocks)
        return before, itself

    def advance(self, steps: int, weights: Array = NO_WEIGHTS) -> None:
        """Raise the degree by at least one, and at most by so many.

        Each step first adds the weight of its degree, if any, times the block.
        """
        if self._matrix is None:
            self._plain_step(weights[self.degree :])
        else:
            self._compiled_steps(self._matrix, steps, weights[self.degree :])

    def project_out(self, bases: Sequence[Array]) -> None:
        for basis in bases:
            if basis.size:
                _project_out(self._blocks[:2], basis, self._operator.pool)

    def _joined(self, groups: Array) -> Array:
        return np.hstack(list(groups))[:, : self._width]

    def _plain_step(self, weights: Array) -> None:
        (middle, half, fold), x = self._argument, self._current[0]
        image = self._operator.gram(x)
        if fold is not None:
            image -= fold * x
            image = self._operator.gram(image) - fold * image
        (axpy, _, scal, _), flat = vector_routines(x.dtype), x.ravel()
        if weights.size:
            axpy(flat, self._third.ravel(), a=weights[0])
        scale, target = (2 if self.degree else 1) / half, self._before.ravel()
        axpy(flat, scal(-1.0, target), a=-scale * middle)
        axpy(image.ravel(), target, a=scale)
        self._before, self._current = self._current, self._before
        self.degree += 1

    def _compiled_steps(
        self, matrix: "compiled.Sparse", steps: int, weights: Array
    ) -> None:
        counters, blocks = self._operator.counters, (self._before, self._current)
        before, current, third = (
            x.reshape(len(x), -1).T for x in (*blocks, self._third)
        )
        steps = compiled.chebyshev(
            matrix,
            self._operator.pool.team,
            before,
            current,
            third,
            self.degree,
            counters.affordable(steps, self.step_products),
            *self._argument,
            weights,
        )
        counters.products += steps * self.step_products
        self._before, self._current = blocks[::-1] if steps % 2 else blocks
        self.degree += steps


def _project_out(blocks: Array, basis: Array, pool: ThreadPool) -> None:
    """Project a stack of blocks off a basis, which is read only twice."""
    parts: dict[int, Array] = {}
    width = blocks.size // len(basis)

    def gather(rows: slice) -> None:
        parts[rows.start] = basis[rows].conj().T @ blocks[..., rows, :]

    def subtract(rows: slice) -> None:
        blocks[..., rows, :] -= basis[rows] @ coordinates

    in_row_runs(gather, basis, width, pool)
    coordinates = sum(parts[start] for start in sorted(parts))
    in_row_runs(subtract, basis, width, pool)


def _zeros(shape: tuple[int, ...], dtype: np.dtype[np.generic]) -> Array:
    size = math.prod(shape) * dtype.itemsize
    memory = np.zeros(size + LINE_BYTES, np.uint8)
    first = -memory.ctypes.data % LINE_BYTES
    return memory[first : first + size].view(dtype).reshape(shape)
