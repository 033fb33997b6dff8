"""The driver: solve, lock, check, and change methods until the answer is whole."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..kernels.norm import NORM_DOUBT, ROUGH_STEPS
from ..linalg.arrays import Array
from ..policy import choices, estimates
from ..policy.choices import Plan
from ..problem import Completeness, Outcome, Problem, Status, Triplets
from ..solvers import lanczos
from ..states import Guards, Phase, Progress, Prospect, State, Steps, Vectors
from ..verify.search import Verdict
from ..verify.window import Range, Window, open_range
from . import clusters, launch, locking, route
from .check import Check
from .context import Context
from .refinement import Corrector
from .route import DAVIDSON, Route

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
        self._asked, self._problem = problem, problem
        self._context, self._earlier = context, earlier
        self._route = Route(plan=choices.first_plan(problem, context.factorizer))
        if self._route.plan.is_single:
            self._problem = choices.in_single(problem) or problem
        self._found, self._start = Triplets.none(self._problem.operator), problem.start
        self._answered_by = self._route.solver
        self._completeness: Completeness = "unchecked"
        self._check = Check(context)
        self._phase: Phase = "solving"
        self._latest = Progress(0.0, 0.0)
        self._guards: Guards | None = None
        self._estimates: Callable[[], Array | None] | None = None
        self._first_product, self._ties = problem.operator.products, 0
        # A solver that can tell where a selection ends runs before any search.
        solves_first = self._route.solver in (*DAVIDSON, "dense")
        self._must_solve = solves_first or problem.selection.wants_largest
        self._may_filter = True

    def run(self) -> Steps[Outcome]:
        yield State(salvage=self._salvage, reserve=0)
        if self._route.solver != "dense":
            yield from self._prepare()
        while self._completeness == "unchecked":
            selection, values = self._problem.selection, self._found.s
            if not locking.locked(self._problem, self._found).remaining:
                self._completeness = "counted"
            elif self._must_solve or math.isinf(selection.settled_radius(values)):
                yield from self._solve()
            elif self._problem.method.check or not selection.has_fixed_count:
                yield from self._verify()
            else:
                break
        selection, values = self._problem.selection, self._found.s
        answer = self._found[np.sort(selection.choose(values))]
        if answer:
            yield State(progress=self._worst_progress())
        return Outcome(
            status=Status.CONVERGED,
            triplets=answer,
            solver=self._answered_by,
            completeness=self._completeness,
            radius=selection.settled_radius(values),
            precision=self._problem.tolerance.precision,
        )

    def _prepare(self) -> Steps[None]:
        """Find the norm where it is needed first, and settle how the run begins."""
        problem, solver = self._problem, self._route.solver
        selection, operator, is_warm = (
            problem.selection,
            problem.operator,
            self._start is not None,
        )
        # A run for the largest values finds the norm itself.
        if selection.wants_largest and solver == "lanczos":
            yield from self._sort_start()
            return
        # A warm run needs only its size, unless the target may lie above it.
        first = yield from self._context.estimate_norm(ROUGH_STEPS)
        # The choice of a factorisation, and a shift above the values, rest on it too.
        is_rough = is_warm and not (
            solver in DAVIDSON
            and (self._context.factorizer or problem.method.reference)
        )
        if not is_rough or NORM_DOUBT * operator.norm <= selection.target < math.inf:
            first = yield from self._context.estimate_norm()
        if selection.target >= NORM_DOUBT * operator.norm and not selection.is_interval:
            self._select(target=math.inf)
        # A few solves converge from any start, so there the products would be wasted.
        if solver != "shift-invert":
            yield from self._sort_start()
        square = self._problem.selection.target * self._problem.selection.target
        prospect = Prospect(
            steps=first.size,
            seconds=first.size * operator.step_seconds,
            crowding=lambda: first.crowding(square),
        )
        # Factors of the zero matrix are perturbed, and its tolerance is exactly zero.
        factorizer = self._context.factorizer if operator.norm else None
        if solver in DAVIDSON and not problem.method.reference:
            self._take_one_slice()
            if factorizer and choices.corrects_by_factor(
                self._problem, factorizer, prospect
            ):
                yield from self._factorize()
        elif solver == "shift-invert":
            yield from self._factorize()
        elif solver == "lanczos" and not self._problem.selection.is_filled(
            self._found.s
        ):
            yield from self._review(prospect, 0)

    def _sort_start(self) -> Steps[None]:
        if self._start is not None and self._start.shape[1] > 1:
            yield State(products=2 * self._start.shape[1])
            self._found, self._start = locking.sort_start(
                self._problem, self._context, self._start
            )
            self._must_solve &= not self._problem.selection.is_filled(self._found.s)

    # Solving

    def _solve(self) -> Steps[None]:
        self._must_solve, self._phase, self._guards = False, "solving", None
        problem, selection = self._problem, self._problem.selection
        if self._route.solver == "dense":
            self._found = self._found[:0]
        missing = selection.count - len(selection.choose(self._found.s))
        yield State(reserve=2 * missing if selection.has_fixed_count else 0)
        start, self._start = self._start, None
        locked = locking.locked(problem, self._found)
        steps = launch.solver(self._route, problem, self._context, locked, start)
        if (vectors := (yield from self._follow(steps))) is not None:
            yield from self._accept(vectors)

    def _follow(self, steps: Steps[Result]) -> Steps[Result | None]:
        """Pass on a method's states; return its result, or None if it gave way."""
        converged = 0
        while True:
            try:
                state = next(steps)
            except StopIteration as end:
                self._estimates = None
                return end.value  # type: ignore[no-any-return]
            if state.products:
                yield state
            elif state.progress is not None:
                yield State(progress=self._counted(state.progress))
            elif state.estimates is not None:
                self._estimates = state.estimates
            elif state.found is not None:
                if (yield from self._accept(state.found, is_final=False)):
                    return None
            elif state.prospect is not None:
                if (yield from self._review(state.prospect, converged, steps.close)):
                    return None
                converged = state.prospect.converged
            else:
                yield state

    def _accept(self, vectors: Vectors, is_final: bool = True) -> Steps[bool]:
        """Lock what a solver found and act on any trouble; tell if there was any."""
        before, plan = self._found.s, self._route.plan
        short = yield from self._lock(vectors)
        if vectors.is_complete and not short:
            self._completeness = "counted"
        elif vectors.is_draft:
            self._start, self._must_solve = (
                short.v if short else None,
                bool(short) or not self._found,
            )
            yield from self._replan(
                choices.plan_after_draft(self._problem, plan, bool(vectors.right.size))
            )
        elif short or vectors.stagnated_at is not None:
            value = vectors.stagnated_at if not short else short.s.min()
            self._start = short.v if short and self._route.factors is None else None
            yield from self._escalate(float(value or 0.0), vectors if short else None)
        elif len(self._found) == len(before) and is_final:
            if plan.width > 1:
                yield from self._replan(Plan(plan.solver))
            else:
                yield from self._escalate(self._latest.value)
        else:
            self._guards = vectors.guards
            return (yield from self._find_copies(vectors))
        return True

    def _lock(self, vectors: Vectors) -> Steps[Triplets]:
        """Add to the found triplets, and return those that fall short."""
        taken = self._route
        corrector = Corrector(taken.factors, vectors.steps, taken.is_unsquared)
        is_refined = not (vectors.is_draft or taken.plan.is_single)
        self._estimates, before = lambda: vectors.right, len(self._found)
        yield State(reserve=0)
        self._found, short = yield from locking.lock(
            self._problem,
            self._context,
            self._found,
            vectors,
            corrector if is_refined else None,
        )
        self._estimates = (lambda: short.v) if short else None
        if len(self._found) > before:
            self._route = replace(taken, sharpenings=0)
            if self._phase == "solving":
                self._answered_by = (
                    "lanczos" if taken.plan.tries_range_finder else taken.solver
                )
        return short

    def _find_copies(self, vectors: Vectors) -> Steps[bool]:
        """Fetch in blocks the values that showed many copies; tell whether any did."""
        has_run = False
        for value, expected in clusters.merged(
            self._problem, self._found.s, vectors.repeated
        ):
            # A slice of an interval may grow to hold a whole cluster.
            selection = replace(
                self._problem.selection, count=self._asked.selection.count
            )
            wanted = clusters.places_for(self._problem, selection, self._found.s, value)
            if self._may_filter and min(wanted, expected) >= clusters.FEWEST_COPIES:
                has_run = True
                self._may_filter = yield from self._filter(
                    value, wanted, expected, vectors.steps
                )
        return has_run

    def _filter(
        self, value: float, wanted: int, expected: float, run: int | None
    ) -> Steps[bool]:
        """Find the cluster at a value by subspace iteration; tell if it gave any."""
        if self._route.plan.is_single:
            yield from self._replan(replace(self._route.plan, is_single=False))
        problem, before, self._guards = self._problem, len(self._found), None
        steps = clusters.solve(
            self._route,
            problem,
            self._context,
            self._found,
            value,
            wanted,
            expected,
            run,
        )
        if (result := (yield from self._follow(steps))) is not None:
            taken, (vectors, factors) = self._route, result
            if factors is not None:
                solver = taken.solver if taken.solver in DAVIDSON else "shift-invert"
                self._route = Route(plan=Plan(solver), factors=factors)
            yield from self._lock(vectors)
            self._route = taken
        if problem.selection.is_interval:
            self._select(count=max(problem.selection.count, len(self._found)))
        return len(self._found) > before

    # Checking

    def _verify(self) -> Steps[None]:
        """Show that no value is missing, or find one that is."""
        problem, self._phase = self._problem, "checking"
        yield State(reserve=0, progress=self._worst_progress() if self._found else None)
        wanted = open_range(problem, self._found.s)
        spent = self._spent
        narrowed = self._check.count(problem, self._route, self._found, wanted, spent)
        if narrowed is None:
            is_counted = wanted is not None or self._check.has_counted(
                problem, self._found
            )
            self._completeness = "counted" if is_counted else "probable"
            return
        assert wanted is not None
        if self._check.needs_the_target(problem, self._route, narrowed):
            yield from self._factorize()
        locked, guards = locking.locked(problem, self._found), self._guards
        transform = self._route.transform(problem, locked, is_checking=True)
        window, self._guards = Window.of(narrowed, transform), None
        steps = self._check.search(self._route, transform, narrowed, window, guards)
        verdict: Verdict | None = yield from self._follow(steps)
        if verdict is None:
            return
        if verdict.is_clear:
            self._completeness = "probable"
        elif verdict.run is None:
            self._start, self._must_solve = verdict.start, True
        else:
            steps_left = lanczos.resume(
                transform, self._context.rng, verdict.run, window.spans
            )
            del verdict, transform
            yield from self._collect(steps_left, wanted, window.blurred_end)

    def _collect(
        self, steps: Steps[Vectors], wanted: Range, blurred_end: float | None
    ) -> Steps[None]:
        """Converge what a search met, and sharpen the next if that was only a tie."""
        inside, taken = wanted.holds(self._found.s).sum(), self._route
        if (vectors := (yield from self._follow(steps))) is None:
            return
        yield from self._accept(vectors)
        is_same = (self._route.factors, self._route.is_unsquared) == (
            taken.factors,
            taken.is_unsquared,
        )
        if (
            blurred_end is None
            or wanted.holds(self._found.s).sum() > inside
            or not is_same
        ):
            return
        self._ties += 1
        if self._ties > TOLERATED_TIES or vectors.repeated:
            yield from self._sharpen(blurred_end)

    # Changing methods

    def _review(
        self,
        prospect: Prospect,
        converged: int,
        abandon: Callable[[], None] = lambda: None,
    ) -> Steps[bool]:
        """Change to a better way of finishing a run, and tell whether there was one."""
        problem, taken, factorizer = (
            self._problem,
            self._route,
            self._context.factorizer,
        )
        solver = centre = None
        if choices.is_hopeless(problem, prospect) and self._may_give_up():
            yield from self._escalate(self._latest.value, is_slow=True)
            return True
        if taken.factors is not None and math.isfinite(taken.factors.factor_seconds):
            assert factorizer is not None
            centre = choices.moved_shift(factorizer, prospect, converged)
        elif problem.method.solver == "auto" and taken.solver == "lanczos":
            factorizer = None if taken.is_past_factors else factorizer
            solver = choices.cheaper_solver(
                problem, factorizer, prospect, self._spent, self._phase == "checking"
            )
            if solver == "shift-invert" and prospect.frontier is not None:
                centre = prospect.frontier[1]
        if solver is None and centre is None:
            return False
        if solver != "dense" and prospect.harvest is not None:
            yield from self._lock(prospect.harvest())
        abandon()
        del prospect, taken
        self._estimates = None
        if solver == "dense":
            by_gram = estimates.gram_seconds(problem) < estimates.svd_seconds(problem)
            yield from self._replan(Plan("dense", by_gram=by_gram and not self._found))
        else:
            yield from self._factorize(centre)
            self._must_solve = centre is not None
        return True

    def _may_give_up(self) -> bool:
        """A caller who set a budget wants it used, unless there is another method."""
        has_dense = math.isfinite(estimates.svd_seconds(self._problem))
        return has_dense or self._problem.method.max_products is None

    def _escalate(
        self, value: float, mixture: Vectors | None = None, is_slow: bool = False
    ) -> Steps[None]:
        """Turn to the next method, after one that could not converge this value."""
        problem, taken, context = self._problem, self._route, self._context
        self._guards = None
        if taken.plan.is_single:
            yield from self._replan(replace(taken.plan, is_single=False))
        elif problem.method.reference or taken.solver == "dense":
            yield State(failure=Status.STAGNATED)
        elif (
            solver := route.surer_solver(taken, problem, context, self._spent)
        ) == "dense":
            yield from self._replan(Plan("dense"))
        elif solver == "shift-invert":
            self._route = Route(plan=Plan(solver))
            yield from self._factorize()
        elif taken.solver in DAVIDSON and mixture is None:
            solver = "lanczos" if taken.factors is None else "shift-invert"
            self._route = replace(taken, plan=Plan(solver))
        elif mixture is None or not (yield from self._unmix(value, mixture)):
            # Without orthogonality the augmented matrix is no faster than squaring.
            is_futile = (
                is_slow and taken.factors is None and not lanczos.can_exhaust(problem)
            )
            if not is_futile and (yield from self._sharpen(value)):
                if self._route.solver in DAVIDSON and self._route.factors is None:
                    self._route = replace(self._route, plan=Plan("lanczos"))
            elif math.isfinite(estimates.svd_seconds(problem)):
                yield from self._replan(Plan("dense"))
            else:
                yield State(failure=Status.STAGNATED)

    def _unmix(self, value: float, mixture: Vectors) -> Steps[bool]:
        """Try a block on values that products could not tell apart."""
        problem = self._problem
        if not (self._may_filter and clusters.is_worth_trying(self._route, problem)):
            return False
        wanted = clusters.places_for(problem, problem.selection, self._found.s, None)
        self._may_filter = yield from self._filter(value, wanted, wanted, mixture.steps)
        self._start = None if self._may_filter else self._start
        return self._may_filter

    def _sharpen(self, value: float) -> Steps[bool]:
        if self._route.plan.is_single:
            yield from self._replan(replace(self._route.plan, is_single=False))
            return True
        sharper = route.sharper(self._route, self._problem, self._context, value)
        self._route, self._guards = sharper or self._route, None
        return sharper is not None

    def _replan(self, plan: Plan) -> Steps[None]:
        """Go on by products or LAPACK, in double precision unless the plan says not."""
        was_single = self._route.plan.is_single
        self._route = Route(plan=plan, is_past_factors=self._route.is_past_factors)
        self._must_solve |= plan.solver == "dense"
        if was_single and not plan.is_single:
            problem = self._problem = replace(
                self._problem, operator=self._asked.operator
            )
            self._guards = self._estimates = None
            if self._start is not None:
                self._start = self._start.astype(problem.operator.dtype)
            self._found = yield from locking.promote(
                problem, self._context, self._found
            )

    def _factorize(self, centre: float | None = None) -> Steps[None]:
        if self._route.plan.is_single:
            yield from self._replan(Plan("lanczos"))
        if self._problem.selection.wants_largest:
            yield from self._context.estimate_norm()
        latest = (
            self._latest
            if self._latest.residual
            else Progress(0.0, self._problem.operator.norm)
        )
        yield State(
            progress=self._counted(latest._replace(converged=0))._replace(
                phase="factorising"
            )
        )
        self._take_one_slice()
        self._may_filter = True
        # The old factors go before the new are made.
        self._route, self._guards = Route(plan=self._route.plan), None
        self._route = route.factorized(
            self._route, self._problem, self._context, centre
        )

    def _take_one_slice(self) -> None:
        problem = self._problem
        # The zero matrix has a single value, so there is nowhere to cut.
        if problem.selection.is_interval and problem.operator.norm:
            most = max(problem.operator.limits.slice_count, len(self._found))
            self._select(count=min(problem.selection.count, most))

    def _select(self, **changes: float) -> None:
        selection = replace(self._problem.selection, **changes)  # type: ignore[arg-type]
        self._problem = replace(self._problem, selection=selection)

    # Reporting

    @property
    def _spent(self) -> float:
        """The seconds that this run's products have cost."""
        operator, width = self._problem.operator, self._route.plan.width
        each = (
            operator.backend.block_seconds(width) / width
            if width > 1
            else operator.step_seconds
        )
        return (operator.products - self._first_product) / 2 * each

    def _counted(self, progress: Progress) -> Progress:
        """Add the locked triplets, and the phase, to what a method reports."""
        selection, self._latest = self._problem.selection, progress
        count = min(
            len(selection.choose(self._found.s)) + progress.converged, selection.count
        )
        phase = self._phase if progress.phase == "solving" else progress.phase
        return progress._replace(converged=len(self._earlier) + count, phase=phase)

    def _worst_progress(self) -> Progress:
        found = self._found
        chosen = self._problem.selection.choose(found.s)
        if not chosen.size:
            return self._counted(self._latest._replace(converged=0))
        worst = chosen[np.argmax(found.residuals[chosen])]
        return self._counted(Progress(found.s[worst], found.residuals[worst]))

    def _salvage(self, status: Status) -> Outcome:
        leads = [self._estimates and self._estimates(), self._start]
        best = locking.with_estimates(
            self._problem,
            self._context,
            self._found,
            [x for x in leads if x is not None],
        )
        factorizer = self._context.factorizer
        return Outcome(
            status=status,
            triplets=self._earlier + best,
            solver=self._route.solver,
            precision=self._problem.tolerance.precision,
            was_checking=self._phase == "checking"
            and self._problem.selection.is_filled(self._found.s),
            was_factorized=factorizer is not None and factorizer.was_used,
        )
