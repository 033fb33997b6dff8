"""Choosing the wanted Ritz pairs of a Lanczos run, and when to look at them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice, takewhile

import numpy as np

from .job import Job
from .memory import SPARE_BUDGET
from .survey import note_norm
from .transforms import Transform
from .tridiagonal import RitzPair, Tridiagonal
from .window import MISS_CHANCE, Window, window_for

# Ritz values within this many roundings of each other are copies of one value.
GHOST_SPREAD = 64
# Pairs beyond the wanted ones that are offered to the check, and how many unfit
# ones end the offer.
SPARE_COUNT = 16
UNFIT_SPARES = 3

# Looks take about this share of a run's time.
LOOK_SHARE = 0.15
FEWEST_STEPS = 6
# A pair within this factor of converging has stopped wandering.
NEAR_THE_END = 1e6
PAIR_SECONDS = 4e-5
PAIR_STEP_SECONDS = 7e-8
VALUE_STEP_SECONDS = 3e-7
SPARE_SECONDS = 1e-4


@dataclass(frozen=True)
class Approximation:
    """A Ritz pair, in terms of the triplet that it would give."""

    pair: RitzPair
    singular_value: float
    # Its residual, as a multiple of the one that it needs or can reach.
    shortfall: float

    @property
    def has_converged(self) -> bool:
        return self.shortfall <= 1


class Look:
    """The Ritz pairs of a run at one step, nearest first and without ghosts."""

    def __init__(
        self, job: Job, transform: Transform, tridiagonal: Tridiagonal
    ) -> None:
        self._job, self._transform, self.tridiagonal = job, transform, tridiagonal
        self._rounding = transform.rounding(tridiagonal.scale)
        self._examined: dict[float, Approximation] = {}

    @property
    def seconds(self) -> float:
        """What this look has cost."""
        each = PAIR_STEP_SECONDS + 2 * VALUE_STEP_SECONDS
        return (len(self._examined) + 3) * (PAIR_SECONDS + each * self.tridiagonal.size)

    def examine(self, eigenvalue: float) -> Approximation:
        if eigenvalue not in self._examined:
            pair = self.tridiagonal.pair_near(eigenvalue, self._rounding)
            value = self._transform.estimate(pair)[0]
            accuracy = self._transform.accuracy(pair.value)
            shortfall = pair.residual / (max(accuracy, 2 * self._rounding) or 1.0)
            self._examined[eigenvalue] = Approximation(pair, value, shortfall)
        return self._examined[eigenvalue]

    def nearest(
        self, expected: int, window: Window | None = None
    ) -> Iterator[Approximation]:
        """Yield distinct pairs, nearest first; with a window, only those inside it."""
        least_weight = MISS_CHANCE**2 / self._job.operator.columns
        spread = GHOST_SPREAD * self._rounding
        yielded: list[float] = []
        eigenvalues = self._eigenvalues(expected + 1)
        for eigenvalue in (
            takewhile(window.holds, eigenvalues) if window else eigenvalues
        ):
            if any(abs(eigenvalue - earlier) <= spread for earlier in yielded):
                continue
            found = self.examine(eigenvalue)
            spurious = not found.has_converged and found.pair.weight < least_weight
            # A ghost on its way to a converged value has that value's vector.
            drift = abs(found.pair.value - eigenvalue)
            if not (spurious or drift > max(spread, 4 * found.pair.residual)):
                yielded = [*yielded[-3:], eigenvalue]
                yield found

    def wanted(self, window: Window | None) -> list[Approximation]:
        """Return the pairs that would be part of the answer."""
        job, tridiagonal = self._job, self.tridiagonal
        count = min(job.goal.count, job.room, tridiagonal.size)
        if window is not None:
            count = min(count, window.count_inside(tridiagonal))
        nearest = list(islice(self.nearest(count, window), count))
        values = np.array([*job.found.s, *(found.singular_value for found in nearest)])
        chosen = replace(job.goal, reach=math.inf).choose(values)
        # A blurred window reaches beyond the answer, and must be emptied too.
        nearest = nearest[: max(int((chosen >= len(job.found)).sum()), 1)]
        sound = self._transform.sound([found.pair for found in nearest], self._rounding)
        return [found for found, ok in zip(nearest, sound, strict=True) if ok]

    def spares(self, taken: list[Approximation]) -> list[RitzPair]:
        """Return further pairs that a search of the remaining window may deflate."""
        job = self._job
        values = np.array([*job.found.s, *(found.singular_value for found in taken)])
        window = window_for(job, self._transform, values)
        run_seconds = self.tridiagonal.size * self._transform.step_seconds
        worth = math.ceil(LOOK_SHARE * run_seconds / SPARE_SECONDS)
        most = len(taken) + min(
            SPARE_COUNT, worth, job.operator.vectors_within(SPARE_BUDGET)
        )
        if window is None or not window.spans or job.room <= most:
            return []
        spares, unfit = [], 0
        for found in islice(self.nearest(most), len(taken), most):
            if window.allows_deflating(found.pair, most - len(taken)):
                spares.append(found.pair)
            elif (unfit := unfit + 1) == UNFIT_SPARES:
                break
        return spares

    def _eigenvalues(self, fetched: int) -> Iterator[float]:
        """Yield the Ritz values nearest first, computing more as they are needed."""
        done = 0
        while True:
            values = self._transform.around_target(self.tridiagonal, fetched).tolist()
            singular = np.array([self._transform.singular_value(x) for x in values])
            distances = self._job.goal.distance(singular)
            order = np.argsort(distances, kind="stable")[: np.isfinite(distances).sum()]
            whole = len(values) == self.tridiagonal.size
            yield from (
                values[index] for index in order[done : None if whole else fetched]
            )
            if whole:
                return
            done, fetched = min(fetched, len(order)), 2 * fetched


class Watcher:
    """Examines a run as seldom and as cheaply as it can.

    A full look finds the wanted pair that lags the most. Until that one pair has
    converged, a glance at it is enough.
    """

    def __init__(self, job: Job, transform: Transform, window: Window | None) -> None:
        self._job, self._transform, self._window = job, transform, window
        self._laggard: Approximation | None = None
        self._glanced_at = self._looked_at = 0
        self.next_step = 2 * min(job.missing, SPARE_COUNT) + FEWEST_STEPS

    def look(
        self, tridiagonal: Tridiagonal, ended: bool
    ) -> tuple[Look, list[Approximation]]:
        """Return the converged pairs, once no wanted one lags or the run has ended."""
        job, steps = self._job, tridiagonal.size
        look = Look(job, self._transform, tridiagonal)
        if not ended and steps < 2 * self._looked_at and self._still_lags(look):
            return look, []
        if job.goal.wants_largest and job.factor is None:
            note_norm(job, tridiagonal)
        wanted = look.wanted(self._window)
        converged = [found for found in wanted if found.has_converged]
        self._laggard = max(wanted, key=lambda found: found.shortfall, default=None)
        self._glanced_at = self._looked_at = steps
        self._wait(steps, look.seconds / 2, 1, steps / 4)
        if self._laggard is not None:
            self._record(self._laggard, len(converged))
        return look, converged if ended or len(converged) == len(wanted) else []

    def _still_lags(self, look: Look) -> bool:
        before, steps = self._laggard, look.tridiagonal.size
        if before is None:
            return False
        now = look.examine(before.pair.value)
        if not now.has_converged:
            now = look.examine(now.pair.value)
        if now.has_converged or math.isinf(now.shortfall):
            return False
        # Near the end, a pair that gets worse has slid to an unwanted neighbour.
        if before.shortfall <= now.shortfall < NEAR_THE_END:
            return False
        # Convergence speeds up, so wait for only half of what this rate would need.
        rate = math.log(before.shortfall / now.shortfall) / (steps - self._glanced_at)
        needed = math.log(now.shortfall) / rate if rate > 0 else math.inf
        seconds = 2 * (PAIR_SECONDS + PAIR_STEP_SECONDS * steps)
        self._wait(
            steps,
            seconds,
            min(needed / 2, 2 + steps / 16),
            min(0.7 * needed, steps / 2),
        )
        self._laggard, self._glanced_at = now, steps
        self._record(now)
        return True

    def _wait(self, steps: int, seconds: float, least: float, most: float) -> None:
        worth = seconds / LOOK_SHARE / self._transform.step_seconds
        self.next_step = steps + max(int(min(max(worth, least), most)), 1)

    def _record(self, found: Approximation, pending: int = 0) -> None:
        self._job.record(*self._transform.estimate(found.pair), pending)
