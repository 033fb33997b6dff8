"""The functions that run on the workers."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from .._containers import converted
from .._engine.linalg.arrays import Array
from .._engine.linalg.masks import unmasked

# For each block, the pieces of vectors that it needs.
Shares: TypeAlias = Sequence[list[Array]]

COMPLEX_BLOCKS = (
    "The Dask array has a real dtype but its blocks are complex. "
    "Give it a complex dtype."
)


def call(function: Callable[..., Any], block: Any, share: list[Array]) -> Any:
    if isinstance(block, np.ndarray):
        block = unmasked(block)
    elif not (sparse.issparse(block) or isinstance(block, LinearOperator)):
        if not sparse.issparse(plain := converted(block)):
            raise TypeError(
                "The blocks of a Dask array must be NumPy arrays or sparse matrices, "
                f"not {type(block).__name__}. Convert them with map_blocks."
            )
        block = plain
    return function(block, *share)


def call_each(function: Callable[..., Any], blocks: Any, shares: Shares) -> list[Any]:
    return [call(function, *pair) for pair in zip(blocks, shares, strict=True)]


def shape(block: Any) -> Array:
    return np.array(block.shape)


def forward(block: Any, x: Array) -> Array:
    return np.asarray(block @ x)


def adjoint(block: Any, y: Array) -> Array:
    return np.asarray(block.T @ y.conj()).conj()


def tall_gram(block: Any, x: Array) -> Array:
    return adjoint(block, forward(block, x))


def wide_gram(block: Any, y: Array) -> Array:
    return forward(block, adjoint(block, y))
