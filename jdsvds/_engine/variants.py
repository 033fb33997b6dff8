"""The parts that plug into the Jacobi-Davidson loop: as published, or cured."""

from abc import ABC, abstractmethod
from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np

from . import extraction
from .arrays import Array, random_direction
from .correction import AugmentedCorrection, GramCorrection, joined
from .extraction import Candidates
from .job import Job
from .memory import BASIS_BUDGET
from .space import OneSidedSpace, Pair, TwoSidedSpace
from .triplets import Triplets

PUBLISHED_SIZE = 20
PUBLISHED_KEPT = 3
DEFAULT_SIZE = 20
# A restart must keep one vector and have room for another.
LEAST_SIZE = 3
# Even for the longest vectors, a smaller space costs too many steps.
FRUGAL_SIZE = 8


class Variant(ABC):
    """A space, a correction, and the rules for starting, extracting and restarting."""

    space: TwoSidedSpace
    correct: Any
    # The size of the space after a restart.
    kept: int
    _job: Job
    _just_locked = False

    @abstractmethod
    def first_vectors(self) -> tuple[Array | None, Array]: ...

    @abstractmethod
    def extract(self) -> Candidates: ...

    @abstractmethod
    def refine(self, pair: Pair) -> Pair: ...

    @abstractmethod
    def make_room(self, pair: Pair, others: Candidates) -> None:
        """Restart the space with the best pairs if it is full."""

    def seed(self, waiting: deque[Array]) -> None:
        """Take in start vectors while there is room; never leave the space empty."""
        space = self.space
        room = max(self.kept - len(space), self._just_locked)
        while waiting and room and not space.is_full:
            space.expand(None, waiting.popleft())
            room -= 1
        self._just_locked = False
        if not len(space):
            space.expand(*self.first_vectors())

    def is_null(self, pair: Pair) -> bool:
        """Tell whether only the left vector keeps a zero value from converging."""
        return False

    def lock(self, pair: Pair) -> None:
        """Move a converged pair from the space to the job."""
        self._job.found += self.space.triplet(pair)
        self.space.purge(pair)
        self._just_locked = True

    def estimates(self, count: int, waiting: deque[Array]) -> Array | None:
        """Return the best right vectors so far."""
        count = min(count, len(self.space))
        best = map(self.extract().pair, range(count)) if count else ()
        vectors = [*(self.space.vectors(pair)[1] for pair in best), *waiting]
        return np.column_stack(vectors) if vectors else None


class Published(Variant):
    """As in the paper: an all-ones start, a fixed shift, a restart from 20 to 3."""

    def __init__(self, job: Job, refined: bool) -> None:
        self._job, self._target = job, job.finite_target
        size = max(job.settings.basis_size or PUBLISHED_SIZE, LEAST_SIZE)
        self.kept = min(PUBLISHED_KEPT, size - 1)
        self.space = TwoSidedSpace(job, size)
        self.correct = AugmentedCorrection(job, self._target)
        self._refined = refined

    def first_vectors(self) -> tuple[Array, Array]:
        operator = self._job.operator
        return np.ones(operator.rows, operator.dtype), np.ones(
            operator.columns, operator.dtype
        )

    def extract(self) -> Candidates:
        return extraction.harmonic(self.space, self._target)

    def refine(self, pair: Pair) -> Pair:
        return extraction.refined(self.space, pair) if self._refined else pair

    def make_room(self, pair: Pair, others: Candidates) -> None:
        if self.space.is_full:
            more = map(others.pair, range(1, min(self.kept, len(self.space) - 1)))
            self.space.restart([pair, *map(self.refine, more)])


class Cured(Variant):
    """A random start, a one-sided space, a moving shift, and a richer restart."""

    space: OneSidedSpace
    correct: GramCorrection
    _previous: Pair | None = None

    def __init__(self, job: Job, refined: bool) -> None:
        self._job, operator = job, job.operator
        vector_bytes = (operator.rows + 2 * operator.columns) * operator.dtype.itemsize
        fitting = max(BASIS_BUDGET // vector_bytes, FRUGAL_SIZE)
        size = max(job.settings.basis_size or min(DEFAULT_SIZE, fitting), LEAST_SIZE)
        self.kept = size // 2
        self.space = OneSidedSpace(job, min(size, job.room))
        self.correct = GramCorrection(job)
        self._refined = refined

    def first_vectors(self) -> tuple[None, Array]:
        return None, random_direction(self._job.rng, self._job.right_locked)

    def extract(self) -> Candidates:
        return extraction.cured_harmonic(self.space, self._job.goal)

    def refine(self, pair: Pair) -> Pair:
        better = extraction.cured_refined(self.space, pair) if self._refined else pair
        return self.space.settled(better)

    def make_room(self, pair: Pair, others: Candidates) -> None:
        space, previous = self.space, self._previous
        self._previous = None if space.is_full else pair
        if not space.is_full:
            return
        pairs = [pair, *map(others.pair, range(1, min(self.kept, len(space))))]
        if previous is not None:
            # The last iterate holds the direction of travel, as in conjugate gradients.
            pairs.append(replace(previous, d=np.append(previous.d, 0)))
        space.restart(pairs[: max(len(space) - 1, 1)])

    def is_null(self, pair: Pair) -> bool:
        return pair.value <= self._job.tolerance.aim(0.0) / 2

    def lock(self, pair: Pair) -> None:
        job, space, self._previous = self._job, self.space, None
        if not self.is_null(pair) or pair.residual <= job.tolerance.aim(0.0):
            super().lock(pair)
            return
        v = space.vectors(pair)[1]
        u = self.correct.left_null_vector(job.left_locked, joined(job.right_locked, v))
        job.found += Triplets.unmeasured(u, 0.0, v)
        # The new u is outside the space, so the space is built afresh.
        space.purge(pair)
        for column in space.clear().T[: self.kept]:
            space.expand(None, column)
