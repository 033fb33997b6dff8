"""An orthonormal basis that grows, and whose rows stay in pieces in a store."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg

from .._engine.linalg.arrays import EPS, Array, invert_triangle, random_block, svd
from .._engine.operators.scaling import NOT_FINITE
from .stores import Pieces, Store

# What is new by fewer roundings than this is the error of the product that made it.
NOVEL_ROUNDINGS = 4
# A unit column that shrinks to less than this was made of rounding errors.
COLLAPSED = 0.1
# Columns this near orthonormal are so to the last digits after one more step.
SETTLED = 1e-8
# A pass gains about half the digits, so this many are never needed.
MOST_PASSES = 10
# Any fixed stream serves that no caller would draw from.
SEED = int.from_bytes(b"jdsvds extends a basis")


class Basis:
    """Only matrices of the order of its width ever leave the store."""

    def __init__(
        self, store: Store, heights: Sequence[int], dtype: np.dtype[Any]
    ) -> None:
        self._store, self._dtype, self._rows = store, dtype, sum(heights)
        self._pieces: Pieces = [np.empty((height, 0), dtype) for height in heights]
        self.width = 0
        # The length of the longest column so far, which sets the size of rounding.
        self._longest = 0.0

    def combine(self, coordinates: Array) -> Pieces:
        """Return the pieces of the vectors with these coordinates."""
        return self._store.keep(partial(_times, coordinates), self._pieces)

    def absorb(self, block: Pieces) -> Array:
        """Grow to span the images of unit vectors, and return their coordinates."""
        coordinates, triangle = self._measure(block)
        self._longest = max(self._longest, *map(linalg.norm, triangle.T))
        return self._absorb(block, coordinates, triangle, self._longest)

    def extend(self, width: int) -> None:
        """Grow to this width by random directions."""
        while (count := width - self.width) > 0:
            seeds = [(SEED, self.width, index) for index in range(len(self._pieces))]
            block = self._store.keep(partial(_random, count), self._pieces, seeds)
            self._absorb(block, *self._measure(block), 0.0)

    def _absorb(
        self, block: Pieces, coordinates: Array, triangle: Array, size: float
    ) -> Array:
        along = coordinates
        if self.width:
            block = self._step(block, along, np.eye(along.shape[1]))
            along, triangle = self._measure(block)
        _, sizes, axes = svd(triangle)
        novel = int((sizes > NOVEL_ROUNDINGS * EPS * size).sum())
        count = min(novel, self._rows - self.width)
        coordinates = coordinates + along if self.width else coordinates
        if not count:
            return coordinates
        # From here on the columns are ``basis @ coordinates + block @ factor``. The
        # rows of the factor descend, so cutting the block short loses the least.
        sizes, axes = sizes[:count], axes[:, :count]
        factor = sizes[:, None] * axes.conj().T
        block = self._step(block, along, axes, sizes)
        for _ in range(MOST_PASSES):
            along, triangle = self._measure(block)
            coordinates = coordinates + along @ factor
            count = int(np.argmin(np.r_[abs(triangle.diagonal()) > COLLAPSED, False]))
            if not count:
                return np.asarray(coordinates)
            factor, kept = triangle[:count] @ factor, triangle[:count, :count]
            turn = np.eye(along.shape[1], count) @ invert_triangle(kept)
            block = self._step(block, along, turn)
            errors = np.vstack([along[:, :count], abs(kept) - np.eye(count)])
            if abs(errors).max() <= SETTLED:
                self._pieces = self._store.keep(_beside, self._pieces, block)
                self.width += count
                return np.vstack([coordinates, factor])
        raise np.linalg.LinAlgError(
            "The long vectors could not be made orthogonal. The blocks must be the "
            "same each time that they are computed."
        )

    def _step(
        self, block: Pieces, along: Array, turn: Array, sizes: Array | float = 1.0
    ) -> Pieces:
        step = partial(_turned, along, turn, sizes)
        return self._store.keep(step, self._pieces, block)

    def _measure(self, block: Pieces) -> tuple[Array, Array]:
        """Return a block's parts along the basis, and the R of its QR factorisation.

        Nothing is squared (Demmel et al., SIAM J. Sci. Comput. 34, 2012).
        """
        parts = self._store.fetch(_measured, self._pieces, block)
        along, triangles = zip(*parts, strict=True)
        stacked = np.vstack(triangles)
        if not np.isfinite(stacked).all():
            raise ValueError(NOT_FINITE)
        return np.asarray(sum(along)), _triangle(stacked)


def _times(coordinates: Array, basis: Array) -> Array:
    return np.asarray(basis @ coordinates)


def _random(count: int, basis: Array, seed: Sequence[int]) -> Array:
    rng = np.random.default_rng(seed)
    return np.ascontiguousarray(random_block(rng, (len(basis), count), basis.dtype))


def _turned(
    along: Array, turn: Array, sizes: Array | float, basis: Array, block: Array
) -> Array:
    return np.asarray((block - basis @ along) @ turn / sizes)


def _beside(basis: Array, block: Array) -> Array:
    return np.hstack([basis, block])


def _measured(basis: Array, block: Array) -> tuple[Array, Array]:
    with np.errstate(invalid="ignore"):
        along = (block.conj().T @ basis).conj().T
    return along, _triangle(block)


def _triangle(block: Array) -> Array:
    return np.asarray(np.linalg.qr(block, "r")) if len(block) else block
