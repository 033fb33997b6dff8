"""The Lanczos recurrence, for a Hermitian operator with some vectors deflated.

A run keeps its vectors while they fit. After that it goes on without them and
repeats itself to rebuild what is asked for, so it never needs a restart.
"""

import copy
import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import linalg

from .arrays import EPS, Array, combine, inner, length, orthogonalize
from .products import Kernel
from .tridiagonal import RitzPair, Tridiagonal

# Errors of this size along other vectors change T by only their square (Simon).
SEMI_ORTHOGONAL = math.sqrt(EPS)
# A sketch can understate the loss of orthogonality, so it is held to less.
SKETCH_LIMIT = SEMI_ORTHOGONAL / 10
LONGEST_DEFLATION_PERIOD = 32
# The basis grows in pieces, so that a short run takes little memory.
FIRST_PIECE = 64
# Vectors that a repeated run gathers for each matrix product.
REPLAY_BLOCK = 8


class Recurrence:
    """The last two Lanczos vectors, kept clear of the deflated ones."""

    def __init__(
        self, apply: Kernel, start: Array, deflated: Sequence[Array], drift: float
    ) -> None:
        self._apply = apply
        self._deflated = [basis for basis in deflated if basis.shape[1]]
        self._drift = drift
        self._period = self._wait = 1
        self.axpy, self._dot = linalg.get_blas_funcs(("axpy", "dotc"), (start,))
        self.before, self.current, self.beta = np.zeros_like(start), start, 0.0

    def begin_step(self) -> tuple[float, Array]:
        """Return alpha and the next vector, not yet normalised."""
        w = self.axpy(self.before, self._apply(self.current), a=-self.beta)
        alpha = self._dot(self.current, w).real
        w = self.axpy(self.current, w, a=-alpha)
        self._wait -= 1
        return alpha, self._deflate(w) if self._deflated and not self._wait else w

    def end_step(self, w: Array, slot: Array | None = None) -> float:
        """Normalise the next vector, into a slot if one is given, and return beta."""
        self.beta = math.sqrt(self._dot(w, w).real)
        factor = 1 / self.beta if self.beta else 0.0
        self.before = self.current
        self.current = np.multiply(w, factor, out=w if slot is None else slot)
        return self.beta

    def _deflate(self, w: Array) -> Array:
        """Remove what has grown back, as seldom as keeps it below the drift."""
        if self._period > 1:
            self.current = orthogonalize(self.current, self._deflated)[0]
        w, coordinates, size = orthogonalize(w, self._deflated)
        grown = float(np.abs(coordinates).max())
        if grown > self._drift * size:
            self._period = max(self._period * 2 // 3, 1)
        elif 100 * grown < self._drift * size:
            self._period = min(self._period * 3 // 2 + 1, LONGEST_DEFLATION_PERIOD)
        self._wait = self._period
        return w if size else np.zeros_like(w)


class Lanczos:
    """One run from a unit vector that is orthogonal to the deflated ones.

    It stores up to ``capacity`` vectors. With ``orthogonal`` it keeps those
    semi-orthogonal, which pays when a few dominant values converge early.
    """

    def __init__(
        self,
        apply: Kernel,
        start: Array,
        deflated: Sequence[Array] = (),
        capacity: int = 0,
        orthogonal: bool = False,
        drift: float = SEMI_ORTHOGONAL,
    ) -> None:
        self.alphas: list[float] = []
        self.betas: list[float] = []
        self.scale = 0.0
        self._recurrence = Recurrence(apply, start, deflated, drift)
        self._capacity, self._stored = capacity, 0
        self._pieces: list[Array] = []
        self._used = 0
        # The state at the first vector that was not stored.
        self._checkpoint = None if capacity else copy.copy(self._recurrence)
        # A sum of the vectors with scrambled signs shows any loss of orthogonality.
        self._sketch = np.zeros_like(start) if orthogonal else None
        self._again = False
        self._repairs: list[tuple[int, Array]] = []
        if capacity:
            self._next_slot()[:] = start

    def __len__(self) -> int:
        return len(self.alphas)

    def tridiagonal(self, steps: int | None = None) -> Tridiagonal:
        return Tridiagonal(self.alphas[:steps], self.betas[:steps])

    @property
    def stored(self) -> int:
        return min(self._stored, len(self))

    def step(self) -> None:
        recurrence = self._recurrence
        alpha, w = recurrence.begin_step()
        if self._checkpoint is None and self._sketch is not None:
            w = self._keep_orthogonal(w, self._sketch)
        has_room = self._stored < self._capacity
        beta = recurrence.end_step(w, self._next_slot() if has_room else None)
        if not has_room and self._checkpoint is None:
            self._checkpoint = copy.copy(recurrence)
        self.alphas.append(alpha)
        self.betas.append(beta)
        self.scale = max(self.scale, abs(alpha) + beta)

    def vectors(self, pairs: Sequence[RitzPair], tridiagonal: Tridiagonal) -> Array:
        """Return the long vectors of some Ritz pairs of this run."""
        coordinates = np.array([pair.coordinates for pair in pairs]).T
        if self._repairs:
            coordinates = self._repaired(coordinates, pairs, tridiagonal)
        start = self._recurrence.current
        total = np.zeros((len(start), len(pairs)), start.dtype, order="F")
        (gemm,) = linalg.get_blas_funcs(("gemm",), (total,))
        done = 0
        for block in self._blocks(len(coordinates)):
            rows = coordinates[done : done + block.shape[1]]
            total = gemm(1.0, block[:, : len(rows)], rows, 1.0, total, overwrite_c=True)
            done += len(rows)
        return np.asarray(total)

    def _basis(self) -> list[Array]:
        return [
            *self._pieces[:-1],
            *(last[:, : self._used] for last in self._pieces[-1:]),
        ]

    def _next_slot(self) -> Array:
        if not self._pieces or self._used == self._pieces[-1].shape[1]:
            vector = self._recurrence.current
            width = min(max(FIRST_PIECE, self._stored), self._capacity - self._stored)
            self._pieces.append(np.empty((len(vector), width), vector.dtype, order="F"))
            self._used = 0
        self._used += 1
        self._stored += 1
        return self._pieces[-1][:, self._used - 1]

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
                replay.end_step(replay.begin_step()[1])
            block[:, index % REPLAY_BLOCK] = replay.current
            if (index + 1) % REPLAY_BLOCK == 0 or index + 1 == count - done:
                yield block

    def _keep_orthogonal(self, w: Array, sketch: Array) -> Array:
        """Reorthogonalise two vectors in a row whenever the sketch calls for it."""
        weight = 1.0 if math.sin(len(self) ** 2) < 0 else -1.0
        self._recurrence.axpy(self._recurrence.current, sketch, a=weight)
        # The last two are cleaned as well, so the run goes on from a sound pair.
        leaving = self._stored >= self._capacity - 1
        lost = abs(np.vdot(sketch, w)) > SKETCH_LIMIT * length(w)
        if not (lost or leaving or self._again):
            return w
        self._again = not self._again
        w, coordinates, size = orthogonalize(w, self._basis())
        self._repairs.append((len(self), coordinates))
        return w if size else np.zeros_like(w)

    def _repaired(
        self, coordinates: Array, pairs: Sequence[RitzPair], tridiagonal: Tridiagonal
    ) -> Array:
        """Correct coordinates to first order for what reorthogonalising added to T.

        Without this, vectors are only as accurate as the basis is orthogonal.
        """
        size = len(coordinates)
        repairs = [(step, column) for step, column in self._repairs if step < size]
        added = np.zeros((size, len(repairs)), self._recurrence.current.dtype)
        for index, (_, column) in enumerate(repairs):
            added[: len(column), index] = column
        errors = added @ coordinates[[step for step, _ in repairs]]
        errors -= combine(coordinates, inner(coordinates, errors))
        changes = [
            tridiagonal.solve_beside(pair.value, error) if size > 1 else error
            for pair, error in zip(pairs, errors.T, strict=True)
        ]
        return coordinates - np.array(changes).T
