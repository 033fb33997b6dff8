"""Keeping deflated vectors out of a recurrence, as rounding brings them back."""

from collections.abc import Sequence

import numpy as np

from ..linalg.arrays import CACHED_ENTRIES, Array, aligned, joined
from ..linalg.orthogonalization import orthogonalize_long
from ..linalg.threads import ThreadPool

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
