"""A run of the driver sets up each method, follows it, and locks what it gives."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ..attempts import Attempt, Copies, Mixture, Status, Trend, Vectors
from ..call import Call
from ..events import Estimates, Forecast, Progress, Reserve, Steps, Work
from ..policy import precision, sizes
from ..policy.costs import Costs
from ..policy.methods import Method, Setup, Sharper, Shift, Solver, Task
from ..problem import Completeness, Ending, Locked, Outcome, Problem, Triplets
from ..verify.check import Check
from . import factors, locking
from .answer import Answer
from .launch import Launcher
from .refinement import Corrector
from .switching import Situation, Tried


class _Paused(NamedTuple):
    steps: Steps[Attempt]
    trend: Trend | None


class Run:
    """All the state of the driver. Solvers and searches see only what it hands them."""

    def __init__(
        self, problem: Problem, call: Call, first: Method, earlier: Sequence[Triplets]
    ) -> None:
        self._call, self._in_double = call, problem.operator
        # The problem in the precision, and as far as the slice, that is being solved.
        self._problem = (first.is_single and precision.in_single(problem)) or problem
        self._answer = Answer(self._problem, earlier, first.solver)
        self._setup = Setup(first)
        self._paused: _Paused | None = None
        self._reserve = Reserve(0)
        self._history: list[Tried] = []
        self._first_product = problem.operator.products
        self._check = Check(call, self._first_product)
        self._launcher = Launcher(call, self._check)

    def attempt(self, method: Method) -> Steps[Attempt]:
        """Begin a method, or resume the very one that paused, and follow it."""
        if self._paused is not None and method is self._setup.method:
            steps = self._paused.steps
            yield self._reserve
        elif not (yield from self._change_to(method)):
            return Attempt(Status.UNAVAILABLE)
        elif method.task is not Task.START and not self._locked.remaining:
            return Attempt(Status.COMPLETE)
        else:
            steps = yield from self._begin(method.task)
        self._paused = None
        while True:
            try:
                event = next(steps)
            except StopIteration as end:
                self._answer.estimates = None
                return end.value  # type: ignore[no-any-return]
            if isinstance(event, Attempt):
                self._paused = _Paused(steps, event.trend)
                if products := self._costs.still_to_take(event.trend):
                    yield Forecast(products)
                return event
            if isinstance(event, Estimates):
                self._answer.estimates = event.vectors
            elif isinstance(event, Progress):
                yield self._answer.progress(self._problem.selection, event)
            else:
                yield event

    def lock(self, method: Method, attempt: Attempt) -> Steps[Attempt]:
        """Measure, refine and lock an attempt's vectors; return how it really went."""
        held = len(self._answer.found)
        if attempt.selection is not None:
            self._problem = replace(self._problem, selection=attempt.selection)
        if attempt.vectors is not None:
            attempt = yield from self._judged(attempt, attempt.vectors)
        if attempt.start is not None or attempt.status is Status.MISSED:
            self._answer.start = attempt.start
        self._history.append(Tried(method, attempt.status, held))
        return attempt

    def situation(self) -> Situation:
        found, latest = self._answer.found.s, self._answer.latest.value
        return Situation(self._problem, found, self._history, latest, self._costs)

    @property
    def _costs(self) -> Costs:
        problem, setup, factorizer = self._problem, self._setup, self._call.factorizer
        products = problem.operator.products - self._first_product
        return Costs(problem, setup.method, products, setup.factors, factorizer)

    def outcome(self, evidence: Completeness) -> Steps[Outcome]:
        outcome = self._answer.outcome(self._problem, evidence)
        if outcome.triplets:
            yield self._answer.worst_progress(self._problem.selection)
        return outcome

    def best_so_far(self, ending: Ending) -> Outcome:
        solver = self._setup.method.solver
        return self._answer.best_so_far(self._problem, self._call, ending, solver)

    # Setting a method up

    def _change_to(self, method: Method) -> Steps[bool]:
        """Change to a method's precision and factors; tell whether they can be had."""
        before, wanted = self._setup.method, method.factors
        setup: Setup | None = Setup(method)
        if wanted is before.factors:
            setup = Setup(method, self._setup.factors, self._setup.centre)
        elif isinstance(wanted, Sharper):
            setup = factors.sharpened(self._setup, method, self._problem, self._call)
        if setup is None:
            return False
        yield from self._abandon_paused(keeps_vectors=not method.solver.is_direct)
        if method != before.to(Task.VERIFY):
            self._check.forget_solver()
        self._setup = setup
        if before.is_single and not method.is_single:
            self._problem = replace(self._problem, operator=self._in_double)
            yield from self._answer.promote(self._problem, self._call)
        if method.task is not Task.START and _takes_slices(method, self._problem):
            self._problem = sizes.one_slice(self._problem, len(self._answer.found))
        if isinstance(wanted, Shift) and setup.factors is None:
            # The old factors have gone by now, since there may not be room for both.
            yield from factors.announce(self._problem, self._call, self._answer)
            self._setup = factors.factorized(method, self._problem, self._call)
        return wanted is None or self._setup.factors is not None

    def _abandon_paused(self, keeps_vectors: bool) -> Steps[None]:
        paused, self._paused = self._paused, None
        if paused is not None:
            if keeps_vectors and paused.trend and paused.trend.converged:
                yield from self._add((yield from paused.trend.converged()))
            self._answer.estimates = None
            paused.steps.close()

    def _begin(self, task: Task) -> Steps[Steps[Attempt]]:
        """Announce a task, and return its steps."""
        problem, answer, setup = self._problem, self._answer, self._setup
        selection = problem.selection
        is_reserving = task is Task.SOLVE and selection.has_fixed_count
        self._reserve = Reserve(2 * selection.missing(answer.found.s) * is_reserving)
        yield self._reserve
        yield Forecast(self._costs.at_the_start())
        if task is Task.START:
            return self._start()
        if task is Task.CLUSTER:
            may_factorize = setup.factors is not None or self.situation().may_factorize
            return self._launcher.filter(setup, problem, answer.found, may_factorize)
        may_check = problem.settings.check or not selection.has_fixed_count
        answer.is_checking = task is Task.VERIFY and may_check
        if task is Task.SOLVE:
            start, answer.start = answer.start, None
            return self._launcher.solve(setup, problem, answer.found, start)
        if answer.is_checking and answer.found:
            yield answer.worst_progress(selection)
        return self._check.verify(setup, problem, answer.found)

    def _start(self) -> Steps[Attempt]:
        answer, solver = self._answer, self._setup.method.solver
        self._problem, trend = yield from self._launcher.estimate_norm(
            self._problem, solver
        )
        answer.found, answer.start = yield from self._launcher.sort_start(
            self._problem, solver
        )
        return Attempt(Status.STARTED, trend=trend)

    # Locking

    def _judged(self, attempt: Attempt, vectors: Vectors) -> Steps[Attempt]:
        answer, method, status = self._answer, self._setup.method, attempt.status
        if method.solver.is_direct:
            # It has found them all again.
            answer.found = answer.found[:0]
        held = len(answer.found)
        short = yield from self._add(vectors)
        has_gained = len(answer.found) > held
        if method.cluster is not None:
            return self._judged_filter(method.cluster, has_gained)
        if short:
            value = float(short.s.min())
            # With factors, a few solves converge from any start.
            start = short.v if self._setup.factors is None else None
            clusters = (Mixture(value, vectors.steps),)
            return Attempt(
                Status.INACCURATE, value=value, clusters=clusters, start=start
            )
        if status is Status.CONVERGED and not has_gained:
            return Attempt(Status.NOTHING_NEW)
        was_met = status is Status.CONVERGED and method.task is Task.VERIFY
        if was_met and (tie := self._check.tie(answer.found.s)) is not None:
            return Attempt(Status.TIED, value=tie, clusters=attempt.clusters)
        attempt.vectors = None
        return attempt

    def _judged_filter(self, cluster: Copies | Mixture, has_gained: bool) -> Attempt:
        answer, selection = self._answer, self._problem.selection
        if not has_gained:
            return Attempt(Status.NOTHING_NEW)
        if selection.is_interval:
            # A slice grows to hold a whole cluster.
            self._problem = self._problem.with_count(
                max(selection.count, len(answer.found))
            )
        if isinstance(cluster, Copies):
            return Attempt(Status.CONVERGED)
        answer.start = None
        if answer.is_checking and (tie := self._check.tie(answer.found.s)) is not None:
            return Attempt(Status.TIED, value=tie, clusters=(cluster,))
        return Attempt(Status.CONVERGED)

    def _add(self, vectors: Vectors) -> Steps[Triplets]:
        """Lock some vectors' triplets, and return those that fall short."""
        problem, answer, method = self._problem, self._answer, self._setup.method
        solver, by_factors = method.solver, vectors.factors or self._setup.factors
        corrector = None
        if not (method.is_single or (solver.is_one_pass and vectors.solve is None)):
            is_unsquared = solver is Solver.GOLUB_KAHAN or vectors.has_neighbours
            corrector = Corrector(
                by_factors,
                vectors.steps,
                is_unsquared and not by_factors,
                vectors.solve,
            )
        answer.estimates = lambda: vectors.right
        yield Reserve(0)
        selection, width = problem.selection, vectors.right.shape[1]
        if width > selection.count * selection.has_fixed_count:
            # Nothing has been reserved for measuring so many.
            yield Work(2 * width)
        found, short = yield from locking.lock(
            problem, self._call, answer.found, vectors, corrector, solver is Solver.SVD
        )
        if by_factors and not solver.takes_factors:
            solver = Solver.SHIFT_INVERT
        answer.update(found, short, self._launcher.credited(solver))
        return short

    @property
    def _locked(self) -> Locked:
        return self._problem.locked(self._answer.found)


def _takes_slices(method: Method, problem: Problem) -> bool:
    """Tell whether a method orthogonalises everything, and so must take few."""
    is_davidson = method.solver.is_davidson and not problem.settings.reference
    return is_davidson or method.factors is not None
