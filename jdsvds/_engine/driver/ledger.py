"""What a run has found so far, and how that is told to callbacks and to the caller."""

from collections.abc import Callable

from ..kernels.lanczos import Lanczos
from ..linalg.arrays import Array
from ..problem import Completeness, Outcome, Problem, Selection, Status, Triplets
from ..states import Phase, Progress
from . import locking
from .context import Context


class Ledger:
    """The driver's record. ``earlier`` triplets belong to the same answer."""

    def __init__(self, problem: Problem, earlier: Triplets, solver: str) -> None:
        self._earlier = earlier
        self.found = Triplets.none(problem.operator)
        self.answered_by = solver
        self.completeness: Completeness = "unchecked"
        self.is_checking = False
        # An interval has no solver but the search, so what that meets is the answer.
        self.is_collecting = False
        self.latest = Progress(0.0, 0.0)
        # Unconverged right vectors: for the next solver, and those of the running one.
        self.start = problem.start
        self.estimates: Callable[[], Array | None] | None = None
        # The run that estimated the norm, until the first solver takes it over.
        self.run: Lanczos | None = None

    def counted(self, selection: Selection, progress: Progress) -> Progress:
        """Add the locked triplets, and the phase, to what a method reports."""
        self.latest = progress
        locked = len(selection.choose(self.found.s)) if self.found else 0
        count = len(self._earlier) + min(locked + progress.converged, selection.count)
        phase: Phase = progress.phase
        if phase == "solving" and self.is_checking and not self.is_collecting:
            phase = "checking"
        return Progress(progress.value, progress.residual, count, phase)

    def worst_progress(self, selection: Selection) -> Progress:
        found, chosen = self.found, selection.choose(self.found.s)
        if not chosen.size:
            return self.counted(selection, self.latest._replace(converged=0))
        worst = max(chosen.tolist(), key=found.residuals.item)
        progress = Progress(found.s.item(worst), found.residuals.item(worst))
        return self.counted(selection, progress)

    def outcome(self, problem: Problem) -> Outcome:
        selection, found = problem.selection, self.found
        chosen = sorted(selection.choose(found.s).tolist())
        return Outcome(
            status=Status.CONVERGED,
            triplets=found if len(chosen) == len(found) else found[chosen],
            solver=self.answered_by,
            completeness=self.completeness,
            radius=selection.settled_radius(found.s),
            precision=problem.tolerance.precision,
        )

    def salvage(
        self, problem: Problem, context: Context, status: Status, solver: str
    ) -> Outcome:
        """Return the outcome of a run that ends early, with its best estimates."""
        leads = self.estimates and self.estimates(), self.start
        best = locking.with_estimates(
            problem, context, self.found, [x for x in leads if x is not None]
        )
        if self._earlier:
            best = locking.together(problem.operator, context, self._earlier + best)
        is_filled = problem.selection.is_filled(self.found.s)
        return Outcome(
            status=status,
            triplets=best,
            solver=solver,
            precision=problem.tolerance.precision,
            was_checking=self.is_checking and is_filled,
            was_factorized=bool(context.factorizer and context.factorizer.was_used),
        )
