"""The loop that runs a task: its budget, its history and its callbacks."""

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

from ..operators.operator import Operator
from ..problem import Outcome, Status, Triplets
from ..states import Progress, Step, Steps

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
    """Resumes a task for as long as the budget and the callbacks allow."""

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

    def run(self, task: Steps[Result]) -> Result | Outcome:
        """Return the task's result, or the outcome of a run that did not get there."""
        measured, allowed = self._operator.measured, self._budget
        salvage: Callable[[Status], Outcome] = self._nothing
        while True:
            measured.allowance = min(allowed, self._due - measured.solves)
            try:
                state = next(task)
            except StopIteration as end:
                return end.value  # type: ignore[no-any-return]
            salvage = state.salvage or salvage
            if state.reserve is not None:
                allowed = self._budget - state.reserve
            status, progress = state.failure, state.progress or self._reminder()
            if state.products and measured.products + state.products > allowed:
                status = Status.BUDGET_SPENT
            elif progress is not None and not self._record(progress):
                status = Status.STOPPED_BY_CALLBACK
            if status is not None:
                return salvage(status)
            self.outer_iterations += state.outer_iterations
            self.inner_iterations += state.inner_iterations

    def _next_report(self) -> int:
        """Return the count of products and solves at which a report falls due."""
        operator = self._operator
        work = operator.products + operator.measured.solves
        least, most = (2 * x / operator.step_seconds for x in SILENT_SECONDS)
        return work + math.ceil(min(max(SILENT_SHARE * work, least), most))

    def _reminder(self) -> Progress | None:
        """Return the latest progress again, if the method has been silent too long."""
        measured = self._operator.measured
        if measured.products + measured.solves < self._due:
            return None
        self._due = self._next_report()
        return self._latest or (Progress(0.0, measured.norm) if measured.norm else None)

    def _record(self, progress: Progress) -> bool:
        """Add to the history, and tell whether the callbacks let the run go on."""
        measured, scale = self._operator.measured, self._operator.backend.scale
        step = Step(
            products=measured.products,
            value=float(progress.value) / scale,
            residual=float(progress.residual) / scale,
            converged=progress.converged,
            solves=measured.solves,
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

    def _nothing(self, status: Status) -> Outcome:
        return Outcome(
            status=status, triplets=Triplets.none(self._operator), solver="lanczos"
        )
