"""The loop that runs a task: its budget, its history and its callbacks."""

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

    def run(self, task: Steps[Result]) -> Result | Outcome:
        """Return the task's result, or the outcome of a run that did not get there."""
        measured = self._operator.measured
        measured.allowance = self._budget
        salvage: Callable[[Status], Outcome] = self._nothing
        while True:
            try:
                state = next(task)
            except StopIteration as end:
                return end.value  # type: ignore[no-any-return]
            salvage = state.salvage or salvage
            if state.reserve is not None:
                measured.allowance = self._budget - state.reserve
            status = state.failure
            if (
                state.products
                and measured.products + state.products > measured.allowance
            ):
                status = Status.BUDGET_SPENT
            elif state.progress is not None and not self._record(state.progress):
                status = Status.STOPPED_BY_CALLBACK
            if status is not None:
                return salvage(status)
            self.outer_iterations += state.outer_iterations
            self.inner_iterations += state.inner_iterations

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
