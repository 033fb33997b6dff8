"""The blocks ``T_j(B) Y`` of a sweep, and the harmonic Ritz pairs of B in their span.

They are never orthogonalised. A sparse random sketch keeps their geometry well enough
(Nakatsukasa and Tropp, SIAM J. Matrix Anal. Appl. 45, 2024).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..linalg.arrays import CACHED_ROWS, Array, column_lengths, length, product, svd
from ..linalg.interrupts import interruptibly
from ..linalg.orthogonalization import orthonormalize
from ..linalg.threads import ThreadPool

# The sketch has so many rows for each sample that there is room for, and each entry of
# a sample goes into so many.
SKETCH_RATIO = 1.5
SKETCH_COPIES = 4
# A pair with less than this power of the noise in the samples is made of noise.
FAINTEST = 0.7


class HarmonicPairs(NamedTuple):
    """Eigenvalues of B, and their vectors' coordinates and relative residuals."""

    values: Array
    coordinates: Array
    residuals: Array


class Samples:
    """Room for so many blocks like a given one, and the R factor of their sketch."""

    def __init__(
        self, like: Array, blocks: int, pool: ThreadPool, rng: np.random.Generator
    ) -> None:
        entries, self.width, dtype = len(like), int(like.shape[1]), like.dtype
        self.size, self._room, self._pool, self._rng = 0, blocks * self.width, pool, rng
        # Only the pages that are written count as memory.
        self._columns = np.empty((entries, self._room), dtype, order="F")
        height = math.ceil(SKETCH_RATIO * self._room / SKETCH_COPIES)
        places = rng.integers(height, size=(entries, SKETCH_COPIES))
        places += height * np.arange(SKETCH_COPIES)
        # Mere signs could make two columns equal, and so hide a short vector.
        weights = rng.uniform(0.5, 1.5, places.size) * rng.choice([-1, 1], places.size)
        starts = SKETCH_COPIES * np.arange(entries + 1)
        shape = height * SKETCH_COPIES, entries
        self._sketch = sparse.csc_array((weights, places.ravel(), starts), shape)
        self._q = np.empty((shape[0], self._room), dtype, order="F")
        self._r = np.zeros((self._room, self._room), dtype)

    def __len__(self) -> int:
        return self.size // self.width

    @property
    def is_full(self) -> bool:
        return self.size == self._room

    def add(self, block: Array) -> float:
        """Keep the next block; return what it adds to the span, beside the first."""
        old, new = slice(self.size), slice(self.size, self.size + self.width)
        for top in range(0, len(block), CACHED_ROWS):
            self._columns[top : top + CACHED_ROWS, new] = block[top : top + CACHED_ROWS]
        self._q[:, new] = self._sketch @ block
        self._r[old, new], self._r[new, new] = orthonormalize(
            self._q[:, new], [self._q[:, old]], self._pool, self._rng
        )
        self.size += self.width
        first = length(self._r[:, : self.width].ravel())
        return length(self._r[new, new].ravel()) / first if first else 0.0

    def times(self, coordinates: Array) -> Array:
        """Return combinations of the first samples."""
        return product(self._columns[:, : len(coordinates)], coordinates, self._pool)

    def harmonic_pairs(self, shift: float, noise: float) -> HarmonicPairs:
        """Return the pairs of all blocks but the last, which are best near the shift.

        The samples have a relative noise. A real B may give a value twice, for the two
        parts of a complex vector.
        """
        r = self._r[: self.size, : self.size]
        return interruptibly(_harmonic_pairs, r, self.width, shift, noise)


def _harmonic_pairs(r: Array, width: int, shift: float, noise: float) -> HarmonicPairs:
    # B T_j = (T_(j+1) + T_(j-1)) / 2, where T_(-1) is T_1.
    earlier = np.hstack([r[:, width : 2 * width], r[:, : -2 * width]])
    basis, sizes, axes = svd(r[:, :-width])
    # Directions that hold only noise would spoil the pairs that they came to lie near.
    is_kept = sizes > noise * sizes[0]
    basis, axes = basis[:, is_kept], axes[:, is_kept] / sizes[is_kept]
    images = ((r[:, width:] + earlier) / 2 - shift * r[:, :-width]) @ axes
    tests, triangle = np.linalg.qr(images)
    inverses, vectors = np.linalg.eig(
        linalg.solve_triangular(triangle, tests.conj().T @ basis)
    )
    if r.dtype.kind != "c":
        vectors = np.where(inverses.imag < 0, vectors.imag, vectors.real)
    vectors /= column_lengths(vectors)
    coordinates = axes @ vectors
    is_true = noise**FAINTEST * sizes[0] * column_lengths(coordinates) < 1
    is_true &= inverses != 0
    vectors, offsets = vectors[:, is_true], (1 / inverses[is_true]).real
    residuals = column_lengths(images @ vectors - basis @ vectors * offsets)
    return HarmonicPairs(shift + offsets, coordinates[:, is_true], residuals)
