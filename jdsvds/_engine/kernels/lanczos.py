"""A run of the Lanczos recurrence, and the long vectors that it gives.

A run keeps its vectors while they fit. After that it goes on without them and
repeats itself to rebuild what is asked for, so it never needs a restart.
"""

from collections.abc import Sequence

import numpy as np

from ..events import Steps, Work
from ..linalg.arrays import EPS, Array, Kernel, joined, length
from ..linalg.pieces import add_combinations, inner_products
from ..linalg.threads import ThreadPool
from ..linalg.tridiagonal import RitzPair, Tridiagonal
from .drift import Deflation
from .lanczos_basis import SKETCH_LIMIT, LanczosBasis, Orthogonality
from .recurrence import Coefficients, Recurrence

# Vectors that a repeated run gathers for each matrix product.
REPLAY_BLOCK = 8


class Lanczos:
    """One run from a unit vector that is orthogonal to the deflated ones."""

    def __init__(
        self,
        apply: Kernel,
        start: Array,
        pool: ThreadPool,
        deflated: Sequence[Array] = (),
        capacity: int = 0,
        orthogonality: Orthogonality = "none",
        drift: float = SKETCH_LIMIT,
    ) -> None:
        self.alphas: list[float] = []
        self.betas: list[float] = []
        self._pool = pool
        deflation = Deflation(deflated, drift, pool)
        self._recurrence = Recurrence(apply, start, deflation, pool)
        self._basis = LanczosBasis(start, capacity, orthogonality)
        self._no_basis = LanczosBasis(start, 0)
        # The state at the first vector that was not stored.
        self._checkpoint = None if self._basis.make_room() else self._recurrence.copy()
        self._basis.store(start)

    def __len__(self) -> int:
        return len(self.alphas)

    @property
    def scale(self) -> float:
        return self._recurrence.scale

    def tridiagonal(self, steps: int | None = None) -> Tridiagonal:
        if steps is None:
            return Tridiagonal(self.alphas, self.betas, self.scale)
        return Tridiagonal(self.alphas[:steps], self.betas[:steps])

    @property
    def stored(self) -> int:
        return min(self._basis.size, len(self))

    def advance(self, steps: int, floor: float = 0.0) -> Coefficients:
        """Take at least one step and at most so many; return their alphas and betas.

        It stops at a beta within ``floor`` times the scale.
        """
        recurrence = self._recurrence
        if self._checkpoint is not None:
            alphas, betas = recurrence.advance(self._no_basis, steps, floor)
        elif room := self._basis.make_room():
            alphas, betas = recurrence.advance(self._basis, min(steps, room), floor)
        else:
            alphas, betas = recurrence.advance(self._basis, 1, floor)
            self._checkpoint = recurrence.copy()
        self.alphas += alphas
        self.betas += betas
        return alphas, betas

    def relax(self) -> None:
        """Stop keeping the basis semi-orthogonal, unless a repair is half done."""
        if not self._basis.cleans_next:
            self._basis.sketch = None

    def switch(self, apply: Kernel) -> None:
        """Go on with a faster kernel, unless a repeat will need the same bits."""
        if self._checkpoint is None:
            self._recurrence.apply = apply

    def coordinates(self, pairs: Sequence[RitzPair], tridiagonal: Tridiagonal) -> Array:
        """Return, as columns, the combinations of the basis that give Ritz pairs."""
        coordinates = np.array([pair.coordinates for pair in pairs]).T
        if self._basis.repairs and tridiagonal.size > 1:
            return self._repaired(coordinates, pairs, tridiagonal)
        return coordinates

    def vectors(
        self, pairs: Sequence[RitzPair], tridiagonal: Tridiagonal, step: Work
    ) -> Steps[Array]:
        """Return the long vectors of some Ritz pairs of this run."""
        return self.rebuilt(self.coordinates(pairs, tridiagonal), step)

    def rebuilt(self, coordinates: Array, step: Work) -> Steps[Array]:
        """Return combinations of all the vectors, and announce each step to repeat."""
        stored = self._basis.size
        total, rest = self.combinations(coordinates[:stored]), coordinates[stored:]
        if not len(rest):
            return total
        assert self._checkpoint is not None
        replay = self._checkpoint.copy()
        block = LanczosBasis(replay.current, REPLAY_BLOCK)
        if not block.make_room():
            raise MemoryError("There is no room to rebuild the Lanczos vectors.")
        block.store(replay.current)
        for first in range(0, len(rest), REPLAY_BLOCK):
            rows = rest[first : first + REPLAY_BLOCK]
            while block.size < len(rows):
                yield step
                replay.advance(block, len(rows) - block.size, 0.0)
            add_combinations(total, block.filled, rows, self._pool)
            block.clear()
        return total

    def combinations(self, coordinates: Array) -> Array:
        """Return combinations of the stored vectors."""
        start = self._recurrence.current
        total = np.zeros((len(start), coordinates.shape[1]), start.dtype, order="F")
        pieces = self._basis.first(len(coordinates))
        add_combinations(total, pieces, coordinates, self._pool)
        return total

    @property
    def is_orthogonal(self) -> bool:
        """Whether the whole basis is stored, and at least semi-orthogonal."""
        return self._checkpoint is None and self._basis.strict_from is not None

    def apart(self, coordinates: Array, others: Array) -> tuple[Array, Array, Array]:
        """Return some combinations, the last vector and the next, and some others.

        Those two and the others lose their parts along the rest of an orthogonal basis,
        in the pass that makes the combinations.
        """
        size, width = coordinates.shape
        block = joined(self._recurrence.before, self._recurrence.current, others)
        parts = inner_products(self._basis.filled, block, self._pool)
        # The last vector keeps its part along itself.
        parts[size - 1, 0] -= 1
        total = self.combinations(np.concatenate([coordinates, parts[:size]], axis=1))
        block -= total[:, width:]
        return total[:, :width], block[:, :2], block[:, 2:]

    def _repaired(
        self, coordinates: Array, pairs: Sequence[RitzPair], tridiagonal: Tridiagonal
    ) -> Array:
        """Correct coordinates to first order for what reorthogonalising added to T.

        Without this, vectors are only as accurate as the basis is orthogonal.
        """
        size, repairs = len(coordinates), self._basis.repairs
        steps = [step for step, _ in repairs if step < size]
        added = np.zeros((len(steps), size), self._recurrence.current.dtype)
        for row, (_, column) in zip(added, repairs, strict=False):
            row[: len(column)] = column
        errors = coordinates.take(steps, axis=0).T.dot(added)
        if length(errors.ravel()) <= EPS * tridiagonal.scale:
            return coordinates
        values = np.array([pair.value for pair in pairs])
        return np.asarray(coordinates - tridiagonal.least_squares(values, errors).T)
