"""Blocks joined across the short side, so that no long vector need leave its own."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from dask.sizeof import sizeof
from scipy.sparse.linalg import LinearOperator

from .._engine.linalg.arrays import Array
from .blocks import HeldBlocks, LazyBlocks
from .stores import Pieces
from .tasks import Shares, adjoint, call, forward, tall_gram, wide_gram


class Strips:
    """The strips of a matrix, and the products that make it tall."""

    def __init__(
        self,
        blocks: LazyBlocks | HeldBlocks,
        chunks: tuple[tuple[int, ...], tuple[int, ...]],
        is_wide: bool,
    ) -> None:
        grid = np.arange(len(chunks[0]) * len(chunks[1])).reshape(*map(len, chunks))
        groups = grid.T if is_wide else grid
        if groups.shape[1] > 1:
            blocks = blocks.joined(partial(_Strip, int(not is_wide)), groups.tolist())
        self._blocks, self.store, self.lengths = blocks, blocks.store, chunks[is_wide]
        self.forward = adjoint if is_wide else forward
        self.adjoint = forward if is_wide else adjoint
        self.gram = wide_gram if is_wide else tall_gram

    def keep(self, function: Callable[..., Array]) -> Pieces:
        """Leave ``function(strip)`` with each strip."""
        return self._blocks.keep(function, self._shares())

    def fetch(self, function: Callable[..., Any], *pieces: Pieces) -> list[Any]:
        """Return ``function(strip, *its_pieces)`` for each strip."""
        return self._blocks.compute(function, self._shares(*pieces))

    def _shares(self, *pieces: Pieces) -> Shares:
        return [[x[index] for x in pieces] for index in range(len(self.lengths))]


class _Strip(LinearOperator):  # type: ignore[misc]
    """Blocks joined along an axis, without a copy and whatever their kinds."""

    def __init__(self, axis: int, blocks: Sequence[Any]) -> None:
        self._axis = axis
        self._parts = [call(lambda checked: checked, block, []) for block in blocks]
        self._edges = np.cumsum([block.shape[axis] for block in blocks])
        shape = list(blocks[0].shape)
        shape[axis] = self._edges[-1]
        super().__init__(np.result_type(*(block.dtype for block in blocks)), shape)

    def _matmat(self, x: Array) -> Array:
        return self._multiply(forward, x, is_summed=self._axis == 1)

    def _rmatmat(self, y: Array) -> Array:
        return self._multiply(adjoint, y, is_summed=self._axis == 0)

    def _rmatvec(self, y: Array) -> Array:
        return self._rmatmat(y.reshape(-1, 1))

    def _multiply(self, product: Any, x: Array, is_summed: bool) -> Array:
        if is_summed:
            cuts = np.split(x, self._edges[:-1])
            return np.asarray(sum(map(product, self._parts, cuts)))
        return np.vstack([product(part, x) for part in self._parts])

    def __sizeof__(self) -> int:
        # Dask moves what it takes for small from one worker to another.
        return sum(map(sizeof, self._parts))
