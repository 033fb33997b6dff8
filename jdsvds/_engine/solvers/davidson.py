"""Generalised Davidson on ``A^H A``, for a preconditioner or for dear products.

The correction is the preconditioned residual, and a restart keeps the previous
iterates. Where that converges it takes the fewest products of all (GD+k in
Stathopoulos, SIAM J. Sci. Comput. 29, 2007). What squaring or slowness leaves undone
is a start for Jacobi-Davidson, as in the two stages of PRIMME (Wu and Stathopoulos,
SIAM J. Sci. Comput. 37, 2015).
"""

import math
from collections import deque

import numpy as np

from ..attempts import Attempt, Status, Vectors
from ..events import Estimates, Iterations, Progress, Steps, Work
from ..kernels.gram_space import GramSpace
from ..linalg.arrays import Array, joined, length, random_block
from ..linalg.orthogonalization import project_out
from ..problem import ROUNDINGS, Locked, Problem

# The run gives way to inner solves, whose steps are cheaper, once it has filled its
# space so many times without this gain.
PATIENCE = 4
LEAST_GAIN = 3
# Near rounding, so many steps without that gain show that the rest is noise.
ROUNDING_PATIENCE = 3
# A preconditioner is strong while no triplet takes more restarts than this.
STRONG_RESTARTS = 2
# Below this share of the norm, a value's left vector is a digit worse than its right.
SMALL = 0.1
# Convergence is linear, so each margin below the tolerance costs steps. This one
# leaves room for the final extraction to mix the residuals of close values.
LIMIT_SHARE = 0.8


class Davidson:
    """One space, from which the nearest Ritz pair is locked as it converges."""

    def __init__(
        self,
        problem: Problem,
        locked: Locked,
        rng: np.random.Generator,
        size: int,
        start: Array | None,
    ) -> None:
        self._problem, self._rng, self._earlier = problem, rng, locked.values
        operator, size = problem.operator, min(size, locked.remaining)
        # The last basis takes what this run locks.
        bases = (*locked.right, problem.known.v[:, :0])
        self._space = GramSpace(operator, bases, size, rng)
        is_preconditioned = problem.settings.preconditioner is not None
        self._may_widen = is_preconditioned and not problem.selection.is_interior
        self._restarts = 0
        self._waiting = deque(() if start is None else start.T)
        self._values: list[float] = []
        self._phases: list[complex] = []
        self._may_be_normal = operator.rows == operator.columns
        self._previous: Array | None = None
        self._width, self._patience = 1, PATIENCE * size
        self._missing = self._count_missing()

    def solve(self) -> Steps[Attempt]:
        """Converge the nearest triplets, or stagnate with a start for another."""
        problem, space = self._problem, self._space
        operator = problem.operator
        yield Estimates(self._estimates)
        mark, waited, is_short = math.inf, 0, False
        yield from self._seed()
        while waited <= self._patience:
            squares, coordinates = self._ritz_pairs()
            width = min(self._width, self._missing, space.size)
            residuals = space.residuals(squares[:width], coordinates[:, :width])
            value = math.sqrt(max(squares[0], 0.0))
            operator.observe(value)
            # Below this, a residual of A^H A says nothing.
            rounding = operator.square_rounding
            residual = self._measure(residuals[:, 0], rounding)
            # The triplet's residual is that of A^H A, divided by the value.
            scale = max(value, residual / operator.norm) if residual else 1.0
            yield Progress(value, residual / scale, len(self._values))

            allowed = value * self._aim(value)
            is_stuck = waited >= ROUNDING_PATIENCE and residual <= ROUNDINGS * rounding
            phase = yield from self._own_phase(value, residual, coordinates[:, 0])
            if phase or residual <= max(allowed, rounding) or is_stuck:
                is_short |= not phase and allowed <= max(residual, rounding)
                self._phases.append(phase)
                if self._lock(value, squares, coordinates):
                    return self._result(is_short)
                yield from self._seed()
                mark, waited = math.inf, 0
                continue
            waited += 1
            if LEAST_GAIN * residual < mark:
                mark, waited = residual, 0
            if not self._make_room(coordinates, width):
                break
            block = residuals[:, : space.room]
            yield Work(2 * block.shape[1])
            yield Iterations(outer=1)
            self._expand(block)
        return self._result(is_short=True)

    @property
    def _kept(self) -> int:
        return self._space.capacity // 2 or 1

    def _aim(self, value: float) -> float:
        return max(self._problem.aim(value), LIMIT_SHARE * self._problem.limit(value))

    def _own_phase(
        self, value: float, residual: float, coordinates: Array
    ) -> Steps[complex]:
        """Return c if ``u = c v`` completes a converged triplet, and otherwise zero.

        That holds for an eigenvector of a normal matrix. It does so digits before
        ``u = A v / s`` does, which magnifies the error of v by ``norm(A) / s``.
        """
        operator, aim = self._problem.operator, self._aim(value)
        is_near = residual <= aim * operator.norm
        if not (self._may_be_normal and is_near and value < SMALL * operator.norm):
            return 0
        yield Work(2)
        v = self._space.vectors(coordinates)
        image = operator.forward(v)
        quotient = np.vdot(v, image).item()
        misses = image - quotient * v, operator.adjoint(v) - quotient.conjugate() * v
        error = math.hypot(*map(length, misses))
        self._may_be_normal = error <= aim or error * value < residual
        return quotient / abs(quotient) if quotient and error <= aim else 0

    def _measure(self, residual: Array, rounding: float) -> float:
        if (size := length(residual)) > ROUNDINGS * rounding:
            return size
        # Its part inside the space is rounding error, which no step removes.
        return length(project_out(residual, (self._space.basis,)))

    def _seed(self) -> Steps[None]:
        """Take in start vectors while there is room; never leave the space empty."""
        space, operator = self._space, self._problem.operator
        count = min(len(self._waiting), max(self._kept - space.size, 1), space.room)
        if count:
            yield Work(2 * count)
            block = joined(*(self._waiting.popleft() for _ in range(count)))
            space.expand(block.astype(operator.dtype, copy=False))
        elif not space.size:
            yield Work(2)
            self._expand(random_block(self._rng, (operator.columns, 1), operator.dtype))

    def _expand(self, block: Array) -> None:
        precondition = self._problem.settings.preconditioner
        self._space.expand(block if precondition is None else precondition(block))

    def _ritz_pairs(self) -> tuple[Array, Array]:
        squares, coordinates = self._space.ritz_pairs()
        selection = self._problem.selection
        if not (selection.target or selection.above):
            return squares, coordinates
        order = selection.order(np.sqrt(np.maximum(squares, 0)))
        return squares[order], coordinates[:, order]

    def _make_room(self, coordinates: Array, width: int) -> bool:
        """Restart if a block would not fit; tell whether there is room for anything."""
        space, previous = self._space, self._previous
        self._previous = coordinates[:, : width + 1]
        if space.room < width:
            self._restarts += 1
            kept = coordinates[:, : self._kept]
            if previous is not None:
                padded = np.zeros((space.size, previous.shape[1]), previous.dtype)
                padded[: len(previous)] = previous
                kept = np.linalg.qr(np.hstack([kept, padded]))[0]
            kept = kept[:, : max(space.size - 1, 1)]
            space.compress(kept)
            self._previous = kept.conj().T @ self._previous
            if self._may_widen and self._restarts > STRONG_RESTARTS:
                # A run that needs many restarts has a weak preconditioner, so the
                # dense work dominates, and a block shares that. Inside the spectrum a
                # block would spend its columns on spurious Ritz pairs.
                self._width = min(self._width + 1, self._kept // 3 or 1)
        return space.room > 0

    def _lock(self, value: float, squares: Array, coordinates: Array) -> bool:
        """Deflate the nearest pair, and tell whether the run is over."""
        problem, space, selection = self._problem, self._space, self._problem.selection
        space.lock(coordinates)
        self._values.append(value)
        self._previous, self._missing = None, self._count_missing()
        self._restarts = 0
        held = np.r_[self._earlier, self._values]
        if len(held) - 1 not in selection.choose(held) or not space.size + space.room:
            return True
        if not selection.is_filled(held):
            return False
        # A copy often shows only after farther values have converged.
        reach = selection.settled_radius(held) - problem.tie_margin(value)
        return not (selection.distance(np.sqrt(abs(squares[1:]))) < reach).any()

    def _count_missing(self) -> int:
        held = np.r_[self._earlier, self._values]
        return max(self._problem.selection.missing(held), 1)

    def ritz_vectors(self, count: int | None) -> Array:
        """Return so many of those that are not locked, or all; nearest first."""
        if not self._space.size:
            return self._space.basis
        return self._space.vectors(self._ritz_pairs()[1][:, :count])

    def _estimates(self) -> Array:
        found = self._space.locked[-1]
        return joined(found, self.ritz_vectors(self._missing), *self._waiting)

    def _result(self, is_short: bool) -> Attempt:
        found, left = self._space.locked[-1], None
        if is_short:
            start = joined(found, self.ritz_vectors(self._kept), *self._waiting)
            return Attempt(Status.STAGNATED, start=start)
        if (phases := np.array(self._phases)).any():
            left = found * phases
            if (others := phases == 0).any():
                left[:, others] = self._problem.operator.forward(found[:, others])
        return Attempt(Status.CONVERGED, Vectors(found, left))
