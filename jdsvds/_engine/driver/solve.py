"""The driver: solve, lock, check, and change methods until the answer is whole."""

import math
from dataclasses import replace
from typing import TypeVar

from ..kernels.norm import ROUGH_STEPS
from ..policy import choices, plans
from ..problem import Outcome, Problem, Status, Triplets
from ..solvers import lanczos
from ..states import Aid, Progress, Prospect, State, Steps, Vectors
from ..verify.search import Verdict
from ..verify.window import Range, Window, open_range
from . import clusters, gap, locking, opening, switching
from .check import Check
from .context import Context
from .launch import Launch
from .ledger import Ledger
from .refinement import Corrector
from .route import Route, factorized

Result = TypeVar("Result")

# A blurred window may yield this many ties before a sharper operator is cheaper.
TOLERATED_TIES = 1


def solve(
    problem: Problem, context: Context, earlier: Triplets | None = None
) -> Steps[Outcome]:
    """Return the selected triplets; ``earlier`` ones belong to the same answer."""
    return _Driver(problem, context, earlier or Triplets.none(problem.operator)).run()


class _Driver:
    """The state of one run. Solvers and searches see only what it hands them."""

    def __init__(self, problem: Problem, context: Context, earlier: Triplets) -> None:
        plan = plans.first(problem, context.factorizer)
        self._asked, self._context, self._route = problem, context, Route(plan=plan)
        single = plans.in_single(problem) if plan.is_single else None
        self._problem = single or problem
        self._ledger = Ledger(self._problem, earlier, plan.solver.name)
        self._check = Check(context)
        self._aid: Aid | None = None
        self._first_product, self._ties = problem.operator.products, 0
        # Lanczos is the search itself, which then begins on an interval.
        solves_first = plan.solver not in (plans.LANCZOS, plans.SHIFT_INVERT)
        self._must_solve = solves_first or problem.selection.wants_largest
        self._may_filter = True

    def run(self) -> Steps[Outcome]:
        ledger = self._ledger
        yield State(salvage=self._salvage, reserve=0)
        yield from self._begin()
        while ledger.completeness == "unchecked":
            selection, values = self._problem.selection, ledger.found.s
            if not locking.locked(self._problem, ledger.found).remaining:
                ledger.completeness = "counted"
            elif self._must_solve or math.isinf(selection.settled_radius(values)):
                yield from self._solve()
            elif self._problem.method.check or not selection.has_fixed_count:
                yield from self._verify()
            else:
                break
        outcome = ledger.outcome(self._problem)
        if outcome.triplets:
            yield State(progress=ledger.worst_progress(self._problem.selection))
        return outcome

    def _begin(self) -> Steps[None]:
        """Take in any start, and factorise if the first solver is to have factors."""
        solver, context, ledger = self._route.solver, self._context, self._ledger
        if solver.is_direct:
            return
        # A run on products for the largest values finds the norm itself.
        if self._problem.selection.wants_largest and solver.name == plans.LANCZOS.name:
            yield from self._sort_start()
            return
        ledger.run = opening.first_run(self._problem, context, solver)
        steps = opening.survey(self._problem, context, solver, ledger.run)
        if (surveyed := (yield from self._follow(steps))) is None:
            return
        self._problem, first = surveyed
        if solver is plans.SHIFT_INVERT:
            # A few solves converge from any start, so sorting it would be a waste.
            yield from self._take(self._route.with_factors_at(None))
            return
        yield from self._sort_start()
        if not solver.is_davidson:
            is_filled = self._problem.selection.is_filled(ledger.found.s)
            if not is_filled and (route := (yield from self._review(first))):
                yield from self._take(route)
        elif not self._problem.method.reference:
            self._take_one_slice()
            if choices.corrects_by_factor(self._problem, context.factorizer, first):
                yield from self._take(self._route.with_factors_at(None))

    def _sort_start(self) -> Steps[None]:
        ledger, problem = self._ledger, self._problem
        if ledger.start is not None and ledger.start.shape[1] > 1:
            steps = locking.sort_start(problem, self._context, ledger.start)
            ledger.found, ledger.start = yield from steps
            self._must_solve &= not problem.selection.is_filled(ledger.found.s)

    # Solving

    def _solve(self) -> Steps[None]:
        ledger, problem = self._ledger, self._problem
        self._must_solve, ledger.is_checking, self._aid = False, False, None
        if self._route.solver.is_direct:
            ledger.found = ledger.found[:0]
        missing = problem.selection.missing(ledger.found.s)
        yield State(reserve=2 * missing if problem.selection.has_fixed_count else 0)
        start, ledger.start = ledger.start, None
        locked = locking.locked(problem, ledger.found)
        launch = Launch(self._route, problem, self._context, locked, start, ledger.run)
        steps, ledger.run = launch.steps(), None
        del launch
        if (vectors := (yield from self._follow(steps))) is None:
            return
        if start is not None and self._route.is_unsquared and not vectors.right.size:
            # A mixture of tiny values can end a run early; a random start cannot.
            self._must_solve = True
        else:
            yield from self._accept(vectors)

    def _follow(self, steps: Steps[Result]) -> Steps[Result | None]:
        """Pass on a method's states; return its result, or None if it gave way."""
        ledger = self._ledger
        while True:
            try:
                state = next(steps)
            except StopIteration as end:
                ledger.estimates = None
                return end.value  # type: ignore[no-any-return]
            if state.products:
                yield state
            elif state.progress is not None:
                progress = ledger.counted(self._problem.selection, state.progress)
                yield State(progress=progress)
            elif state.estimates is not None:
                ledger.estimates = state.estimates
            elif state.found is not None:
                if (yield from self._accept(state.found, is_final=False)):
                    return None
            elif state.prospect is not None:
                if route := (yield from self._review(state.prospect)):
                    # The run's basis and factors go before the next are made.
                    steps.close()
                    del state
                    yield from self._take(route)
                    return None
            else:
                yield state

    def _accept(self, vectors: Vectors, is_final: bool = True) -> Steps[bool]:
        """Lock what a solver found and act on any trouble; tell if there was any."""
        ledger, route = self._ledger, self._route
        before = len(ledger.found)
        short = yield from self._lock(vectors)
        if vectors.is_complete and not short:
            ledger.completeness = "counted"
        elif vectors.is_draft:
            ledger.start = short.v if short else None
            self._must_solve = bool(short) or not ledger.found
            plan = plans.after_draft(
                self._problem, route.plan, bool(vectors.right.size)
            )
            yield from self._take(route.by(plan))
        elif short or vectors.stagnated_at is not None:
            value = short.s.min() if short else vectors.stagnated_at
            ledger.start = short.v if short and route.factors is None else None
            steps = self._escalation(float(value or 0.0), vectors if short else None)
            yield from self._take((yield from steps))
        elif len(ledger.found) > before or not is_final:
            self._aid = vectors.aid_after(len(ledger.found) - before)
            return (yield from self._find_copies(vectors))
        elif route.plan.width > 1:
            yield from self._take(route.by_lanczos())
        else:
            yield from self._take((yield from self._escalation(ledger.latest.value)))
        return True

    def _lock(self, vectors: Vectors, route: Route | None = None) -> Steps[Triplets]:
        """Add what a route gave to the found triplets; return those that fall short."""
        ledger, route = self._ledger, route or self._route
        corrector = None
        if not (vectors.is_draft or route.plan.is_single):
            is_crowded = vectors.has_neighbours and route.factors is None
            corrector = Corrector(
                route.factors, vectors.steps, route.is_unsquared or is_crowded
            )
        ledger.estimates, before = lambda: vectors.right, len(ledger.found)
        yield State(reserve=0)
        selection, width = self._problem.selection, vectors.right.shape[1]
        if width > selection.count * selection.has_fixed_count:
            # Nothing has been reserved for measuring so many.
            yield State(products=2 * width)
        ledger.found, short = yield from locking.lock(
            self._problem, self._context, ledger.found, vectors, corrector
        )
        ledger.estimates = (lambda: short.v) if short else None
        if len(ledger.found) > before:
            if self._route.sharpenings:
                self._route = replace(self._route, sharpenings=0)
            # A few values from the check do not change the name.
            if not ledger.is_checking or len(ledger.found) >= 2 * before:
                ledger.answered_by = route.solver.name
        return short

    def _find_copies(self, vectors: Vectors) -> Steps[bool]:
        """Fetch in blocks the values that showed many copies; tell whether any did."""
        has_run, ledger = False, self._ledger
        repeated = clusters.merged(self._problem, ledger.found.s, vectors.repeated)
        for value, expected in repeated:
            # A slice of an interval may grow to hold a whole cluster.
            whole = replace(self._problem.selection, count=self._asked.selection.count)
            wanted = clusters.places_for(self._problem, whole, ledger.found.s, value)
            cluster = clusters.Cluster(value, wanted, expected, vectors.steps)
            was_missed = ledger.is_checking
            may_filter = self._may_filter and self._problem.operator.norm > 0
            if may_filter and clusters.is_worth_a_block(cluster, was_missed):
                has_run = True
                yield from self._filter(cluster)
        return has_run

    def _filter(self, cluster: clusters.Cluster) -> Steps[bool]:
        """Find a cluster by subspace iteration; tell whether that gave anything."""
        if self._route.plan.is_single:
            yield from self._take(self._route.in_double())
        problem, ledger, self._aid = self._problem, self._ledger, None
        before = len(ledger.found)
        steps = clusters.solve(
            self._route, problem, self._context, ledger.found, cluster
        )
        if (result := (yield from self._follow(steps))) is not None:
            yield from self._lock(*result)
        if problem.selection.is_interval:
            self._set_count(max(problem.selection.count, len(ledger.found)))
        self._may_filter = len(ledger.found) > before
        return self._may_filter

    # Checking

    def _verify(self) -> Steps[None]:
        """Show that no value is missing, or find one that is."""
        problem, ledger, check = self._problem, self._ledger, self._check
        found, ledger.is_checking = ledger.found, True
        ledger.is_collecting = not found
        progress = ledger.worst_progress(problem.selection) if found else None
        yield State(reserve=0, progress=progress)
        if not problem.operator.norm:
            # A start may lie in the null space, but a random vector does not.
            yield from self._context.estimate_norm(ROUGH_STEPS)
        if (wanted := open_range(problem, found.s)) is not None:
            steps = gap.narrowed(problem, self._context, wanted, found.s)
            wanted = yield from self._follow(steps)
        narrowed = check.count(problem, self._route, found, wanted, self._spent)
        if wanted is None or narrowed is None:
            is_counted = wanted is not None or check.has_counted(problem, found)
            ledger.completeness = "counted" if is_counted else "probable"
            return
        if check.needs_the_target(problem, self._route, narrowed):
            yield from self._take(self._route.with_factors_at(None))
        locked = locking.locked(problem, found)
        transform = self._route.transform(problem, locked, is_checking=True)
        window = Window.of(narrowed, transform)
        searching = check.search(self._route, transform, narrowed, window, self._aid)
        self._aid = None
        del found, locked
        verdict: Verdict | None = yield from self._follow(searching)
        if verdict is None:
            return
        if verdict.is_clear:
            ledger.completeness = "probable"
        elif verdict.run is None:
            ledger.start, self._must_solve = verdict.start, True
        else:
            rest = lanczos.resume(
                transform, self._context.rng, verdict.run, window.spans
            )
            del verdict, transform
            yield from self._collect(rest, wanted, window.blurred_end)

    def _collect(
        self, steps: Steps[Vectors], wanted: Range, blurred_end: float | None
    ) -> Steps[None]:
        """Converge what a search met, and sharpen the next if that was only a tie."""
        ledger, taken = self._ledger, self._route
        inside = wanted.holds(ledger.found.s).sum()
        ledger.is_collecting = self._problem.selection.is_interval
        if (vectors := (yield from self._follow(steps))) is None:
            return
        yield from self._accept(vectors)
        route, is_tie = self._route, wanted.holds(ledger.found.s).sum() <= inside
        if blurred_end is None or not (is_tie and route.has_operator_of(taken)):
            return
        self._ties += 1
        if self._ties > TOLERATED_TIES or vectors.repeated:
            sharper = yield from self._resolve(blurred_end, route.factors is not None)
            yield from self._take(sharper or switching.unsquared(route) or route)

    # Changing methods

    def _review(self, prospect: Prospect) -> Steps[Route | None]:
        """Return any better way to finish a run, and lock what it has converged."""
        problem, ledger, context = self._problem, self._ledger, self._context
        if choices.is_hopeless(problem, prospect):
            return (yield from self._escalation(ledger.latest.value, is_slow=True))
        route = switching.cheaper(
            self._route, problem, context, prospect, self._spent, ledger
        )
        if route is not None:
            if prospect.harvest is not None and not route.solver.is_direct:
                yield from self._lock((yield from prospect.harvest()))
            ledger.estimates, self._must_solve = None, route.centre is not None
        return route

    def _escalation(
        self, value: float, mixture: Vectors | None = None, is_slow: bool = False
    ) -> Steps[Route]:
        """Return the next route, after one that could not converge this value."""
        problem, taken, context = self._problem, self._route, self._context
        if not (problem.method.reference or taken.solver is plans.SVD):
            is_mixed = mixture is not None
            if route := switching.surer(taken, problem, context, self._spent, is_mixed):
                return route
            run = mixture.steps if mixture else None
            route = yield from self._resolve(value, is_mixed, run)
            if route := route or switching.last_resort(taken, problem, is_slow):
                return route
        yield State(failure=Status.STAGNATED)
        raise AssertionError("A run that has failed is never resumed.")

    def _resolve(
        self, value: float, may_filter: bool, run: int | None = None
    ) -> Steps[Route | None]:
        """Tell apart blurred values: by a sharper route, or by a block on this one."""
        problem, route, context = self._problem, self._route, self._context
        if sharper := switching.sharper(route, problem, context, value):
            return sharper
        if not (may_filter and self._may_filter):
            return None
        found = self._ledger.found.s
        cluster = clusters.blurred(route, problem, context, found, value, run)
        if cluster is None or not (yield from self._filter(cluster)):
            return None
        self._ledger.start = None
        return self._route

    def _take(self, route: Route) -> Steps[None]:
        """Change to a route: to its precision, and with the factors that it awaits."""
        ledger, context = self._ledger, self._context
        was_single = self._route.plan.is_single
        self._route, self._aid, ledger.run = route, None, None
        self._must_solve |= route.solver.is_direct
        if was_single and not route.plan.is_single:
            operator = self._asked.operator
            self._problem = replace(self._problem, operator=operator)
            ledger.estimates = None
            if ledger.start is not None:
                ledger.start = ledger.start.astype(operator.dtype)
            ledger.found = yield from locking.promote(
                self._problem, context, ledger.found
            )
        if route.awaits_factors:
            problem, latest = self._problem, ledger.latest
            if problem.selection.wants_largest:
                yield from context.estimate_norm()
            value, residual = (
                latest[:2] if latest.residual else (0.0, problem.operator.norm)
            )
            progress = ledger.counted(problem.selection, Progress(value, residual))
            yield State(progress=progress._replace(phase="factorising"))
            self._take_one_slice()
            self._route = factorized(route, self._problem, context)
            self._may_filter = True

    def _take_one_slice(self) -> None:
        operator, selection = self._problem.operator, self._problem.selection
        # The zero matrix has a single value, so there is nowhere to cut.
        if selection.is_interval and operator.norm:
            most = max(operator.limits.slice_count, len(self._ledger.found))
            self._set_count(min(selection.count, most))

    def _set_count(self, count: int) -> None:
        selection = replace(self._problem.selection, count=count)
        self._problem = replace(self._problem, selection=selection)

    @property
    def _spent(self) -> float:
        """The seconds that this run's products have cost."""
        operator, width = self._problem.operator, self._route.plan.width
        each = operator.step_seconds
        if width > 1:
            each = operator.backend.block_seconds(width) / width
        return (operator.products - self._first_product) / 2 * each

    def _salvage(self, status: Status) -> Outcome:
        solver = self._route.solver.name
        return self._ledger.salvage(self._problem, self._context, status, solver)
