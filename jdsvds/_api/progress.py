"""A progress bar on standard error, and a warning for a run that will take hours."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from .._engine.driver.clock import Clock
from .._engine.events import Step
from .._engine.problem import Problem
from .warn import warn

WIDTH = 20
SECONDS_BETWEEN_DRAWS = 0.1
# The rest of the bar stands for the check.
SOLVING_SHARE = 0.9
# A run is announced if it should take so long, once its pace has had time to show.
LONG_RUN_SECONDS = 3600
PACING_SECONDS = 3


class LongRunWarning:
    """A callback that warns once, unless a budget will end the run sooner."""

    def __init__(self, problem: Problem, clock: Clock) -> None:
        self._problem, self._clock = problem, clock
        self._is_silent = clock.limit < LONG_RUN_SECONDS

    def __call__(self, step: Step) -> None:
        clock, settings = self._clock, self._problem.settings
        if self._is_silent or not clock.expected or clock.elapsed < PACING_SECONDS:
            return
        seconds = clock.remaining(step.products) or 0.0
        afforded = min((settings.max_products or math.inf) / clock.expected, 1)
        if afforded * seconds >= LONG_RUN_SECONDS:
            self._is_silent = True
            warn(
                f"The values are crowded here: this may take {clock.expected:.0e} "
                f"products, or about {_duration(seconds)}. You can {self._advice()}. "
                "`time_limit` bounds a run, and progress=True shows it."
            )

    def _advice(self) -> str:
        settings, backend = self._problem.settings, self._problem.operator.backend
        ways = ["aim where singular_value_density shows fewer values"]
        if settings.solver not in ("auto", "filter"):
            ways.insert(0, 'use solver="auto"')
        if not backend.has_entries:
            ways.append("pass the matrix itself")
        elif math.isfinite(backend.stored_entries):
            ways.append('use solver="shift-invert" if its factors fit in memory')
        return ", or ".join(ways)


def _duration(seconds: float) -> str:
    for unit, size in ("days", 86400), ("h", 3600), ("min", 60):
        if seconds >= 1.5 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{math.ceil(seconds)} s"


@contextmanager
def progress_bar(
    problem: Problem, wanted: int | None, clock: Clock
) -> Iterator[Callable[[Step], None]]:
    """Provide a callback that draws the bar; ``wanted`` is None if it is unknown."""
    bar = _Bar(problem, wanted, clock)
    is_done = False
    try:
        yield bar.show
        is_done = True
    finally:
        bar.close(is_done)


class _Bar:
    """It shows the furthest that a run has come, since a solver's counts may fall."""

    def __init__(self, problem: Problem, wanted: int | None, clock: Clock) -> None:
        self._problem, self._wanted, self._clock = problem, wanted, clock
        self._latest: Step | None = None
        self._share, self._count = 0.0, 0
        self._drawn_at, self._length = -math.inf, 0

    def show(self, step: Step) -> None:
        # A factorisation is silent for long, so its start must not be skipped.
        is_news = self._latest is None or step.phase != self._latest.phase
        self._latest, self._count = step, max(self._count, step.converged)
        self._share = max(self._share, SOLVING_SHARE * self._solved(step))
        if is_news or time.monotonic() - self._drawn_at >= SECONDS_BETWEEN_DRAWS:
            self._draw(step, step.phase)

    def close(self, is_done: bool) -> None:
        if (step := self._latest) is None:
            return
        if is_done:
            self._share, self._count = 1.0, self._wanted or step.converged
        self._draw(step, "done" if is_done else "stopped")
        print(file=sys.stderr)

    def _solved(self, step: Step) -> float:
        """Return the share of the expected products, or else that of the triplets,
        counting the digits of unfinished ones.
        """
        if self._clock.expected:
            return min(step.products / self._clock.expected, 1.0)
        if not self._wanted:
            return 0.0
        settings, missing = (
            self._problem.settings,
            max(self._wanted - step.converged, 0),
        )
        # Jacobi-Davidson reports on its next triplet, and the others on their worst.
        is_serial = settings.selects_davidson
        begun = min(missing, 1) if is_serial else missing
        return 1 - (missing - begun * self._digits(step)) / self._wanted

    def _digits(self, step: Step) -> float:
        """Return the share of the way from the norm down to the tolerance."""
        operator = self._problem.operator
        scale, norm = operator.backend.scale, operator.norm
        limit, residual = self._problem.limit(step.value * scale), step.residual * scale
        # A finished triplet's residual says nothing of those that are missing.
        if step.phase != "solving" or not 0 < limit < residual < norm:
            return 0.0
        return math.log(norm / residual) / math.log(norm / limit)

    def _draw(self, step: Step, phase: str) -> None:
        if self._wanted is None:
            # A rank or a count may need no triplet at all.
            done = f"{self._count} found" * bool(self._count)
        else:
            bar = f"{'#' * int(WIDTH * self._share):.<{WIDTH}}"
            done = f"[{bar}] {int(100 * self._share):3}% {self._count}/{self._wanted}"
        work = (
            f"{step.solves:,} solves" if step.solves else f"{step.products:,} products"
        )
        # Short enough for 80 columns: a line that wraps cannot be drawn over.
        left = self._clock.remaining(step.products) if phase == step.phase else None
        news = f"{_duration(left)} left" if left else f"residual {step.residual:.0e}"
        line = f"{phase:<11} {done}  {news}  {work}"
        print(f"\r{line:<{self._length}}", end="", file=sys.stderr, flush=True)
        self._drawn_at, self._length = time.monotonic(), len(line)
