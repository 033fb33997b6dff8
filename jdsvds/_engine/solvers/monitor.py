"""Choosing the wanted Ritz pairs of a Lanczos run, and when to look at them."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice, takewhile
from statistics import fmean
from typing import NamedTuple

import numpy as np

from ..kernels.tridiagonal import RitzPair, Tridiagonal
from ..linalg.arrays import Array
from ..states import Progress
from ..transforms.base import Span, Transform, lies_in
from .wanted import GUARD_COUNT, copies, guard_test, wanted_count

# Ritz values within this many roundings of each other are copies of one value.
GHOST_SPREAD = 64
# An unconverged pair with less than this share of the usual weight is spurious.
LEAST_WEIGHT = 1e-12
# Looks take about this share of a run's time, and the first is after so many steps.
LOOK_SHARE = 0.15
FEWEST_STEPS = 6
# A pair within this factor of converging has stopped wandering.
NEAR_THE_END = 1e6
# Finding a Ritz value by bisection costs about this many times examining its pair.
BISECTION_RATIO = 8


class Approximation(NamedTuple):
    """A Ritz pair, in terms of the triplet that it would give."""

    pair: RitzPair
    singular_value: float
    # Its residual, as a multiple of the one that it needs or can reach.
    shortfall: float
    # How many copies of its value the start vector seems to hold.
    copies: float

    @property
    def has_converged(self) -> bool:
        return self.shortfall <= 1


class RitzExtraction:
    """The Ritz pairs of a run at one step, nearest first and without ghosts."""

    def __init__(
        self, transform: Transform, tridiagonal: Tridiagonal, is_random: bool = True
    ) -> None:
        self._transform, self.tridiagonal = transform, tridiagonal
        self._selection = transform.problem.selection
        # What turns a weight into a number of copies; only a random start tells.
        self._dimension = is_random * transform.stride * transform.locked.remaining
        self.rounding = transform.rounding(tridiagonal.scale)
        self._examined: dict[float, Approximation] = {}

    @property
    def seconds(self) -> float:
        """What this look has cost."""
        costs, size = self._transform.problem.operator.costs, self.tridiagonal.size
        return costs.look(len(self._examined) + 1, (1 + BISECTION_RATIO) * size)

    def examine(self, eigenvalues: list[float]) -> list[Approximation]:
        transform, examined = self._transform, self._examined
        new = [x for x in eigenvalues if x not in examined]
        pairs = self.tridiagonal.pairs_near(new, self.rounding)
        for eigenvalue, pair in zip(new, pairs, strict=True):
            needed = max(transform.accuracy(pair.value), 2 * self.rounding)
            shortfall = pair.residual / (needed or 1.0)
            count = copies(pair.weight * self._dimension) if shortfall <= 1 else 1.0
            value = transform.value(pair.value)
            examined[eigenvalue] = Approximation(pair, value, shortfall, count)
        return [examined[x] for x in eigenvalues]

    def nearest(
        self, expected: int, spans: Sequence[Span] = ()
    ) -> Iterator[Approximation]:
        """Yield distinct pairs, nearest first; with spans, only those inside them."""
        least_weight = LEAST_WEIGHT / self._transform.problem.operator.columns
        spread = GHOST_SPREAD * self.rounding
        yielded: list[float] = []
        for batch in self._eigenvalues(expected):
            inside = list(takewhile(partial(lies_in, spans), batch)) if spans else batch
            for eigenvalue, found in zip(inside, self.examine(inside), strict=True):
                if any(abs(eigenvalue - earlier) <= spread for earlier in yielded[-4:]):
                    continue
                spurious = not found.has_converged and found.pair.weight < least_weight
                # A ghost on its way to a converged value has that value's vector.
                drift = abs(found.pair.value - eigenvalue)
                if not (spurious or drift > max(spread, 4 * found.pair.residual)):
                    yielded.append(eigenvalue)
                    yield found
            if len(inside) < len(batch):
                return

    def wanted(self, spans: Sequence[Span]) -> list[Approximation]:
        """Return the pairs that would be part of the answer, and at least one."""
        transform, tridiagonal = self._transform, self.tridiagonal
        selection, locked = self._selection, transform.locked
        count = min(selection.count, locked.remaining, tridiagonal.size)
        if spans:
            below = tridiagonal.count_below
            count = min(count, sum(below(high) - below(low) for low, high in spans))
        elif not selection.has_fixed_count:
            everything = self._values(tridiagonal.eigenvalues(0, tridiagonal.size))
            count = min(count, wanted_count(selection, locked.values, everything))
        nearest = list(islice(self.nearest(count, spans), count))
        nearest = nearest or list(islice(self.nearest(1), 1))
        values = np.array([found.singular_value for found in nearest])
        repeats = np.array([found.copies for found in nearest])
        nearest = nearest[: wanted_count(selection, locked.values, values, repeats)]
        reached = transform.within_reach([x.pair.value for x in nearest], self.rounding)
        return [found for found, ok in zip(nearest, reached, strict=True) if ok]

    def guards(self, taken: Sequence[Approximation]) -> list[RitzPair]:
        """Return further pairs that a search of the remaining window may deflate."""
        transform = self._transform
        operator = transform.problem.operator
        fitting = operator.vectors_within(operator.limits.basis / 8)
        most = len(taken) + min(GUARD_COUNT, self.tridiagonal.size // 4, fitting)
        if transform.stride > 1 or transform.locked.remaining <= most:
            return []
        is_useful = guard_test(transform, taken[-1].pair.value)
        pairs = (found.pair for found in islice(self.nearest(most), len(taken), most))
        return [pair for pair in pairs if is_useful(pair.value, pair.residual)]

    def _values(self, eigenvalues: Array) -> Array:
        return np.array(
            [self._transform.singular_value(x) for x in eigenvalues.tolist()]
        )

    def _eigenvalues(self, fetched: int) -> Iterator[list[float]]:
        """Yield the Ritz values nearest first, in batches that double."""
        transform, tridiagonal = self._transform, self.tridiagonal
        done, fetched = 0, max(fetched, 1)
        split = tridiagonal.count_below(transform.eigenvalue(self._selection.target))
        while True:
            runs = transform.positions(split, fetched, tridiagonal.size)
            eigenvalues = np.concatenate(
                [tridiagonal.eigenvalues(*run) for run in runs]
            )
            values = self._values(eigenvalues)
            possible = ~np.isnan(values)
            ordered = eigenvalues[possible][self._selection.order(values[possible])]
            whole = fetched >= tridiagonal.size
            yield ordered[done : None if whole else fetched].tolist()
            if whole:
                return
            done, fetched = min(fetched, len(ordered)), 2 * fetched


class ConvergenceMonitor:
    """Examines a run as seldom and as cheaply as it can.

    A full look finds the slowest of the wanted pairs. Until that one has converged, a
    glance at it is enough.
    """

    def __init__(self, transform: Transform, spans: Sequence[Span]) -> None:
        self._transform, self._spans = transform, spans
        self._slowest: Approximation | None = None
        self._glanced_at = self._looked_at = self._converged = 0
        # The further steps that the slowest pair needs at its present rate.
        self.remaining = math.inf
        problem = transform.problem
        missing = 0 if spans else problem.likely_count - len(transform.locked.values)
        # The count may be a guess, which the locked triplets have passed.
        missing = max(missing, 0)
        # An operator's products may be dear, so none is spent to save a look.
        backend = problem.operator.backend
        self._is_frugal = transform.is_dominant and not backend.has_entries
        each = 1 if self._is_frugal else 2
        soonest = each * int(min(missing, GUARD_COUNT)) + FEWEST_STEPS
        worth = problem.operator.costs.look(missing, soonest) / transform.step_seconds
        self.next_step = soonest + (0 if self._is_frugal else int(min(worth, soonest)))

    @property
    def progress(self) -> Progress | None:
        if self._slowest is None:
            return None
        pair = self._slowest.pair
        value, residual = self._transform.estimate(pair.value, pair.residual)
        return Progress(value, residual, self._converged)

    def look(self, ritz: RitzExtraction, in_full: bool) -> list[Approximation]:
        """Return the wanted pairs, or none if a glance shows that one still lags."""
        steps = ritz.tridiagonal.size
        if not in_full and steps < 2 * self._looked_at and self._still_lags(ritz):
            return []
        wanted = ritz.wanted(self._spans)
        self._converged = sum(found.has_converged for found in wanted)
        self._slowest = max(wanted, key=lambda found: found.shortfall, default=None)
        self._glanced_at = self._looked_at = steps
        self._wait(ritz, ritz.seconds / 2, 1, steps / 4)
        return wanted

    def affords_full_look(self, steps: int) -> bool:
        transform = self._transform
        costs, count = transform.problem.operator.costs, transform.problem.likely_count
        seconds = costs.look(min(count, steps), steps)
        return seconds < LOOK_SHARE / 2 * steps * transform.step_seconds

    def _still_lags(self, ritz: RitzExtraction) -> bool:
        before, steps = self._slowest, ritz.tridiagonal.size
        if before is None:
            return False
        (now,) = ritz.examine([before.pair.value])
        if not now.has_converged:
            (now,) = ritz.examine([now.pair.value])
        if now.has_converged or math.isinf(now.shortfall):
            self.remaining = math.inf
            return False
        # Near the end, a pair that gets worse has slid to an unwanted neighbour.
        if before.shortfall <= now.shortfall < NEAR_THE_END:
            return False
        # Convergence speeds up, so wait for only half of what this rate would need.
        rate = math.log(before.shortfall / now.shortfall) / (steps - self._glanced_at)
        needed = math.log(now.shortfall) / rate if rate > 0 else math.inf
        self.remaining = needed if now.shortfall < NEAR_THE_END else math.inf
        costs = self._transform.problem.operator.costs
        seconds = costs.look(2, steps)
        self._slowest, self._glanced_at = now, steps
        self._wait(
            ritz, seconds, min(needed / 2, 2 + steps / 16), min(0.7 * needed, steps / 2)
        )
        return True

    def _wait(
        self, ritz: RitzExtraction, seconds: float, least: float, most: float
    ) -> None:
        worth = seconds / LOOK_SHARE / self._transform.step_seconds
        if self._transform.is_dominant and self._slowest is not None:
            soonest = _soonest(ritz.tridiagonal, self._slowest)
            least = max(least, soonest)
            if self._is_frugal:
                most = min(most, soonest)
            else:
                most = max(most, min(worth, ritz.tridiagonal.size))
                most = min(most, soonest + worth / 4)
        wait = min(max(worth, least), most)
        self.next_step = ritz.tridiagonal.size + max(int(wait), 1)


def _soonest(tridiagonal: Tridiagonal, found: Approximation) -> float:
    """Return about the fewest steps in which an outlying Ritz pair could converge.

    The last entries of T show the interval that the run has yet to resolve, and beyond
    an interval a polynomial grows no faster than Chebyshev's.
    """
    middle, beta = (
        fmean(x[-2:].tolist()) for x in (tridiagonal.alphas, tridiagonal.betas)
    )
    distance = abs(found.pair.value - middle) + found.pair.residual
    if not (beta and 1 < found.shortfall < math.inf):
        return 0.0
    rate = math.acosh(max(distance / (2 * beta), 1.0)) + 4 / tridiagonal.size
    return math.log(found.shortfall) / rate
