"""Deflation: keeping converged vectors out of a search space."""

import numpy as np

from ..linalg.arrays import Array, joined
from .subspace import Pair, TwoSidedSpace


def lock(space: TwoSidedSpace, pair: Pair) -> tuple[Array, Array]:
    """Deflate a converged pair, keep what the space knows of the rest, return u and v.

    This is the purgation of Huang and Jia, SIAM J. Sci. Comput. 41, 2019.
    """
    vectors = space.vectors(pair)
    c, d = (np.linalg.qr(x[:, None], mode="complete")[0] for x in (pair.c, pair.d))
    space.compress(c, d, 1)
    for side, x in zip((space.left, space.right), vectors, strict=True):
        side.locked = (*side.locked[:-1], joined(side.locked[-1], x))
    return vectors


def lock_null(space: TwoSidedSpace, pair: Pair) -> tuple[Array, Array]:
    """Deflate the right vector of a zero, and empty the space. Return it and the rest.

    Its left vector lies outside the range of A, so the one in the space is spurious,
    and deflating that would give the matrix a false null vector.
    """
    left = space.left.locked
    v = lock(space, pair)[1]
    space.left.locked = left
    return v, space.clear()
