"""Block Lanczos on ``A^H A``, with full orthogonalisation and thick restarts.

See Golub and Underwood, in Mathematical Software III, 1977. Only short vectors are
held, in the operator's precision; the projected matrix is in double precision.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..attempts import Attempt, Copies, Status, Trend, Unconverged, Vectors
from ..events import Estimates, Progress, Steps, Work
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
from ..policy import pacing, sizes
from ..policy.sizes import SPARE_BLOCKS
from ..transforms.base import Transform
from .wanted import copies, is_decided, threshold_residual, wanted_count


@dataclass(frozen=True)
class BlockRitz:
    """The Ritz pairs of a basis, nearest first; the first ``wanted`` must converge."""

    squares: Array
    vectors: Array
    residuals: Array
    residual_ratios: Array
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

    def extract(self, is_random: bool) -> BlockRitz:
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
        residual_ratios = residuals / np.where(needed, needed, 1.0)
        starts = len(self._origin)
        weights = column_lengths(self._origin[:, :size] @ vectors) ** 2
        # A basis of the whole space holds every copy itself.
        is_random &= size < locked.remaining
        weights *= is_random * (residual_ratios <= 1) * locked.remaining / starts
        repeats = np.array([copies(weight, starts) for weight in weights.tolist()])
        values = np.sqrt(np.maximum(squares, 0))
        wanted = wanted_count(selection, locked.values, values, repeats)
        # One beyond an interval shows that its end has been reached.
        wanted = min(
            wanted, int((selection.distance(values) <= selection.radius).sum()) + 1
        )
        # Values that this run cannot converge are left to one with these deflated.
        reached = sum(
            not (
                transform.dominates(squares[0], x) and rounding > transform.accuracy(x)
            )
            for x in squares[:wanted].tolist()
        )
        last = reached - 1
        if residual_ratios[last] > 1 and residuals[last] < threshold_residual(
            transform, squares[last], top
        ):
            wanted = reached = last
        if wanted > size and size < locked.remaining and reached == size:
            residual_ratios[-1] = math.inf
        return BlockRitz(squares, vectors, residuals, residual_ratios, repeats, reached)

    def restart(self, ritz: BlockRitz, kept: int) -> None:
        vectors, pool = ritz.vectors[:, :kept], self._operator.pool
        rotate(self.vectors[:, : len(vectors)], vectors, pool)
        self.projection[:kept, :kept] = np.diag(ritz.squares[:kept])
        origin = self._origin[:, : self.size] @ vectors
        self._origin[:], self._origin[:, :kept] = 0, origin
        self.size, self._recent = kept, 0

    def estimates(self) -> Array | None:
        if not self.size:
            return None
        count = int(min(self._transform.problem.likely_count, self.size))
        vectors = self.extract(False).vectors[:, :count]
        return product(self.vectors[:, : self.size], vectors, self._operator.pool)


class ConvergedBlock:
    """The leading pairs of a basis that have converged."""

    def __init__(
        self, transform: Transform, basis: _Basis, ritz: BlockRitz, steps: int
    ) -> None:
        self.transform, self._basis, self.ritz = transform, basis, ritz
        self._steps = max(steps, basis.size)
        self.count = int(
            np.argmin(np.r_[ritz.residual_ratios[: ritz.wanted] <= 1, False])
        )

    def attempt(self, further: Sequence[int]) -> tuple[Attempt, Array]:
        """Return them, and some further Ritz vectors. The basis is then spent."""
        basis, ritz, count, steps = self._basis, self.ritz, self.count, self._steps
        chosen = ritz.vectors[:, [*range(count), *further]]
        pool = self.transform.problem.operator.pool
        vectors = rotate(basis.vectors[:, : basis.size], chosen, pool).copy(order="F")
        values = np.sqrt(np.maximum(ritz.squares[:count], 0)).tolist()
        repeats = zip(values, ritz.copies.tolist(), strict=False)
        attempt = Attempt(
            Status.COMPLETE if self._shows_all() else Status.CONVERGED,
            Vectors(vectors[:, :count], steps=steps),
            clusters=tuple(Copies(x, n, steps) for x, n in repeats if n > 1),
        )
        return attempt, vectors[:, count:]

    def vectors(self) -> Steps[Vectors]:
        yield from ()
        vectors = self.attempt(())[0].vectors
        assert vectors is not None
        return vectors

    def _shows_all(self) -> bool:
        """Tell if the basis is whole, and these pairs hold all that are wanted."""
        problem, locked = self.transform.problem, self.transform.locked
        if self._basis.size < locked.remaining:
            return False
        squares = np.r_[locked.values**2, self.ritz.squares]
        chosen = problem.selection.choose(np.sqrt(np.maximum(squares, 0)))
        is_taken = (chosen < len(locked.values) + self.count).all()
        return bool(is_taken) and is_decided(problem, squares)


def solve(
    transform: Transform, rng: np.random.Generator, start: Array | None, width: int
) -> Steps[ConvergedBlock]:
    """Converge the wanted pairs, from some right vectors or at random.

    Only a run for the largest values can restart. Another ends when its basis is full.
    """
    problem, remaining = transform.problem, transform.locked.remaining
    operator, selection = problem.operator, problem.selection
    most, width = sizes.block_basis(problem, remaining, width), min(width, remaining)
    first = random_block(rng, (operator.columns, width), operator.dtype)
    if start is not None:
        for index in range(min(width, start.shape[1])):
            first[:, index] = start[:, index::width].sum(axis=1)
    basis = _Basis(transform, first, most, rng)
    yield Estimates(basis.estimates)
    missing = problem.likely_count - len(transform.locked.values)
    is_fixed = selection.has_fixed_count
    next_test = min(math.ceil(missing / width) + 1, SPARE_BLOCKS) if is_fixed else 2
    steps, next_trend, last = 0, float(SPARE_BLOCKS), (0, math.inf)
    while True:
        yield Work(2 * basis.block.shape[1])
        basis.grow()
        steps += 1
        is_whole = not basis.block.size
        is_full = basis.size + basis.block.shape[1] > most
        if steps < next_test and not (is_full or is_whole):
            continue
        ritz = basis.extract(start is None)
        residual_ratios = ritz.residual_ratios[: ritz.wanted]
        slowest, converged = (
            int(np.argmax(residual_ratios)),
            int((residual_ratios <= 1).sum()),
        )
        value, residual = transform.estimate(
            ritz.squares[slowest], ritz.residuals[slowest]
        )
        yield Progress(value, residual, converged)
        if is_whole:
            return ConvergedBlock(transform, basis, ritz, steps)
        if converged == ritz.wanted:
            # Inside the spectrum, a search takes longer than this run has.
            # Completing the basis makes it needless, and may take fewer.
            rest = math.ceil((remaining - basis.size) / width)
            is_inside = problem.settings.check and not selection.wants_largest
            if not (is_inside and most == remaining and rest <= steps):
                return ConvergedBlock(transform, basis, ritz, steps)
            next_test = steps + rest
            continue
        if steps >= next_trend:
            next_trend = pacing.TREND_GROWTH * steps
            trend = _trend(ConvergedBlock(transform, basis, ritz, steps), steps, width)
            yield Attempt(Status.UNFINISHED, trend=trend)
        enough = sizes.block_restart(problem, ritz.wanted, width)
        if is_full or (selection.wants_largest and basis.size >= enough):
            kept = (2 * ritz.wanted + basis.size) // 3
            if not selection.wants_largest or kept + width > most:
                return ConvergedBlock(transform, basis, ritz, steps)
            basis.restart(ritz, kept)
        worth = pacing.between_block_tests(operator, width, basis.size)
        next_test = steps + _wait(steps, last, float(residual_ratios[slowest]), worth)
        last = steps, float(residual_ratios[slowest])


def _wait(
    steps: int, last: tuple[int, float], residual_ratio: float, worth: float
) -> int:
    """Return the steps until the next test, from the rate of convergence so far."""
    needed = steps / 2
    if residual_ratio < last[1] < math.inf:
        rate = math.log(last[1] / residual_ratio) / (steps - last[0])
        # Convergence speeds up, so less than this rate would need is enough.
        needed = min(needed, 0.7 * math.log(residual_ratio) / rate)
    return max(int(min(max(worth, needed / 2), needed)), 1)


def _trend(converged: ConvergedBlock, steps: int, width: int) -> Trend:
    ritz, operator = converged.ritz, converged.transform.problem.operator
    first = int(np.argmax(ritz.residual_ratios > 1))
    square, residual = max(ritz.squares.item(first), 0.0), ritz.residuals.item(first)
    value, point = math.sqrt(square), math.sqrt(square + residual)
    return Trend(
        steps=steps * width,
        seconds=pacing.block_seconds(operator, width, steps),
        unconverged=Unconverged(value, point, residual / (square or 1)),
        converged=converged.vectors,
    )
