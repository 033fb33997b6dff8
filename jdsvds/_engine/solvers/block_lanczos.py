"""Block Lanczos on ``A^H A``, with full orthogonalisation and thick restarts.

See Golub and Underwood, in Mathematical Software III, 1977. Only short vectors are
held, in the operator's precision; the projected matrix is in double precision.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..kernels import restart
from ..linalg.arrays import (
    Array,
    column_lengths,
    eigh,
    in_double,
    product,
    random_block,
    rotate,
)
from ..linalg.orthogonalization import orthonormalize, remove
from ..problem import Problem
from ..states import Progress, Prospect, State, Steps, Vectors
from ..transforms.base import Transform
from .lanczos import PROSPECT_GROWTH
from .wanted import (
    GUARD_COUNT,
    as_guards,
    copies,
    guard_test,
    is_decided,
    leeway,
    wanted_count,
)

# The basis restarts at this many vectors for each wanted one, and so many blocks more.
BASIS_RATIO = 3
SPARE_BLOCKS = 12
# Restarts cost a few steps, which matters more where each is a round trip.
REMOTE_SPARE_BLOCKS = 36
# The least number of blocks beyond the wanted vectors with which a run can work.
FEWEST_BLOCKS = 3
# Solving the projected problem takes about this share of a run's time.
LOOK_SHARE = 0.2


def _spare_blocks(problem: Problem) -> int:
    return REMOTE_SPARE_BLOCKS if problem.operator.backend.is_remote else SPARE_BLOCKS


def capacity(problem: Problem, remaining: int, width: int) -> int:
    """Return the most vectors that the basis may hold; zero if those are too few."""
    operator = problem.operator
    # The projected matrix counts too.
    fitting = operator.vectors_within(operator.limits.basis)
    fitting = min(fitting, int(math.sqrt(operator.limits.basis) / 8))
    most = min(problem.method.basis_size or fitting, fitting, remaining)
    selection = problem.selection
    if selection.has_fixed_count and selection.wants_largest:
        most = min(most, BASIS_RATIO * selection.count + _spare_blocks(problem) * width)
    needed = min(problem.likely_count + FEWEST_BLOCKS * width, remaining)
    return most if most >= needed else 0


@dataclass(frozen=True)
class _Ritz:
    """The Ritz pairs of a basis, nearest first; the first ``wanted`` must converge."""

    squares: Array
    vectors: Array
    residuals: Array
    shortfalls: Array
    copies: Array
    wanted: int


class _Basis:
    """``A^H A Q = Q T + B R E^H``, where B is the next block."""

    def __init__(
        self, transform: Transform, first: Array, most: int, rng: np.random.Generator
    ) -> None:
        self._transform, self._rng = transform, rng
        self._operator = operator = transform.problem.operator
        self.vectors = np.empty((operator.columns, most), operator.dtype, order="F")
        self.projection = np.zeros((most, most), in_double(operator.dtype))
        self.size = self._recent = 0
        orthonormalize(first, transform.deflated, operator.pool, rng)
        self.block, self._coupling = first, np.empty((0, 0))
        # The start block's coordinates, whose sizes show repeated values.
        self._origin = np.eye(first.shape[1], most, dtype=self.projection.dtype)

    def grow(self) -> None:
        operator, deflated = self._operator, self._transform.deflated
        new = slice(self.size, self.size + self.block.shape[1])
        self.vectors[:, new], self.size = self.block, new.stop
        image, basis = operator.gram(self.block), self.vectors[:, : new.stop]
        column = np.zeros((new.stop, image.shape[1]), self.projection.dtype)
        column[self._recent :] = remove(
            image, (basis[:, self._recent :],), operator.pool
        )
        self._recent, left = new.start, self._transform.locked.remaining - new.stop
        if left >= image.shape[1]:
            bases = (basis, *deflated)
            lost, self._coupling = orthonormalize(
                image, bases, operator.pool, self._rng
            )
            self.block = image
        else:
            # The rest of the space is narrower than a block, so all of it comes next.
            lost = remove(image, (basis, *deflated), operator.pool)
            self.block = random_block(self._rng, (len(image), left), image.dtype)
            if left:
                orthonormalize(self.block, (basis, *deflated), operator.pool, self._rng)
            self._coupling = self.block.conj().T @ image
        self.projection[: new.stop, new] = column + lost[: new.stop]

    def extract(self, is_random: bool) -> _Ritz:
        transform, operator, size = self._transform, self._operator, self.size
        selection, locked = transform.problem.selection, transform.locked
        squares, vectors = eigh(self.projection[:size, :size], "U")
        top = max(float(squares[-1]), 0.0)
        operator.observe(math.sqrt(top))
        order = selection.order(np.sqrt(np.maximum(squares, 0)))
        squares, vectors = squares[order], vectors[:, order]
        residuals = column_lengths(self._coupling @ vectors[-self._coupling.shape[1] :])
        rounding = transform.rounding(top)
        needed = np.maximum([transform.accuracy(x) for x in squares.tolist()], rounding)
        shortfalls = residuals / np.where(needed, needed, 1.0)
        starts = len(self._origin)
        weights = column_lengths(self._origin[:, :size] @ vectors) ** 2
        # A basis of the whole space holds every copy itself.
        is_random &= size < locked.remaining
        weights *= is_random * (shortfalls <= 1) * locked.remaining / starts
        repeats = np.array([copies(weight, starts) for weight in weights.tolist()])
        values = np.sqrt(np.maximum(squares, 0))
        wanted = wanted_count(selection, locked.values, values, repeats)
        # One beyond an interval shows that its end has been reached.
        wanted = min(
            wanted, int((selection.distance(values) <= selection.radius).sum()) + 1
        )
        # Values that this run cannot converge are left to one with these deflated.
        reached = sum(
            not (transform.dwarfs(squares[0], x) and rounding > transform.accuracy(x))
            for x in squares[:wanted].tolist()
        )
        last = reached - 1
        if shortfalls[last] > 1 and residuals[last] < leeway(
            transform, squares[last], top
        ):
            wanted = reached = last
        if wanted > size and size < locked.remaining and reached == size:
            shortfalls[-1] = math.inf
        return _Ritz(squares, vectors, residuals, shortfalls, repeats, reached)

    def restart(self, ritz: _Ritz, kept: int) -> None:
        vectors, pool = ritz.vectors[:, :kept], self._operator.pool
        restart.ritz_vectors(
            self.vectors, self.projection, ritz.squares[:kept], vectors, pool
        )
        origin = self._origin[:, : self.size] @ vectors
        self._origin[:], self._origin[:, :kept] = 0, origin
        self.size, self._recent = kept, 0

    def estimates(self) -> Array | None:
        if not self.size:
            return None
        count = int(min(self._transform.problem.likely_count, self.size))
        vectors = self.extract(False).vectors[:, :count]
        return product(self.vectors[:, : self.size], vectors, self._operator.pool)

    def harvest(self, ritz: _Ritz, steps: int) -> Vectors:
        """Return the leading pairs that have converged; the basis is then spent."""
        transform, pool = self._transform, self._operator.pool
        count = int(np.argmin(np.r_[ritz.shortfalls[: ritz.wanted] <= 1, False]))
        offered = range(count, min(count + 2 * GUARD_COUNT, self.size)) if count else ()
        is_useful = guard_test(transform, ritz.squares[count - 1])
        guards = [i for i in offered if is_useful(ritz.squares[i], ritz.residuals[i])]
        chosen = ritz.vectors[:, [*range(count), *guards]]
        vectors = rotate(self.vectors[:, : self.size], chosen, pool).copy(order="F")
        values = np.sqrt(np.maximum(ritz.squares[:count], 0))
        return Vectors(
            right=vectors[:, :count],
            aid=as_guards(
                transform,
                float(ritz.squares.max()),
                ritz.squares[guards],
                ritz.residuals[guards],
                vectors[:, count:],
                self.size,
            ),
            repeated=tuple(
                (float(value), float(repeats))
                for value, repeats in zip(values, ritz.copies, strict=False)
                if repeats > 1
            ),
            steps=max(steps, self.size),
            is_complete=self._shows_all(ritz, count),
        )

    def _shows_all(self, ritz: _Ritz, count: int) -> bool:
        """Tell if the basis is whole, and so many pairs hold all that are wanted."""
        problem, locked = self._transform.problem, self._transform.locked
        if self.size < locked.remaining:
            return False
        squares = np.r_[locked.values**2, ritz.squares]
        chosen = problem.selection.choose(np.sqrt(np.maximum(squares, 0)))
        is_taken = (chosen < len(locked.values) + count).all()
        return bool(is_taken) and is_decided(problem, squares)


def solve(
    transform: Transform, rng: np.random.Generator, start: Array | None, width: int
) -> Steps[Vectors]:
    """Converge the wanted pairs, from some right vectors or at random.

    Only a run for the largest values can restart. Another ends when its basis is full.
    """
    problem, remaining = transform.problem, transform.locked.remaining
    operator, selection = problem.operator, problem.selection
    most, width = capacity(problem, remaining, width), min(width, remaining)
    first = random_block(rng, (operator.columns, width), operator.dtype)
    if start is not None:
        for index in range(min(width, start.shape[1])):
            first[:, index] = start[:, index::width].sum(axis=1)
    basis = _Basis(transform, first, most, rng)
    yield State(estimates=basis.estimates)
    step_seconds = operator.backend.block_seconds(width)
    missing = problem.likely_count - len(transform.locked.values)
    is_fixed = selection.has_fixed_count
    next_look = min(math.ceil(missing / width) + 1, SPARE_BLOCKS) if is_fixed else 2
    steps, next_prospect, last = 0, float(SPARE_BLOCKS), (0, math.inf)
    while True:
        yield State(products=2 * basis.block.shape[1])
        basis.grow()
        steps += 1
        is_whole = not basis.block.size
        is_full = basis.size + basis.block.shape[1] > most
        if steps < next_look and not (is_full or is_whole):
            continue
        ritz = basis.extract(start is None)
        shortfalls = ritz.shortfalls[: ritz.wanted]
        slowest, converged = int(np.argmax(shortfalls)), int((shortfalls <= 1).sum())
        value, residual = transform.estimate(
            ritz.squares[slowest], ritz.residuals[slowest]
        )
        yield State(progress=Progress(value, residual, converged))
        if is_whole:
            return basis.harvest(ritz, steps)
        if converged == ritz.wanted:
            # Inside the spectrum, a search takes longer than this run has.
            # Completing the basis makes it needless, and may take fewer.
            rest = math.ceil((remaining - basis.size) / width)
            is_inside = problem.method.check and not selection.wants_largest
            if not (is_inside and most == remaining and rest <= steps):
                return basis.harvest(ritz, steps)
            next_look = steps + rest
            continue
        if steps >= next_prospect:
            next_prospect = PROSPECT_GROWTH * steps
            yield State(prospect=_prospect(basis, ritz, steps, width, step_seconds))
        enough = BASIS_RATIO * ritz.wanted + _spare_blocks(problem) * width
        if is_full or (selection.wants_largest and basis.size >= enough):
            kept = (2 * ritz.wanted + basis.size) // 3
            if not selection.wants_largest or kept + width > most:
                return basis.harvest(ritz, steps)
            basis.restart(ritz, kept)
        worth = operator.costs.eigh(basis.size) / LOOK_SHARE / step_seconds
        next_look = steps + _wait(steps, last, float(shortfalls[slowest]), worth)
        last = steps, float(shortfalls[slowest])


def _wait(steps: int, last: tuple[int, float], shortfall: float, worth: float) -> int:
    """Return the steps until the next look, from the rate of convergence so far."""
    needed = steps / 2
    if shortfall < last[1] < math.inf:
        rate = math.log(last[1] / shortfall) / (steps - last[0])
        # Convergence speeds up, so less than this rate would need is enough.
        needed = min(needed, 0.7 * math.log(shortfall) / rate)
    return max(int(min(max(worth, needed / 2), needed)), 1)


def _prospect(
    basis: _Basis, ritz: _Ritz, steps: int, width: int, step_seconds: float
) -> Prospect:
    first = int(np.argmax(ritz.shortfalls > 1))
    square, residual = (
        max(float(ritz.squares[first]), 0.0),
        float(ritz.residuals[first]),
    )

    def harvest() -> Steps[Vectors]:
        yield from ()
        return basis.harvest(ritz, steps)

    return Prospect(
        steps=steps * width,
        seconds=steps * step_seconds,
        frontier=(
            math.sqrt(square),
            math.sqrt(square + residual),
            residual / (square or 1),
        ),
        harvest=harvest,
    )
