"""The loop that runs a call: its budget, its history and its callbacks."""

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

from ..events import (
    BestSoFar,
    Iterations,
    Progress,
    Reserve,
    Stagnation,
    Step,
    Steps,
    Work,
)
from ..operators.operator import Operator
from ..problem import Ending, Outcome, Triplets

Result = TypeVar("Result")

# The default budget is far above the few times N products per triplet that the
# slowest converging runs take.
BASE_BUDGET = 1_000_000
BUDGET_PER_COLUMN = 1000

# A method with nothing new to tell may be silent for this share of the work so far.
# Nominal seconds bound that: a report must cost little, yet be in time for a deadline.
SILENT_SHARE = 1 / 16
SILENT_SECONDS = 1e-3, 1.0


class Supervisor:
    """Resumes a computation for as long as the budget and the callbacks allow."""

    def __init__(
        self,
        operator: Operator,
        budget: int | None,
        callbacks: Sequence[Callable[[Step], object]],
    ) -> None:
        self._operator, self._callbacks = operator, callbacks
        self._budget = budget or BASE_BUDGET + BUDGET_PER_COLUMN * operator.columns
        self.history: list[Step] = []
        self.outer_iterations = self.inner_iterations = 0
        self._latest: Progress | None = None
        self._due = self._next_report()

    def run(self, steps: Steps[Result]) -> Result | Outcome:
        """Return the result of some steps, or the outcome if they do not get there."""
        counters, allowed = self._operator.counters, self._budget
        best_so_far: Callable[[Ending], Outcome] = self._nothing
        while True:
            counters.allowance = min(allowed, self._due - counters.solves)
            try:
                event = next(steps)
            except StopIteration as end:
                return end.value  # type: ignore[no-any-return]
            progress = None
            if isinstance(event, Work):
                if event.products and counters.products + event.products > allowed:
                    return best_so_far(Ending.BUDGET_SPENT)
            elif isinstance(event, Progress):
                progress = event
            elif isinstance(event, Iterations):
                self.outer_iterations += event.outer
                self.inner_iterations += event.inner
            elif isinstance(event, Reserve):
                allowed = self._budget - event.products
            elif isinstance(event, BestSoFar):
                best_so_far = event.outcome
            elif isinstance(event, Stagnation):
                return best_so_far(Ending.STAGNATED)
            progress = progress or self._reminder()
            if progress is not None and not self._record(progress):
                return best_so_far(Ending.STOPPED_BY_CALLBACK)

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

    def _nothing(self, ending: Ending) -> Outcome:
        return Outcome(
            ending=ending, triplets=Triplets.none(self._operator), solver="lanczos"
        )
