"""Which evidence the check gathers: counts where they pay, and then a search."""

import math

import numpy as np

from ..factorization.shifted import Count
from ..policy import choices
from ..problem import Problem, Triplets
from ..states import Aid, Continuation, Guards, Steps
from ..transforms.base import Transform
from ..verify import inertia, preconditioned, search
from ..verify.search import Verdict
from ..verify.window import Range, Window
from .context import Context
from .route import Route

# A preconditioned search may take this many times the products of the call so far.
PRECONDITIONED_PATIENCE = 4


class Check:
    """The counts of one run, which stay true whatever is found later."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._counts: list[Count] = []
        self._tried: set[float] = set()

    def count(
        self,
        problem: Problem,
        route: Route,
        found: Triplets,
        wanted: Range | None,
        spent: float,
    ) -> Range | None:
        """Count wherever that pays, and return what is left of a range."""
        factorizer, factors = self._context.factorizer, route.factors
        if factorizer is None or not found or not problem.operator.norm:
            return wanted
        if (
            route.centre is not None
            and factors is not None
            and route.centre not in self._tried
        ):
            self._tried.add(route.centre)
            self._counts += filter(None, [factors.count()])
        if (
            wanted is not None
            and self._counts
            and self._narrowed(problem, found, wanted) is None
        ):
            return None
        solve = None if factors is None else factors.solve_seconds
        by_search = choices.search_seconds(problem, route.solver, solve, spent)
        is_optional = route.centre is None and not problem.method.demands_factor
        if is_optional and not self._counts and by_search < choices.TRIVIAL_SECONDS:
            return wanted
        points, overhang = inertia.points_beyond(problem, found.s)
        points = [point for point in points if point not in self._tried]
        if wanted is None and not problem.method.demands_factor:
            by_search = 0.0
        if not choices.checks_by_counting(problem, factorizer, points, by_search):
            # A search from a moved shift would be slow to clear the far side.
            target, centre = problem.selection.target, route.centre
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

    def has_counted(self, problem: Problem, found: Triplets) -> bool:
        """Tell whether counts show that even the ties have all been found."""
        selection = problem.selection
        low, high = selection.ends(selection.settled_radius(found.s))
        margin = problem.limit()
        ties = Range(max(low - margin, 0.0), high + margin, 0.0)
        return self._narrowed(problem, found, ties) is None

    def needs_the_target(self, problem: Problem, route: Route, wanted: Range) -> bool:
        """Tell whether a moved shift is too far from what is left to search."""
        centre, target = route.centre, problem.selection.target
        if centre is None or route.factors is None:
            return False
        if math.isinf(target):
            return math.isinf(wanted.high) and centre < problem.operator.norm
        return (
            wanted.low <= target <= wanted.high
            or not wanted.low <= centre <= wanted.high
        )

    def search(
        self,
        route: Route,
        transform: Transform,
        wanted: Range,
        window: Window,
        aid: Aid | None,
    ) -> Steps[Verdict]:
        """Search by the cheapest method that gives a verdict."""
        problem, rng, chances = (
            transform.problem,
            self._context.rng,
            self._context.chances,
        )
        if not window.spans:
            return Verdict(True)
        verdict = None
        if problem.method.preconditioner is not None and route.solver.is_davidson:
            guards = aid if isinstance(aid, Guards) else None
            patience = PRECONDITIONED_PATIENCE * problem.operator.products
            verdict = yield from preconditioned.search(
                problem, transform.locked, wanted, guards, rng, next(chances), patience
            )
        elif aid is not None:
            verdict = yield from (
                search.continued(transform, window, aid, next(chances))
                if isinstance(aid, Continuation)
                else search.guarded(transform, window, aid, rng, next(chances))
            )
            if verdict and not verdict.is_clear and route.plan.width == 1:
                verdict = None
        if verdict is not None:
            return verdict
        # A block solver starts afresh, and Jacobi-Davidson promises a fixed memory.
        in_blocks = route.plan.width > 1 and problem.selection.wants_largest
        is_frugal = in_blocks or (route.solver.is_davidson and route.factors is None)
        verdict = yield from search.thorough(
            transform, window, rng, next(chances), not is_frugal
        )
        return Verdict(verdict.is_clear) if in_blocks else verdict

    def _narrowed(
        self, problem: Problem, found: Triplets, wanted: Range
    ) -> Range | None:
        return inertia.narrowed(
            problem, wanted, self._counts, np.r_[problem.known.s, found.s]
        )
