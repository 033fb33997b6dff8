"""Choosing the wanted Ritz pairs of a Lanczos run, and when to look at them."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from .arrays import Array
from .job import Job
from .survey import note_norm
from .transforms import Transform
from .tridiagonal import RitzPair, Tridiagonal
from .window import MISS_CHANCE, Window, window_for

# Ritz values within this many roundings of each other are copies of one value.
GHOST_SPREAD = 64
# Pairs beyond the wanted ones that are offered to the check.
SPARE_COUNT = 16

# Ritz values are examined for at most this share of the time between looks.
LOOK_SHARE = 0.15
PAIR_SECONDS = 5e-5
PAIR_STEP_SECONDS = 1e-7
VALUE_STEP_SECONDS = 3e-7


@dataclass
class Look:
    """What a run has to offer: converged pairs, and the worst of those that lag."""

    tridiagonal: Tridiagonal
    converged: list[RitzPair] = field(default_factory=list)
    lagging: list[RitzPair] = field(default_factory=list)

    @property
    def is_done(self) -> bool:
        return bool(self.converged) and not self.lagging


class Watcher:
    """Examines a run as seldom and as cheaply as it can.

    A full look finds the wanted pair that lags the most. Until that one pair has
    converged, there is no need for another.
    """

    def __init__(self, job: Job, transform: Transform, window: Window | None) -> None:
        self._job, self._transform, self._window = job, transform, window
        # Where the check finds one value, more are likely, so it takes all it sees.
        self._count = min(job.goal.count, job.room)
        self._sentinel: float | None = None
        self._last_full = 0
        self._full_seconds = 0.0
        self.next_step = min(job.missing, SPARE_COUNT) + 2

    def due_look(self, tridiagonal: Tridiagonal) -> Look | None:
        """Return a full look if the run may be done, and set the next step."""
        steps = tridiagonal.size
        glance_seconds = 3 * (PAIR_SECONDS + PAIR_STEP_SECONDS * steps)
        self.next_step = steps + self._steps_worth(
            glance_seconds, steps / 50, steps / 2
        )
        if self._sentinel is not None and steps < 2 * self._last_full:
            rounding = self._transform.rounding(tridiagonal.scale)
            pair = tridiagonal.pair_near(self._sentinel, rounding)
            pair = tridiagonal.pair_near(pair.value, rounding)
            self._sentinel = pair.value
            if self._shortfall(pair, rounding) > 1:
                self.report(pair)
                return None
        look = self.look(tridiagonal)
        self.next_step = steps + self._steps_worth(self._full_seconds / 2, 1, steps / 4)
        return look

    def look(self, tridiagonal: Tridiagonal) -> Look:
        if self._job.goal.wants_largest and self._job.factor is None:
            note_norm(self._job, tridiagonal)
        rounding = self._transform.rounding(tridiagonal.scale)
        look = Look(tridiagonal)
        for pair in self._wanted(tridiagonal, rounding):
            converged = self._shortfall(pair, rounding) <= 1
            (look.converged if converged else look.lagging).append(pair)
        self._last_full, self._sentinel = tridiagonal.size, None
        if pairs := look.lagging or look.converged:
            worst = max(pairs, key=lambda pair: self._shortfall(pair, rounding))
            self._sentinel = worst.value if look.lagging else None
            self.report(worst, len(look.converged))
        return look

    def nearest(self, tridiagonal: Tridiagonal) -> list[RitzPair]:
        """Return as many pairs as are wanted, converged or not."""
        rounding = self._transform.rounding(tridiagonal.scale)
        return self._distinct(
            tridiagonal, min(self._count, tridiagonal.size), rounding
        )[0]

    def spares(self, look: Look) -> list[RitzPair]:
        """Return further pairs that a search of the remaining window may deflate."""
        job, tridiagonal = self._job, look.tridiagonal
        values = self._singular(look.converged)
        window = window_for(job, self._transform, np.r_[job.found.s, values])
        if window is None or not window.spans or job.room <= len(values) + SPARE_COUNT:
            return []
        rounding = self._transform.rounding(tridiagonal.scale)
        pairs = self._distinct(tridiagonal, len(values) + SPARE_COUNT, rounding)[0]
        taken = np.array([pair.value for pair in look.converged])
        pairs = [
            p for p in pairs if abs(taken - p.value).min() > GHOST_SPREAD * rounding
        ]
        table = np.array([(pair.value, pair.residual) for pair in pairs]).reshape(-1, 2)
        return [p for p, ok in zip(pairs, window.harmless(*table.T), strict=True) if ok]

    def report(self, pair: RitzPair, pending: int = 0) -> None:
        value = float(np.nan_to_num(self._singular([pair])[0]))
        squared = pair.residual / (self._transform.stretch(pair.value) or 1.0)
        residual = (
            min(squared / value, math.sqrt(squared)) if value else math.sqrt(squared)
        )
        self._job.record(value, residual, pending)

    def _steps_worth(self, seconds: float, least: float, most: float) -> int:
        steps = seconds / LOOK_SHARE / self._transform.step_seconds
        return max(int(min(max(steps, least), most)), 1)

    def _singular(self, pairs: list[RitzPair]) -> Array:
        return self._transform.singular_values(np.array([pair.value for pair in pairs]))

    def _accuracy(self, pair: RitzPair) -> float:
        """Return the residual of the pair that gives a converged triplet."""
        value = float(np.nan_to_num(self._singular([pair])[0]))
        aim = self._job.tolerance.aim(value)
        return aim * max(value, aim) * self._transform.stretch(pair.value)

    def _shortfall(self, pair: RitzPair, rounding: float) -> float:
        return pair.residual / (max(self._accuracy(pair), 2 * rounding) or 1.0)

    def _wanted(self, tridiagonal: Tridiagonal, rounding: float) -> list[RitzPair]:
        """Return the pairs that would be among the answer, nearest first."""
        job, count = self._job, min(self._count, tridiagonal.size)
        if self._window is not None:
            inside = sum(
                tridiagonal.count_below(high) - tridiagonal.count_below(low)
                for low, high in self._window.spans
            )
            count = min(count, inside)
        pairs, examined = self._distinct(tridiagonal, count, rounding)
        each = (
            PAIR_SECONDS
            + (PAIR_STEP_SECONDS + 2 * VALUE_STEP_SECONDS) * tridiagonal.size
        )
        self._full_seconds = (examined + 3) * each
        if self._window is not None:
            inside = self._window.holds(np.array([pair.value for pair in pairs]))
            pairs = [pair for pair, ok in zip(pairs, inside, strict=True) if ok]
        ranking = replace(job.goal, reach=math.inf)
        chosen = ranking.choose(np.r_[job.found.s, self._singular(pairs)])
        # A blurred window reaches beyond the answer, and must be emptied too.
        pairs = pairs[: max(int((chosen >= len(job.found)).sum()), 1)]
        if self._transform.dominant and pairs:
            # Beside a far larger eigenvalue the others lose digits. They are left to
            # a later run, in which it is deflated.
            top = max(abs(pair.value) for pair in pairs)
            sound = [
                pair
                for pair in pairs
                if rounding <= self._accuracy(pair) or abs(pair.value) > top / 100
            ]
            return sound
        return pairs

    def _distinct(
        self, tridiagonal: Tridiagonal, count: int, rounding: float
    ) -> tuple[list[RitzPair], int]:
        """Return the nearest pairs that are not ghosts, and how many were examined."""
        job, transform = self._job, self._transform
        least_weight = MISS_CHANCE**2 / job.operator.columns
        cache: dict[float, RitzPair] = {}
        fetched = count + 1
        while True:
            values = transform.around_target(tridiagonal, fetched)
            distances = job.goal.distance(transform.singular_values(values))
            order = np.argsort(distances, kind="stable")[
                : int(np.isfinite(distances).sum())
            ]
            whole = len(values) == tridiagonal.size
            pairs: list[RitzPair] = []
            last = np.empty(0)
            for value in values[order if whole else order[:fetched]].tolist():
                if len(pairs) == count:
                    break
                if (abs(last - value) <= GHOST_SPREAD * rounding).any():
                    continue
                if value not in cache:
                    cache[value] = tridiagonal.pair_near(value, rounding)
                pair = cache[value]
                if self._shortfall(pair, rounding) > 1 and pair.weight < least_weight:
                    continue
                # A ghost on its way to a converged value has that value's vector.
                drift = abs(pair.value - value)
                if drift > GHOST_SPREAD * rounding and pair.residual < drift / 4:
                    continue
                pairs.append(pair)
                last = np.append(last, value)
            if (
                len(pairs) == count
                or whole
                or (self._window and fetched > 2 * count + 32)
            ):
                return pairs, len(cache)
            fetched *= 2
