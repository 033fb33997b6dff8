"""Deflation: keeping converged vectors out of a recurrence or a search space."""

from collections.abc import Sequence

import numpy as np

from ..linalg.arrays import CACHED_ENTRIES, Array, aligned, joined
from ..linalg.orthogonalization import orthogonalize_long
from ..linalg.threads import ThreadPool
from .subspace import Pair, TwoSidedSpace

# Two to the 32nd, over the golden ratio.
WEYL_MULTIPLIER = 0x9E3779B9


def scrambled_sign(index: int) -> float:
    """Return the top bit of a quadratic Weyl sequence, as the compiled core does."""
    return -1.0 if index * index * WEYL_MULTIPLIER & 1 << 31 else 1.0


def _scrambled_signs(basis: Array) -> Array:
    return np.array([*map(scrambled_sign, range(basis.shape[1]))], basis.dtype)


class Deflation:
    """Projects a recurrence off some bases whenever they have grown back to ``drift``.

    Projecting at every step would cost as much as the product. A sketch, the sum of
    the deflated vectors with scrambled signs, shows when it is needed.
    """

    def __init__(self, bases: Sequence[Array], drift: float, pool: ThreadPool) -> None:
        self.bases = [aligned(basis) for basis in bases if basis.shape[1]]
        self.drift, self._pool = drift, pool
        terms = [basis.dot(_scrambled_signs(basis)) for basis in self.bases if drift]
        self.sketch = sum(terms[1:], terms[0]) if terms else None
        # Where a call costs more than a copy, one contiguous basis is the quickest.
        entries = sum(basis.size for basis in self.bases)
        if len(self.bases) > 1 and entries <= CACHED_ENTRIES:
            self.bases = [joined(*self.bases)]

    def has_grown_back(self, x: Array, size: float) -> bool:
        if self.sketch is None:
            return bool(self.bases)
        return bool(abs(np.vdot(self.sketch, x)) >= self.drift * size)

    def remove(self, x: Array, size: float) -> tuple[Array, float]:
        """Return what is left of a vector, which may be overwritten, and its norm."""
        x, _, size = orthogonalize_long(x, size, self.bases, self._pool)
        return x, size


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
