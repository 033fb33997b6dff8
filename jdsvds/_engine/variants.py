"""The parts that plug into the Jacobi-Davidson loop: as published, or cured."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from . import extraction
from .arrays import Array, length, random_direction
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

    @abstractmethod
    def first_vectors(self) -> tuple[Array | None, Array]: ...

    @abstractmethod
    def extract(self) -> Candidates: ...

    @abstractmethod
    def refine(self, pair: Pair) -> Pair: ...

    @abstractmethod
    def best_pairs(
        self, pair: Pair, previous: Pair | None, others: Candidates
    ) -> list[Pair]:
        """Return the pairs that a restart keeps."""

    def lock_if_null(self, pair: Pair) -> bool:
        return False


class Published(Variant):
    """Section 6 of the paper: an all-ones start, a fixed shift, restart from 20 to 3."""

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

    def best_pairs(
        self, pair: Pair, previous: Pair | None, others: Candidates
    ) -> list[Pair]:
        count = min(self.kept, len(self.space) - 1)
        return [
            pair,
            *(self.refine(others.pair(i)) for i in range(1, count)),
        ]


class Cured(Variant):
    """A random start, a one-sided space, a moving shift, and a richer restart."""

    space: OneSidedSpace
    correct: GramCorrection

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

    def best_pairs(
        self, pair: Pair, previous: Pair | None, others: Candidates
    ) -> list[Pair]:
        pairs = [pair, *map(others.pair, range(1, min(self.kept, len(self.space))))]
        if previous is not None:
            # The last iterate holds the direction of travel, as in conjugate gradients.
            c, d = np.append(previous.c, 0), np.append(previous.d, 0)
            pairs.append(Pair(c, d, previous.value, previous.residual))
        return pairs[: len(self.space) - 1]

    def lock_if_null(self, pair: Pair) -> bool:
        """If v is a null vector, find its left vector apart, and lock the two."""
        job = self._job
        if pair.value > job.tolerance.aim(0.0) / 2:
            return False
        v = self.space.vectors(pair)[1]
        u = self.correct.left_null_vector(job.left_locked, joined(job.right_locked, v))
        job.found += Triplets.unmeasured(u, 0.0, v / length(v))
        # The new u is outside the space, so its products are made afresh.
        self.space.purge(pair)
        for column in self.space.clear().T[: self.kept]:
            self.space.expand(None, column)
        return True
