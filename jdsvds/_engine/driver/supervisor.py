"""The loop that runs a call: its budget, its clock, its history and its callbacks."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

from ..events import (
    BestSoFar,
    Forecast,
    Iterations,
    Progress,
    Reserve,
    Stagnation,
    Step,
    Steps,
    Work,
)
from ..linalg.interrupts import DEADLINE, OutOfTimeError, check_deadline
from ..operators.operator import Operator
from ..problem import Ending, Outcome
from .clock import Clock

Result = TypeVar("Result")

# The default budget is far above the few times N products per triplet that the
# slowest converging runs take.
BASE_BUDGET = 1_000_000
BUDGET_PER_COLUMN = 1000

# A method with nothing new to tell may be silent for this share of the work so far.
# Nominal seconds bound that: a report must cost little, yet be in time for a deadline.
SILENT_SHARE = 1 / 16
SILENT_SECONDS = 1e-3, 0.2
# Past the time limit, estimates are measured for so long: half of the promised second.
GRACE_SECONDS = 0.5


class Supervisor:
    """Resumes a computation for as long as the budget and the callbacks allow."""

    def __init__(
        self,
        operator: Operator,
        budget: int | None,
        callbacks: Sequence[Callable[[Step], object]],
        clock: Clock,
    ) -> None:
        self._operator, self._callbacks, self.clock = operator, callbacks, clock
        self._best_so_far: Callable[[Ending], Outcome] | None = None
        self._budget = budget or BASE_BUDGET + BUDGET_PER_COLUMN * operator.columns
        self.history: list[Step] = []
        self.outer_iterations = self.inner_iterations = 0
        self._latest: Progress | None = None
        self._due = self._next_report()

    def run(self, steps: Steps[Result]) -> Result | Outcome:
        """Return the result of some steps, or the outcome if they do not get there."""
        token = DEADLINE.set(self.clock.deadline)
        try:
            ending = self._follow(steps)
        except StopIteration as end:
            return end.value  # type: ignore[no-any-return]
        except OutOfTimeError:
            ending = Ending.OUT_OF_TIME
        finally:
            DEADLINE.reset(token)
            # It holds a whole run.
            best_so_far, self._best_so_far = self._best_so_far, None
        self._operator.counters.allowance = self._last_allowance(ending)
        return (best_so_far or partial(Outcome.nothing, self._operator))(ending)

    def _last_allowance(self, ending: Ending) -> float:
        """Return up to how many products the estimates of a stopped run may take."""
        operator = self._operator
        if ending is not Ending.OUT_OF_TIME or operator.backend.is_remote:
            return math.inf
        each = operator.step_seconds / 2
        if operator.backend.is_opaque:
            work = operator.products + operator.counters.solves
            each = max(self.clock.elapsed / max(work, 1), each)
        return operator.products + GRACE_SECONDS / each

    def _follow(self, steps: Steps[Result]) -> Ending:
        """Return why some steps must stop. Their own end is a `StopIteration`."""
        counters, allowed = self._operator.counters, self._budget
        while True:
            counters.allowance = min(allowed, self._due - counters.solves)
            event = next(steps)
            progress = None
            if isinstance(event, Work):
                check_deadline()
                if event.products and counters.products + event.products > allowed:
                    return Ending.BUDGET_SPENT
            elif isinstance(event, Progress):
                progress = event
            elif isinstance(event, Iterations):
                self.outer_iterations += event.outer
                self.inner_iterations += event.inner
            elif isinstance(event, Reserve):
                allowed = self._budget - event.products
            elif isinstance(event, BestSoFar):
                self._best_so_far = event.outcome
            elif isinstance(event, Forecast):
                self.clock.expect(counters.products, event.products)
            elif isinstance(event, Stagnation):
                return Ending.STAGNATED
            progress = progress or self._reminder()
            if progress is not None and not self._record(progress):
                return Ending.STOPPED_BY_CALLBACK

    def _next_report(self) -> int:
        """Return the count of products and solves at which a report falls due."""
        operator = self._operator
        work = operator.products + operator.counters.solves
        least, most = (2 * x / operator.step_seconds for x in SILENT_SECONDS)
        return work + math.ceil(min(max(SILENT_SHARE * work, least), most))

    def _reminder(self) -> Progress | None:
        """Return the latest progress again, if the method has been silent too long."""
        counters = self._operator.counters
        if counters.products + counters.solves < self._due:
            return None
        self._due = self._next_report()
        norm = self._operator.norm
        return self._latest or (Progress(0.0, norm) if norm else None)

    def _record(self, progress: Progress) -> bool:
        """Add to the history, and tell whether the callbacks let the run go on."""
        counters, scale = self._operator.counters, self._operator.backend.scale
        step = Step(
            products=counters.products,
            value=float(progress.value) / scale,
            residual=float(progress.residual) / scale,
            converged=progress.converged,
            solves=counters.solves,
            phase=progress.phase,
        )
        self.history.append(step)
        self._latest, self._due = progress, self._next_report()
        try:
            for callback in self._callbacks:
                callback(step)
        except StopIteration:
            return False
        return True
