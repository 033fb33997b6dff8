"""What a run has found so far, and how that is told to callbacks and to the caller."""

from collections.abc import Callable, Sequence

from ..call import Call
from ..events import Progress, Steps
from ..linalg.arrays import Array
from ..policy.methods import Solver
from ..problem import Completeness, Ending, Outcome, Problem, Selection, Triplets
from . import locking


class Answer:
    """The locked triplets of a run. ``earlier`` ones come from other slices."""

    def __init__(
        self, problem: Problem, earlier: Sequence[Triplets], solver: Solver
    ) -> None:
        self.found = Triplets.none(problem.operator)
        self._earlier, self._solver = [x for x in earlier if x], solver
        self.is_checking = False
        self.latest = Progress(0.0, 0.0)
        # Unconverged right vectors: for the next solver, and those of the running one.
        self.start = problem.start
        self.estimates: Callable[[], Array | None] | None = None

    def update(self, found: Triplets, short: Triplets, solver: Solver) -> None:
        """Take the triplets after locking, and those that fell short of it."""
        before, self.found = len(self.found), found
        self.estimates = (lambda: short.v) if short else None
        # A few values from the check do not change the name.
        if len(found) > before and (not self.is_checking or len(found) >= 2 * before):
            self._solver = solver

    def promote(self, problem: Problem, call: Call) -> Steps[None]:
        """Turn what was found in single precision into double."""
        self.estimates = None
        if self.start is not None:
            self.start = self.start.astype(problem.operator.dtype)
        self.found = yield from locking.promote(problem, call, self.found)

    def progress(self, selection: Selection, progress: Progress) -> Progress:
        """Add the locked triplets, and the phase, to what a method reports."""
        self.latest, phase = progress, progress.phase
        locked = len(selection.choose(self.found.s))
        count = min(locked + progress.converged, selection.count)
        count += sum(map(len, self._earlier))
        # An interval has no solver but the search, so what that meets is the answer.
        if phase == "solving" and self._has_check and not selection.is_interval:
            phase = "checking"
        return Progress(progress.value, progress.residual, count, phase)

    def worst_progress(self, selection: Selection) -> Progress:
        found, chosen = self.found, selection.choose(self.found.s)
        progress = Progress(self.latest.value, self.latest.residual)
        if chosen.size:
            worst = max(chosen.tolist(), key=found.residuals.item)
            progress = Progress(found.s.item(worst), found.residuals.item(worst))
        progress.phase = "checking" if self._has_check else "solving"
        return self.progress(selection, progress)

    @property
    def _has_check(self) -> bool:
        return self.is_checking and bool(self.found)

    def outcome(self, problem: Problem, evidence: Completeness) -> Outcome:
        selection, found = problem.selection, self.found
        chosen = sorted(selection.choose(found.s).tolist())
        return Outcome(
            ending=Ending.CONVERGED,
            triplets=found if len(chosen) == len(found) else found[chosen],
            solver=self._solver.public_name,
            completeness=evidence,
            ends=selection.ends(selection.settled_radius(found.s)),
            precision=problem.tolerance.precision,
        )

    def best_so_far(
        self, problem: Problem, call: Call, ending: Ending, solver: Solver
    ) -> Outcome:
        """Return the outcome of a run that ends early, with its best estimates."""
        leads = self.estimates and self.estimates(), self.start
        best = locking.with_estimates(
            problem, call, self.found, [x for x in leads if x is not None]
        )
        if self._earlier:
            best = locking.together(problem.operator, call, [*self._earlier, best])
        return Outcome(
            ending=ending,
            triplets=best,
            solver=solver.public_name,
            precision=problem.tolerance.precision,
            was_checking=self.is_checking and problem.selection.is_filled(self.found.s),
            was_factorized=bool(call.factorizer and call.factorizer.was_used),
        )
