"""The parts that plug into the Jacobi-Davidson loop: the reference and the default."""

from abc import ABC, abstractmethod
from collections import deque
from typing import NamedTuple

import numpy as np

from ..events import Steps, Work
from ..factorization.shifted import ShiftedSolver
from ..kernels import correction, deflation, extraction, restart
from ..kernels.extraction import Candidates
from ..kernels.subspace import OneSidedSpace, Pair, TwoSidedSpace
from ..linalg.arrays import Array, Kernel, joined
from ..linalg.orthogonalization import project_out, random_direction
from ..policy.sizes import LEAST_SIZE
from ..problem import Locked, Problem

REFERENCE_SIZE = 20
REFERENCE_KEPT = 3
# The shift stays this many residuals from the current value, toward the target.
# With 10 the run takes up to a fifth more products, lost on neighbours; with 100 it
# takes a quarter more outer steps.
SHIFT_CAUTION = 30


class Correction(NamedTuple):
    """What to expand the space by."""

    left: Array | None
    right: Array
    image: Array | None = None
    # Whether the inner solve was lost in rounding.
    has_failed: bool = False


class Variant(ABC):
    """A space, and the rules for starting, extracting, correcting and restarting."""

    space: TwoSidedSpace
    # The size of the space after a restart.
    kept: int
    _just_locked = False

    @abstractmethod
    def first_vectors(self) -> Correction: ...

    @abstractmethod
    def extract(self) -> Candidates: ...

    @abstractmethod
    def refine(self, pair: Pair) -> Pair: ...

    @abstractmethod
    def correct(self, pair: Pair, others: Candidates) -> Steps[Correction]: ...

    @abstractmethod
    def make_room(self, pair: Pair, others: Candidates) -> None:
        """Restart the space with the best pairs if it is full."""

    def seed(self, waiting: deque[Array]) -> Steps[None]:
        """Take in start vectors while there is room; never leave the space empty."""
        space = self.space
        room = max(self.kept - len(space), self._just_locked)
        while waiting and room and not space.is_full:
            yield Work(2)
            space.expand(None, waiting.popleft())
            room -= 1
        self._just_locked = False
        if not len(space):
            yield Work(2)
            space.expand(*self.first_vectors()[:3])

    def is_null(self, pair: Pair) -> bool:
        """Tell whether only the left vector keeps a zero value from converging."""
        return False

    def lock(self, pair: Pair, waiting: deque[Array]) -> tuple[Array, Array]:
        """Deflate a converged pair, and return its vectors."""
        self._just_locked = True
        return deflation.lock(self.space, pair)


class Reference(Variant):
    """As in the paper: an all-ones start, a fixed shift, a restart from 20 to 3."""

    def __init__(
        self,
        problem: Problem,
        locked: Locked,
        rng: np.random.Generator,
        refined: bool,
        target: float,
        solve: Kernel | None,
    ) -> None:
        self._problem, self._refined = problem, refined
        self._target, self._solve = target, solve
        size = max(problem.settings.basis_size or REFERENCE_SIZE, LEAST_SIZE)
        self.kept = min(REFERENCE_KEPT, size - 1)
        self.space = TwoSidedSpace(problem.operator, locked, size, rng)

    def first_vectors(self) -> Correction:
        operator = self._problem.operator
        u, v = (np.ones(length, operator.dtype) for length in operator.backend.shape)
        return Correction(u, v)

    def extract(self) -> Candidates:
        return extraction.harmonic(self.space, self._target)

    def refine(self, pair: Pair) -> Pair:
        return extraction.refined(self.space, pair) if self._refined else pair

    def correct(self, pair: Pair, others: Candidates) -> Steps[Correction]:
        space, tau, operator = self.space, self._target, self._problem.operator
        u, v = space.vectors(pair)
        bases = joined(*space.left.locked, u), joined(*space.right.locked, v)
        inner_tol = self._problem.settings.inner_tol
        rtol = correction.inner_tolerance(inner_tol, others.values[1:], pair.value, tau)
        rhs = -np.concatenate(space.residuals(pair))
        x, _ = yield from correction.augmented(
            operator, tau, rhs, bases, rtol, self._solve
        )
        return Correction(x[: operator.rows], x[operator.rows :])

    def make_room(self, pair: Pair, others: Candidates) -> None:
        if self.space.is_full:
            restart.published(self.space, pair, others, self.refine, self.kept)


class Default(Variant):
    """A random start, a one-sided space, a moving shift, and a richer restart."""

    space: OneSidedSpace
    _previous: Pair | None = None

    def __init__(
        self,
        problem: Problem,
        locked: Locked,
        rng: np.random.Generator,
        refined: bool,
        size: int,
        gram: Kernel,
        solver: ShiftedSolver | None,
    ) -> None:
        self._problem, self._rng, self._refined = problem, rng, refined
        self._gram, self._solver, operator = gram, solver, problem.operator
        self.kept = size // 2
        self.space = OneSidedSpace(operator, locked, min(size, locked.remaining), rng)
        self.space.wants_smallest = problem.selection.target == 0

    def first_vectors(self) -> Correction:
        space = self.space
        v = random_direction(self._rng, space.right.locked)
        if self._solver is None:
            return Correction(None, v)
        return Correction(None, *self._solver.solve_with_image(v, space.left.locked))

    def extract(self) -> Candidates:
        return extraction.safeguarded_harmonic(self.space, self._problem.selection)

    def refine(self, pair: Pair) -> Pair:
        better = (
            extraction.safeguarded_refined(self.space, pair) if self._refined else pair
        )
        return self.space.settled(better)

    def correct(self, pair: Pair, others: Candidates) -> Steps[Correction]:
        problem, space = self._problem, self.space
        if self._solver is not None:
            basis = space.vectors(pair)[1][:, None]
            rhs = -project_out(space.residuals(pair)[1], (basis,))
            yield Work(2 * self._solver.products)
            t, image = correction.factorized(
                self._solver, rhs, basis, space.left.locked
            )
            return Correction(None, t, image)
        most = correction.most_steps(problem.operator.columns)
        shift, inner_tol = self._shift(pair), problem.settings.inner_tol
        # Values that squaring cannot tell from this one would swamp the solution, and
        # neighbours slow it.
        members = space.cluster(pair)
        if inner_tol != 0:
            members = np.union1d(members, space.neighbours(pair))
        basis = joined(*space.right.locked, space.right_vectors(pair, members))
        rhs = -project_out(space.residuals(pair)[1], (basis,))
        rtol = correction.inner_tolerance(
            inner_tol, others.values[1:], pair.value, shift
        )
        if inner_tol != 0 and problem.settings.preconditioner is None:
            # The last solve need only bring the residual within the tolerance. With a
            # preconditioner it measures another norm, and would stop before it had.
            rtol = max(rtol, min(problem.aim(pair.value) / pair.residual / 2, 0.5))
        t, steps = yield from correction.normal(
            self._gram, shift, rhs, basis, rtol, most, problem.settings.preconditioner
        )
        return Correction(None, t, has_failed=steps == most)

    def make_room(self, pair: Pair, others: Candidates) -> None:
        previous, is_full = self._previous, self.space.is_full
        self._previous = None if is_full else pair
        if is_full:
            restart.locally_optimal(self.space, pair, others, previous, self.kept)

    def is_null(self, pair: Pair) -> bool:
        return pair.value <= self._problem.aim() / 2

    def lock(self, pair: Pair, waiting: deque[Array]) -> tuple[Array, Array]:
        self._previous = None
        if not self.is_null(pair) or pair.residual <= self._problem.aim():
            return super().lock(pair, waiting)
        v, rest = deflation.lock_null(self.space, pair)
        waiting.extendleft(rest.T[: self.kept])
        return np.zeros(self._problem.operator.rows, v.dtype), v

    def _shift(self, pair: Pair) -> float:
        """Return the target at first, and the value itself as it becomes certain."""
        step = SHIFT_CAUTION * pair.residual
        target = self._problem.selection.target
        return pair.value + min(max(target - pair.value, -step), step)
