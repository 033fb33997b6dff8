"""Choosing the wanted Ritz pairs of a Lanczos run, and when to look at them."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice, takewhile
from typing import NamedTuple

import numpy as np

from ..kernels.lanczos import Lanczos
from ..linalg.arrays import Array
from ..linalg.tridiagonal import RitzPair, Tridiagonal
from ..states import Progress
from ..transforms.base import DWARFED, Span, Transform, lies_in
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
# A full look can find a residual this many times smaller than a glance does.
GLANCE_DOUBT = 3
# However dear it is, a full look is due when a run has grown by this factor.
BLIND_GROWTH = 8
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

    def observe_norm(self) -> None:
        """Note the largest Ritz value, if this run is the first to see the norm."""
        transform = self._transform
        if transform.is_dominant and not transform.magnifies:
            transform.problem.operator.observe(math.sqrt(self.tridiagonal.largest))

    def examine(self, eigenvalues: list[float]) -> list[Approximation]:
        examined = self._examined
        new = [x for x in eigenvalues if x not in examined]
        pairs = self.tridiagonal.pairs_near(new, self.rounding)
        examined.update(zip(new, map(self._judged, pairs), strict=True))
        return [examined[x] for x in eigenvalues]

    def outlier(self, rank: int) -> Approximation | None:
        """Return roughly the pair of some rank in size, if a run would converge it."""
        transform, tridiagonal = self._transform, self.tridiagonal
        if tridiagonal.size == 1 or not tridiagonal.scale:
            return None
        # A young run's last Ritz values say nothing.
        rank = min(rank, tridiagonal.size // 2)
        eigenvalue = tridiagonal.outlier(rank, not transform.magnifies)
        if not transform.within_reach([tridiagonal.scale, eigenvalue], self.rounding)[
            1
        ]:
            return None
        return self._judged(tridiagonal.ritz_pair(eigenvalue))

    def rank(self, eigenvalue: float) -> int:
        """Return how many Ritz values are at least as large as this one in size."""
        tridiagonal, size = self.tridiagonal, abs(eigenvalue) - self.rounding
        below = tridiagonal.count_below
        return max(tridiagonal.size - below(size) + below(-size), 1)

    def _judged(self, pair: RitzPair) -> Approximation:
        transform = self._transform
        needed = max(transform.accuracy(pair.value), 2 * self.rounding)
        shortfall = pair.residual / (needed or 1.0)
        count = copies(pair.weight * self._dimension) if shortfall <= 1 else 1.0
        return Approximation(pair, transform.value(pair.value), shortfall, count)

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
        if transform.locked.remaining <= most:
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

    Until the slowest of the wanted pairs has converged, a glance at it is enough. A
    full look finds that pair; among outliers it is at first taken to be the last.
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
        missing = int(max(missing, 0))
        # The slowest outlier's rank in size, or zero while there is no telling.
        self._rank = missing * problem.selection.has_fixed_count
        # An operator's products may be dear, so none is spent to save a look.
        self._is_frugal = not problem.operator.backend.has_entries
        each = 1 if self._is_frugal and transform.is_dominant else 2
        self._next_step = each * min(missing, GUARD_COUNT) + FEWEST_STEPS
        if not transform.is_dominant:
            seconds = problem.operator.costs.look(missing, self._next_step)
            self._next_step += int(
                min(seconds / transform.step_seconds, self._next_step)
            )

    @property
    def progress(self) -> Progress | None:
        if self._slowest is None:
            return None
        pair = self._slowest.pair
        value, residual = self._transform.estimate(pair.value, pair.residual)
        return Progress(value, residual, self._converged)

    def is_due(self, run: Lanczos) -> bool:
        if (steps := len(run)) != FEWEST_STEPS or not self._transform.is_dominant:
            return steps >= self._next_step
        # By now a value that dwarfs the rest has converged, and may end the run.
        tail = abs(run.alphas[-1]) + run.betas[-1]
        return steps >= self._next_step or DWARFED * tail < run.scale

    def look(self, ritz: RitzExtraction, in_full: bool) -> list[Approximation]:
        """Return the wanted pairs, or none if a glance shows that one still lags."""
        steps = ritz.tridiagonal.size
        if not (in_full or self._owes_full_look(steps)) and self._still_lags(ritz):
            return []
        ritz.observe_norm()
        wanted = ritz.wanted(self._spans)
        self._converged = sum(found.has_converged for found in wanted)
        slowest = max(wanted, key=lambda found: found.shortfall, default=None)
        self._slowest, self._glanced_at, self._looked_at = slowest, steps, steps
        if slowest is None or not self._transform.is_dominant:
            self._rank = 0
            self._wait(ritz, ritz.seconds / 2, 1, steps / 4)
        elif not slowest.has_converged:
            self._rank = ritz.rank(slowest.pair.value)
            self._wait_for_outlier(ritz, slowest)
        return wanted

    def affords_full_look(self, steps: int) -> bool:
        transform = self._transform
        costs, count = transform.problem.operator.costs, transform.problem.likely_count
        seconds = costs.look(min(count, steps), steps)
        return seconds < LOOK_SHARE / 2 * steps * transform.step_seconds

    def _owes_full_look(self, steps: int) -> bool:
        """Tell whether to look for what no glance shows: copies, or a slower pair."""
        if not self._transform.is_dominant:
            return steps >= 2 * self._looked_at
        if steps >= BLIND_GROWTH * max(self._looked_at, self._rank + GUARD_COUNT):
            return True
        return steps >= 2 * self._looked_at and self.affords_full_look(steps)

    def _glance(self, ritz: RitzExtraction) -> Approximation | None:
        if self._transform.is_dominant:
            if self._slowest is None:
                ritz.observe_norm()
            return ritz.outlier(self._rank) if self._rank else None
        if self._slowest is None:
            return None
        (now,) = ritz.examine([self._slowest.pair.value])
        return now if now.has_converged else ritz.examine([now.pair.value])[0]

    def _still_lags(self, ritz: RitzExtraction) -> bool:
        before, steps = self._slowest, ritz.tridiagonal.size
        now, self.remaining = self._glance(ritz), math.inf
        least = GLANCE_DOUBT if self._is_frugal and self._transform.is_dominant else 1
        if now is None or not least < now.shortfall < math.inf:
            return False
        needed = math.inf
        if before is not None and before.shortfall > now.shortfall:
            gain = math.log(before.shortfall / now.shortfall)
            needed = math.log(now.shortfall) / gain * (steps - self._glanced_at)
        elif before is not None and now.shortfall < NEAR_THE_END:
            # Near the end, a pair that gets worse has slid to an unwanted neighbour.
            return False
        if now.shortfall < NEAR_THE_END:
            self.remaining = needed
        self._slowest, self._glanced_at = now, steps
        if self._transform.is_dominant:
            self._wait_for_outlier(ritz, now)
        else:
            # Convergence speeds up, so wait for less than this rate would need.
            seconds = self._transform.problem.operator.costs.look(2, steps)
            least = min(needed / 2, 2 + steps / 16)
            self._wait(ritz, seconds, least, min(0.7 * needed, steps / 2))
        return True

    def _wait(
        self, ritz: RitzExtraction, seconds: float, least: float, most: float
    ) -> None:
        worth = seconds / LOOK_SHARE / self._transform.step_seconds
        wait = min(max(worth, least), most)
        self._next_step = ritz.tridiagonal.size + max(int(wait), 1)

    def _wait_for_outlier(self, ritz: RitzExtraction, slowest: Approximation) -> None:
        transform, steps = self._transform, ritz.tridiagonal.size
        wait = _soonest(ritz.tridiagonal, slowest)
        if self._is_frugal:
            wait /= 2
        else:
            # A step too many costs less than a glance too many.
            seconds = transform.problem.operator.costs.glance(steps)
            wait += seconds / transform.step_seconds
        # A pair that has yet to settle can speed up at any time.
        wait = min(wait, steps / 4 + FEWEST_STEPS)
        self._next_step = steps + max(round(wait), 1)


def _soonest(tridiagonal: Tridiagonal, found: Approximation) -> float:
    """Return about the fewest steps in which an outlying Ritz pair could converge.

    The last entries of T show the interval that the run has yet to resolve, and beyond
    an interval a polynomial grows no faster than Chebyshev's.
    """
    alphas, betas = tridiagonal.alphas[-2:].tolist(), tridiagonal.betas[-2:].tolist()
    middle, beta = sum(alphas) / len(alphas), sum(betas) / len(betas)
    distance = abs(found.pair.value - middle) + found.pair.residual
    if not (beta and 1 < found.shortfall < math.inf):
        return 0.0
    rate = math.acosh(max(distance / (2 * beta), 1.0)) + 8 / tridiagonal.size
    return math.log(found.shortfall) / rate
