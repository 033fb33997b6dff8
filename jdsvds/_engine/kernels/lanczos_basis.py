"""The stored vectors of a Lanczos run, and how orthogonal they are kept."""

import math
from typing import Literal

import numpy as np

from ..linalg.arrays import EPS, Array, vector_routines
from ..linalg.orthogonalization import orthogonalize_long
from ..linalg.threads import ThreadPool
from .drift import scrambled_sign

Orthogonality = Literal["none", "semi", "full"]

# Errors of sqrt(eps) along other vectors change T by only their square (Simon,
# Math. Comp. 42, 1984). A sketch can understate them, so it is held to a tenth.
SKETCH_LIMIT = math.sqrt(EPS) / 10
# The core spares a repair the last columns, if a vector has less than this along them.
NEGLIGIBLE_LOSS = EPS**0.7
# The basis grows in pieces, so that a short run takes little memory.
SMALLEST_PIECE = 16
# NumPy asks for huge pages for arrays this large, which saves most page faults.
SMALLEST_PIECE_BYTES = 1 << 23
PIECE_GROWTH = 4


class LanczosBasis:
    """Up to ``capacity`` vectors like a given one, in pieces with contiguous columns.

    Keeping them semi-orthogonal pays when a few dominant values converge early; full
    orthogonality also resolves tiny ones.
    """

    def __init__(
        self, like: Array, capacity: int, orthogonality: Orthogonality = "none"
    ) -> None:
        self._length, self._dtype, self._capacity = len(like), like.dtype, capacity
        self.pieces: list[Array] = []
        self.size = self.room = 0
        self.is_strict = orthogonality == "full"
        # A sum of the vectors with scrambled signs shows any loss of orthogonality.
        self.sketch = np.zeros_like(like) if orthogonality == "semi" else None
        self.cleans_next = False
        # Each step that cleaned its vector, and the coordinates that it removed.
        self.repairs: list[tuple[int, Array]] = []

    @property
    def filled(self) -> list[Array]:
        """The pieces, without their unused columns."""
        return self.first(self.size)

    def first(self, count: int) -> list[Array]:
        pieces = []
        for piece in self.pieces:
            if count > 0:
                pieces.append(piece[:, :count])
                count -= piece.shape[1]
        return pieces

    @property
    def strict_from(self) -> int | None:
        """The size from which each new vector is orthogonalised to all the others."""
        if self.sketch is None:
            return 0 if self.is_strict else None
        # The last two are cleaned, so that the run goes on from a sound pair.
        return max(self._capacity - 1, 0)

    def make_room(self) -> int:
        """Return for how many more vectors there is room at hand."""
        if self.room or self.size >= self._capacity:
            return self.room
        paged = SMALLEST_PIECE_BYTES // (self._length * self._dtype.itemsize)
        width = max(SMALLEST_PIECE, min(paged, self._length), self.size // PIECE_GROWTH)
        width = min(width, self._capacity - self.size)
        try:
            self.pieces.append(np.empty((self._length, width), self._dtype, order="F"))
        except MemoryError:
            self._capacity = self.size
            return 0
        self.room = width
        return width

    def store(self, x: Array) -> None:
        """Keep a vector, if there is room at hand."""
        if self.room:
            self.pieces[-1][:, -self.room] = x
            self.count(1)

    def count(self, stored: int) -> None:
        self.size, self.room = self.size + stored, self.room - stored

    def clear(self) -> None:
        """Empty a basis of one piece."""
        self.count(-self.size)

    def cleaned(
        self, w: Array, beta: float, current: Array, pool: ThreadPool
    ) -> tuple[Array, float]:
        """Return the next vector, as orthogonal as is asked for, and its norm."""
        if (sketch := self.sketch) is None:
            if self.is_strict:
                w, _, beta = orthogonalize_long(w, beta, self.filled, pool)
            return w, beta
        axpy, dot, *_ = vector_routines(w.dtype)
        axpy(current, sketch, len(sketch), scrambled_sign(self.size - 1))
        is_lost = abs(dot(sketch, w)) > SKETCH_LIMIT * beta
        if is_lost or self.cleans_next or self.size >= (self.strict_from or 0):
            # The recurrence would bring the loss back from this vector's predecessor.
            self.cleans_next = not self.cleans_next
            w, coordinates, beta = orthogonalize_long(w, beta, self.filled, pool)
            self.repairs.append((self.size - 1, coordinates))
        return w, beta
