"""Products with a basis that is held in pieces, each with contiguous columns."""

from collections.abc import Sequence

import numpy as np

from ..._core import INSTRUCTION_SET, compiled
from .arrays import Array, cross, is_single, subtract
from .threads import ThreadPool


def inner_products(pieces: Sequence[Array], block: Array, pool: ThreadPool) -> Array:
    """Return ``basis^H block`` for a block with contiguous columns."""
    if not INSTRUCTION_SET or is_single(block.dtype):
        return np.concatenate([cross(piece, block, pool) for piece in pieces])
    products = compiled.inner_products(pool.team, pieces, block)
    return products if block.dtype.kind == "c" else products.real


def add_combinations(
    total: Array, pieces: Sequence[Array], coordinates: Array, pool: ThreadPool
) -> None:
    """Add ``basis @ coordinates`` to a block with contiguous columns."""
    if INSTRUCTION_SET and not is_single(total.dtype):
        compiled.add_combinations(pool.team, pieces, coordinates, total)
        return
    for piece in pieces:
        subtract(total, piece, -coordinates[: piece.shape[1]], pool)
        coordinates = coordinates[piece.shape[1] :]
