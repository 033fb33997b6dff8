"""The Lanczos recurrence (Lanczos, J. Res. Nat. Bur. Standards 45, 1950), deflated.

A run keeps its vectors while they fit. After that it goes on without them and
repeats itself to rebuild what is asked for, so it never needs a restart.
"""

import copy
import math
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from ..linalg.arrays import (
    EPS,
    Array,
    Kernel,
    column_dots,
    column_lengths,
    combine,
    cross,
    in_row_runs,
    joined,
    length,
    vector_routines,
)
from ..linalg.orthogonalization import orthogonalize_long, project_out
from ..linalg.threads import ThreadPool
from ..linalg.tridiagonal import RitzPair, Tridiagonal
from .deflation import Deflation, scrambled_sign

Orthogonality = Literal["none", "semi", "full"]

# Errors of sqrt(eps) along other vectors change T by only their square (Simon,
# Math. Comp. 42, 1984). A sketch can understate them, so it is held to a tenth.
SKETCH_LIMIT = math.sqrt(EPS) / 10
# The basis grows in pieces, so that a short run takes little memory.
SMALLEST_PIECE = 16
# NumPy asks for huge pages for arrays this large, which saves most page faults.
SMALLEST_PIECE_BYTES = 1 << 23
PIECE_GROWTH = 4
# A piece along which a vector has less than this is not worth projecting out.
NEGLIGIBLE_LOSS = EPS**0.7
# Vectors that a repeated run gathers for each matrix product.
REPLAY_BLOCK = 8


def _accumulate(
    total: Array, block: Array, coordinates: Array, pool: ThreadPool
) -> None:
    def add(rows: slice) -> None:
        total[rows] += combine(block[rows], coordinates)

    in_row_runs(add, block, coordinates.shape[1], pool)


class Recurrence:
    """The last two Lanczos vectors, kept clear of the deflated ones."""

    def __init__(self, apply: Kernel, start: Array, deflation: Deflation) -> None:
        self.apply, self._deflation = apply, deflation
        self.axpy, self.dot, self._scale, _ = vector_routines(start.dtype)
        self.before = np.zeros(len(start), start.dtype)
        self.current, self.beta = start, 0.0

    def begin_step(self) -> tuple[float, Array, float]:
        """Return alpha, the next vector before it is normalised, and its norm."""
        current, size = self.current, len(self.current)
        w = self.axpy(self.before, self.apply(current), size, -self.beta)
        alpha = self.dot(current, w).real
        w = self.axpy(current, w, size, -alpha)
        beta = math.sqrt(self.dot(w, w).real)
        if self._deflation.has_grown_back(w, beta):
            if self._deflation.drift:
                self.current = self._deflation.remove(self.current.copy(), 1.0)[0]
            w, beta = self._deflation.remove(w, beta)
        return alpha, w, beta

    def end_step(self, w: Array, beta: float) -> None:
        """Normalise the next vector."""
        self.before, self.beta = self.current, beta
        self.current = self._scale(1 / beta if beta else 0.0, w)


def side_by_side(
    apply: Kernel, starts: Array, deflated: Sequence[Array] = ()
) -> Iterator[tuple[Array, Array]]:
    """Yield the alphas and betas of independent runs that share each block product."""
    real = starts.real.dtype
    current = project_out(starts, deflated)
    current = np.ascontiguousarray(current / column_lengths(current), starts.dtype)
    before, betas = np.zeros_like(current), np.zeros(current.shape[1])
    while True:
        w = apply(current) - before * betas.astype(real)
        alphas = column_dots(current, w)
        w = project_out(w - current * alphas.astype(real), deflated)
        betas = column_lengths(w)
        before, current = current, w / np.where(betas, betas, 1).astype(real)
        yield alphas, betas


class Lanczos:
    """One run from a unit vector that is orthogonal to the deflated ones.

    It stores up to ``capacity`` vectors. Keeping those semi-orthogonal pays when a few
    dominant values converge early; full orthogonality also resolves tiny ones.
    """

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
        self.scale = 0.0
        self._pool = pool
        self._recurrence = Recurrence(apply, start, Deflation(deflated, drift, pool))
        self._capacity, self._stored = capacity, 0
        self._pieces: list[Array] = []
        self._used = 0
        # The state at the first vector that was not stored.
        self._checkpoint: Recurrence | None = None
        # A sum of the vectors with scrambled signs shows any loss of orthogonality.
        self._sketch = (
            np.zeros(len(start), start.dtype) if orthogonality == "semi" else None
        )
        self._is_full = orthogonality == "full"
        # The sketch as it stood at the end of each piece tells where the loss is.
        self._earlier_sketches: list[Array] = []
        self._again = False
        self._repairs: list[tuple[int, Array]] = []
        self._store()

    def __len__(self) -> int:
        return len(self.alphas)

    def tridiagonal(self, steps: int | None = None) -> Tridiagonal:
        if steps is None:
            return Tridiagonal(self.alphas, self.betas, self.scale)
        return Tridiagonal(self.alphas[:steps], self.betas[:steps])

    @property
    def stored(self) -> int:
        return min(self._stored, len(self))

    def step(self) -> tuple[float, float]:
        """Take a step, and return its alpha and beta."""
        recurrence = self._recurrence
        alpha, w, beta = recurrence.begin_step()
        if self._checkpoint is None and (sketch := self._sketch) is not None:
            sign = scrambled_sign(len(self.alphas))
            recurrence.axpy(recurrence.current, sketch, len(sketch), sign)
            # The last two are cleaned as well, so the run goes on from a sound pair.
            is_leaving = self._stored >= self._capacity - 1
            is_lost = abs(recurrence.dot(sketch, w)) > SKETCH_LIMIT * beta
            if is_lost or is_leaving or self._again:
                w, beta = self._reorthogonalize(w, beta, sketch, is_leaving)
        elif self._checkpoint is None and self._is_full:
            w, _, beta = orthogonalize_long(w, beta, self._basis(), self._pool)
        recurrence.end_step(w, beta)
        self._store()
        self.alphas.append(alpha)
        self.betas.append(beta)
        if abs(alpha) + beta > self.scale:
            self.scale = abs(alpha) + beta
        return alpha, beta

    def relax(self) -> None:
        """Stop keeping the basis semi-orthogonal, unless a repair is half done."""
        if not self._again:
            self._sketch = None

    def switch(self, apply: Kernel) -> None:
        """Go on with a faster kernel, unless a repeat will need the same bits."""
        if self._checkpoint is None:
            self._recurrence.apply = apply

    def coordinates(self, pairs: Sequence[RitzPair], tridiagonal: Tridiagonal) -> Array:
        """Return, as columns, the combinations of the basis that give Ritz pairs."""
        coordinates = np.array([pair.coordinates for pair in pairs]).T
        if self._repairs and tridiagonal.size > 1:
            return self._repaired(coordinates, pairs, tridiagonal)
        return coordinates

    def vectors(self, pairs: Sequence[RitzPair], tridiagonal: Tridiagonal) -> Array:
        """Return the long vectors of some Ritz pairs of this run."""
        return self.combinations(self.coordinates(pairs, tridiagonal))

    def combinations(self, coordinates: Array) -> Array:
        start = self._recurrence.current
        total = np.zeros((len(start), coordinates.shape[1]), start.dtype, order="F")
        done = 0
        for block in self._blocks(len(coordinates)):
            rows = coordinates[done : done + block.shape[1]]
            _accumulate(total, block[:, : len(rows)], rows, self._pool)
            done += len(rows)
        return total

    @property
    def is_orthogonal(self) -> bool:
        """Whether the whole basis is stored, and at least semi-orthogonal."""
        return self._checkpoint is None and (self._is_full or self._sketch is not None)

    def apart(self, coordinates: Array, others: Array) -> tuple[Array, Array, Array]:
        """Return some combinations, the joint of the run, and other vectors.

        The joint is the last vector and the next. They and the others lose their parts
        along the rest of an orthogonal basis, in the pass that makes the combinations.
        """
        size, width = coordinates.shape
        block = joined(self._recurrence.before, self._recurrence.current, others)
        parts = np.concatenate([cross(x, block, self._pool) for x in self._basis()])
        # The last vector keeps its part along itself.
        parts[size - 1, 0] -= 1
        total = self.combinations(np.concatenate([coordinates, parts[:size]], axis=1))
        block -= total[:, width:]
        return total[:, :width], block[:, :2], block[:, 2:]

    def _basis(self) -> list[Array]:
        pieces = self._pieces
        return [*pieces[:-1], pieces[-1][:, : self._used]] if pieces else []

    def _store(self) -> None:
        """Keep the latest vector, or else what it takes to rebuild the rest."""
        if self._checkpoint is not None:
            return
        is_full = not self._pieces or self._used == self._pieces[-1].shape[1]
        if is_full and not self._grow():
            self._checkpoint = copy.copy(self._recurrence)
            return
        self._pieces[-1][:, self._used] = self._recurrence.current
        self._used += 1
        self._stored += 1

    def _grow(self) -> bool:
        """Begin another piece of the basis, if there is room."""
        vector = self._recurrence.current
        paged = min(SMALLEST_PIECE_BYTES // vector.nbytes, len(vector))
        width = max(SMALLEST_PIECE, paged, self._stored // PIECE_GROWTH)
        if (width := min(width, self._capacity - self._stored)) <= 0:
            return False
        try:
            piece = np.empty((len(vector), width), vector.dtype, order="F")
        except MemoryError:
            return False
        self._pieces.append(piece)
        self._used = 0
        if self._sketch is not None and self._stored:
            self._earlier_sketches.append(self._sketch.copy())
        return True

    def _blocks(self, count: int) -> Iterator[Array]:
        """Yield the first vectors in order: the stored ones, then rebuilt ones."""
        done = 0
        for piece in self._basis():
            if done < count:
                yield piece
                done += piece.shape[1]
        if done >= count:
            return
        assert self._checkpoint is not None
        replay = copy.copy(self._checkpoint)
        block = np.empty(
            (len(replay.current), REPLAY_BLOCK), replay.current.dtype, order="F"
        )
        for index in range(count - done):
            if index:
                replay.end_step(*replay.begin_step()[1:])
            block[:, index % REPLAY_BLOCK] = replay.current
            if (index + 1) % REPLAY_BLOCK == 0 or index + 1 == count - done:
                yield block

    def _reorthogonalize(
        self, w: Array, beta: float, sketch: Array, leaving: bool
    ) -> tuple[Array, float]:
        """Clean a vector, and see that the next is cleaned too."""
        recurrence = self._recurrence
        self._again = not self._again
        pieces = self._basis()
        count = len(pieces)
        if count > 1 and not leaving:
            # Converged vectors lie mostly in the early pieces, and so does the loss.
            sums = [
                0,
                *(recurrence.dot(s, w) for s in (*self._earlier_sketches, sketch)),
            ]
            matters = np.flatnonzero(abs(np.diff(sums)) > NEGLIGIBLE_LOSS * beta)
            count = matters[-1] + 1 if matters.size else count
        w, coordinates, after = orthogonalize_long(w, beta, pieces[:count], self._pool)
        self._repairs.append((len(self), coordinates))
        return w, after

    def _repaired(
        self, coordinates: Array, pairs: Sequence[RitzPair], tridiagonal: Tridiagonal
    ) -> Array:
        """Correct coordinates to first order for what reorthogonalising added to T.

        Without this, vectors are only as accurate as the basis is orthogonal.
        """
        size = len(coordinates)
        added = np.zeros((len(self._repairs), size), self._recurrence.current.dtype)
        steps = [step for step, _ in self._repairs if step < size]
        for row, (_, column) in zip(added[: len(steps)], self._repairs, strict=False):
            row[: len(column)] = column
        errors = coordinates.take(steps, axis=0).T.dot(added[: len(steps)])
        if length(errors.ravel()) <= EPS * tridiagonal.scale:
            return coordinates
        values = np.array([pair.value for pair in pairs])
        return np.asarray(coordinates - tridiagonal.least_squares(values, errors).T)
