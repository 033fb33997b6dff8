"""The task VERIFY: counts by inertia where they pay, and then a random search."""

import math

import numpy as np

from ..attempts import Attempt, Status
from ..call import Call
from ..events import Steps
from ..factorization.shifted import Count
from ..linalg.arrays import Array
from ..policy import choices, estimates
from ..policy.methods import Setup
from ..policy.spectral import transform_for
from ..problem import Problem, Triplets
from ..solvers import lanczos
from ..solvers.bandpass import Sweep
from ..solvers.block_lanczos import ConvergedBlock
from ..solvers.converged import Converged
from ..solvers.davidson import Davidson
from ..transforms.base import Transform
from . import census, gap, inertia, preconditioned, recycling, search
from .recycling import GUARD_COUNT, Continuation, Recycled
from .search import Verdict
from .window import Range, Window, open_range

# A preconditioned search may take this many times the products of the call so far.
PRECONDITIONED_PATIENCE = 4


class Check:
    """The check of one run. Its counts stay true whatever is found later."""

    def __init__(self, call: Call, first_product: int) -> None:
        self._call, self._first_product = call, first_product
        self._counts: list[Count] = []
        self._censuses: list[census.Census] = []
        self._tried: set[float] = set()
        # What the last Lanczos run has left, and Davidson's other Ritz vectors.
        self._recycled: Recycled | None = None
        self._ritz_vectors: Array | None = None
        # The range of the last search that met a value, how many found values it held
        # then, and any end of it that rounding hid.
        self._met: tuple[Range, int, float | None] | None = None

    def verify(self, setup: Setup, problem: Problem, found: Triplets) -> Steps[Attempt]:
        """Show that no value is missing, or find one that is."""
        if problem.selection.has_fixed_count and not problem.settings.check:
            return Attempt(Status.COMPLETE, evidence="unchecked")
        if not problem.operator.norm:
            # A start may lie in the null space, but a random vector does not.
            yield from self._call.estimate_norm_roughly()
        wanted = open_range(problem, found.s)
        for taken in self._censuses:
            if wanted and not (wanted := taken.narrowed(wanted, found.s)):
                return Attempt(Status.COMPLETE, evidence="probable")
        if wanted is not None:
            wanted = yield from gap.narrowed(problem, self._call, wanted, found.s)
        left = self._count(problem, setup, found, wanted)
        if wanted is None or left is None:
            is_counted = wanted is not None or self._has_counted(problem, found)
            return Attempt(
                Status.COMPLETE, evidence="counted" if is_counted else "probable"
            )
        if self._is_shift_too_far(problem, setup, left):
            return Attempt(Status.SHIFT_TOO_FAR)
        transform = transform_for(setup, problem, problem.locked(found))
        window = Window.of(left, transform)
        verdict = yield from self._search(setup, transform, left, window)
        if verdict.is_clear:
            return Attempt(Status.COMPLETE, evidence="probable")
        if verdict.run is None:
            return Attempt(Status.MISSED, start=verdict.start)
        # The search has met a value, and goes on as a solver until that converges.
        self._met = wanted, int(wanted.holds(found.s).sum()), window.unresolved_end
        steps = lanczos.resume(transform, self._call.rng, verdict.run, window.spans)
        del verdict, found
        return (yield from self.recycle_lanczos(steps))

    def tie(self, found: Array) -> float | None:
        """Return the end of the last search's range, if it met only a tie of that."""
        assert self._met is not None
        wanted, held, unresolved_end = self._met
        return unresolved_end if wanted.holds(found).sum() <= held else None

    # What solvers leave

    def recycle_lanczos(self, steps: Steps[Converged | Attempt]) -> Steps[Attempt]:
        if isinstance(converged := (yield from steps), Attempt):
            return converged
        attempt, self._recycled = yield from recycling.from_lanczos(
            converged, self._call.rng
        )
        return attempt

    def recycle_block(self, converged: ConvergedBlock) -> Attempt:
        attempt, self._recycled = recycling.from_block(converged)
        return attempt

    def recycle_davidson(self, problem: Problem, run: Davidson) -> None:
        if problem.settings.preconditioner is not None:
            # An interior window needs all that is known below it.
            is_interior = problem.selection.is_interior
            self._ritz_vectors = run.ritz_vectors(None if is_interior else GUARD_COUNT)

    def take_census(
        self, problem: Problem, found: Triplets, sweep: Sweep, chance: float
    ) -> tuple[Array, bool]:
        """Return which of a sweep's pairs to lock, and whether they are all."""
        selection, values = problem.selection, np.r_[found.s, sweep.ritz.values]
        is_chosen = np.isin(np.arange(len(values)), selection.choose(values))
        low, high = selection.ends(selection.settled_radius(values))
        if (counted := census.cleared(sweep, low, high, chance)) is not None:
            is_chosen |= counted.holds(values)
            self._censuses.append(census.Census(counted, counted.holds(values).sum()))
        return np.flatnonzero(is_chosen[len(found) :]), counted is not None

    def forget_solver(self) -> None:
        """Drop what holds only for the last run's own operator."""
        self._recycled = None

    # Counts

    def _count(
        self,
        problem: Problem,
        setup: Setup,
        found: Triplets,
        wanted: Range | None,
    ) -> Range | None:
        """Count wherever that pays, and return what is left of a range."""
        factorizer, factors = self._call.factorizer, setup.factors
        if factorizer is None or not found or not problem.operator.norm:
            return wanted
        if (
            setup.centre is not None
            and factors is not None
            and setup.centre not in self._tried
        ):
            self._tried.add(setup.centre)
            self._counts += filter(None, [factors.count()])
        if (
            wanted is not None
            and self._counts
            and self._narrowed(problem, found, wanted) is None
        ):
            return None
        solve = None if factors is None else factors.solve_seconds
        products = problem.operator.products - self._first_product
        spent = estimates.products_seconds(problem, products, setup.method.width)
        by_search = choices.search_seconds(problem, setup.method.solver, solve, spent)
        is_optional = setup.centre is None and not problem.settings.demands_factor
        if is_optional and not self._counts and by_search < choices.TRIVIAL_SECONDS:
            return wanted
        points, overhang = inertia.points_beyond(problem, found.s)
        points = [point for point in points if point not in self._tried]
        if wanted is None and not problem.settings.demands_factor:
            by_search = 0.0
        if not choices.checks_by_counting(problem, factorizer, points, by_search):
            # A search from a moved shift would be slow to clear the far side.
            target, centre = problem.selection.target, setup.centre
            if centre is None or math.isinf(target):
                points = []
            else:
                points = [x for x in points if (x - target) * (centre - target) < 0]
        if all(point**2 >= factorizer.least_shift for point in points):
            self._tried.update(points)
            self._counts += (
                inertia.count_beyond(problem, factorizer, point, overhang)
                for point in points
            )
        return wanted and self._narrowed(problem, found, wanted)

    def _has_counted(self, problem: Problem, found: Triplets) -> bool:
        """Tell whether counts show that even the ties have all been found."""
        selection = problem.selection
        low, high = selection.ends(selection.settled_radius(found.s))
        margin = problem.limit()
        ties = Range(max(low - margin, 0.0), high + margin, 0.0)
        return self._narrowed(problem, found, ties) is None

    def _is_shift_too_far(self, problem: Problem, setup: Setup, wanted: Range) -> bool:
        """Tell whether a moved shift is too far from what is left to search."""
        centre, target = setup.centre, problem.selection.target
        if centre is None or setup.factors is None:
            return False
        if math.isinf(target):
            return math.isinf(wanted.high) and centre < problem.operator.norm
        return (
            wanted.low <= target <= wanted.high
            or not wanted.low <= centre <= wanted.high
        )

    def _narrowed(
        self, problem: Problem, found: Triplets, wanted: Range
    ) -> Range | None:
        return inertia.narrowed(
            problem, wanted, self._counts, np.r_[problem.known.s, found.s]
        )

    # Searches

    def _search(
        self, setup: Setup, transform: Transform, wanted: Range, window: Window
    ) -> Steps[Verdict]:
        """Search by the cheapest method that gives a verdict."""
        problem, method, rng = transform.problem, setup.method, self._call.rng
        recycled, self._recycled = self._recycled, None
        guards, self._ritz_vectors = self._ritz_vectors, None
        chance = self._call.next_chance
        if not window.spans:
            return Verdict(True)
        verdict = None
        if problem.settings.preconditioner is not None and method.solver.is_davidson:
            patience = PRECONDITIONED_PATIENCE * problem.operator.products
            verdict = yield from preconditioned.search(
                problem, transform.locked, wanted, guards, rng, chance(), patience
            )
        elif recycled is not None:
            verdict = yield from (
                search.continued(transform, window, recycled, chance())
                if isinstance(recycled, Continuation)
                else search.guarded(transform, window, recycled, rng, chance())
            )
            if verdict and not verdict.is_clear and method.width == 1:
                verdict = None
        if verdict is not None:
            return verdict
        del recycled, guards
        # A block solver starts afresh, and Jacobi-Davidson promises a fixed memory.
        in_blocks = method.width > 1 and problem.selection.wants_largest
        is_lean = in_blocks or (method.solver.is_davidson and setup.factors is None)
        verdict = yield from search.thorough(
            transform, window, rng, chance(), not is_lean
        )
        return Verdict(verdict.is_clear) if in_blocks else verdict
