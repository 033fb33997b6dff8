"""Every change of method, from a status, a history and the prices in `Costs`."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ..attempts import Attempt, Copies, Mixture, Status, Trend
from ..linalg.arrays import Array
from ..policy.costs import Costs
from ..policy.methods import Method, Sharper, Shift, Solver, Task
from ..problem import Problem

# A search may meet this many ties before an operator that tells them apart is cheaper.
TOLERATED_TIES = 1
# Sharper factors are made at most this many times in a row without a new triplet.
MOST_SHARPENINGS = 3
# Each sweep after the first is sized for the copies that are left, so few should do.
MOST_SWEEPS = 4


class Tried(NamedTuple):
    """An attempt that has ended or paused, and how many triplets it began with."""

    method: Method
    status: Status
    held: int = 0


class Situation(NamedTuple):
    """All that a choice may depend on. The history ends with the latest attempt."""

    problem: Problem
    found: Array
    history: Sequence[Tried]
    # The value that was last worked on.
    latest: float
    costs: Costs

    @property
    def method(self) -> Method:
        return self.history[-1].method

    @property
    def next_task(self) -> Task:
        """Solve until k values are found. An interval is only ever searched."""
        is_open = math.isinf(self.problem.selection.settled_radius(self.found))
        return Task.SOLVE if is_open else Task.VERIFY

    @property
    def may_factorize(self) -> bool:
        """A run that has been refused factors, or has left them, does not retry."""
        return all(x.method.factors is None for x in self.history)

    @property
    def may_sweep(self) -> bool:
        """The filter method is tried once, and only in place of plain Lanczos runs."""
        is_plain = all(x.method.solver is Solver.LANCZOS for x in self.history)
        # What a run has converged lies in no bulk, whatever a short one then shows.
        return is_plain and not self.found.size

    @property
    def may_square(self) -> bool:
        """The Gram matrix gives all that it can at once, which may be what is found."""
        has_squared = any(x.method.solver is Solver.GRAM for x in self.history)
        return not (has_squared or self.found.size)

    @property
    def may_iterate_block(self) -> bool:
        """A block that has found nothing is not tried again on the same operator."""
        return not any(
            (x.method.task, x.status) == (Task.CLUSTER, Status.NOTHING_NEW)
            for x in self.history
            if x.method.factors is self.method.factors
        )

    @property
    def may_sharpen(self) -> bool:
        held_at_first = {
            x.method.factors: x.held
            for x in reversed(self.history)
            if isinstance(x.method.factors, Sharper)
            and x.status is not Status.UNAVAILABLE
        }
        in_vain = [*held_at_first.values()].count(len(self.found))
        return self.method.factors is not None and in_vain < MOST_SHARPENINGS


def next_methods(attempt: Attempt, now: Situation) -> list[Method]:
    """Return the methods that may follow an attempt. The first that is available runs.

    The very method that paused is resumed. If there is none, the call has failed.
    """
    method, trend = now.method, attempt.trend
    going_on = method.to(now.next_task)
    match attempt.status:
        case Status.STARTED:
            return _after_start(now, trend)
        case status if method.solver.is_one_pass:
            return [_after_one_pass(now, status)]
        case _ if method.solver is Solver.FILTER:
            return _after_sweep(now, attempt)
        case Status.CONVERGED if _only_finished_davidsons(now):
            return [going_on._replace(solver=Solver.DAVIDSON)]
        case Status.CONVERGED:
            return _for_copies(now, attempt) or [going_on]

        case Status.UNFINISHED if trend and now.costs.is_hopeless(trend):
            return _remedies(now, now.latest, is_slow=True)
        case Status.UNFINISHED if trend:
            return [*_quicker(now, trend), method]
        case Status.PARTLY_CONVERGED:
            return _for_copies(now, attempt) or [method]

        case Status.MISSED:
            return [method.to(Task.SOLVE)]
        case Status.SHIFT_TOO_FAR:
            return _with_factors(method, Shift())
        case Status.TIED:
            return _for_copies(now, attempt) or [*_for_ties(now, attempt), going_on]

        case Status.STAGNATED if method.solver is Solver.DAVIDSON:
            # Inner solves are cheaper than its steps, and square nothing.
            return [Method(Solver.RHJDSVD)]
        case Status.STAGNATED:
            return _remedies(now, attempt.value)
        case Status.INACCURATE:
            return _remedies(now, attempt.value, attempt.clusters[0])

        case Status.NOTHING_NEW if isinstance(method.cluster, Mixture):
            return [Method(Solver.GOLUB_KAHAN, now.next_task)]
        case Status.NOTHING_NEW if isinstance(method.cluster, Copies):
            return [going_on]
        case Status.NOTHING_NEW if method.width > 1:
            return [_by_lanczos(going_on)]
        case Status.NOTHING_NEW:
            return _remedies(now, now.latest)

    raise AssertionError(f"No method follows {attempt.status}.")


def _only_finished_davidsons(now: Situation) -> bool:
    first = now.history[0].method
    return (first.solver, now.method.solver) == (Solver.DAVIDSON, Solver.RHJDSVD)


def _after_start(now: Situation, trend: Trend | None) -> list[Method]:
    solver, selection = now.method.solver, now.problem.selection
    is_filled = selection.is_filled(now.found)
    # Lanczos is also the check's search, so on an interval it begins as that.
    is_search = solver in (Solver.LANCZOS, Solver.SHIFT_INVERT)
    solves_first = (selection.wants_largest or not is_search) and not is_filled
    method = now.method.to(Task.SOLVE if solves_first else now.next_task)
    if solver is Solver.SHIFT_INVERT:
        return _with_factors(method, Shift())
    if solver is Solver.FILTER:
        # It has no use for a start, and Lanczos is better at the top.
        return [Method(Solver.LANCZOS if selection.wants_largest else solver)]
    if trend and solver.takes_factors and now.costs.corrects_by_factors(trend):
        return _with_factors(method, Shift())
    if trend and not (solver.is_davidson or is_filled):
        return [*_quicker(now, trend), method]
    return [method]


def _after_one_pass(now: Situation, status: Status) -> Method:
    """The range finder finds nothing unless the values decay fast."""
    is_slow_decay = now.method.solver is Solver.RANGE_FINDER and not now.found.size
    method = now.costs.after_one_pass(is_slow_decay and status is Status.NOTHING_NEW)
    can_verify = status is Status.CONVERGED and not method.solver.is_direct
    return method.to(now.next_task if can_verify else Task.SOLVE)


def _after_sweep(now: Situation, attempt: Attempt) -> list[Method]:
    """A sweep is its own check, unless copies have filled its block. Lanczos does
    whatever else is left.
    """
    sweeps = sum(x.method.solver is Solver.FILTER for x in now.history[1:])
    if attempt.status is Status.CONVERGED and attempt.clusters and sweeps < MOST_SWEEPS:
        [copies] = attempt.clusters
        assert isinstance(copies, Copies)
        if width := now.costs.width_for(copies, now.found):
            return [Method(Solver.FILTER, width=width)]
    return [Method(Solver.LANCZOS, now.next_task)]


def _quicker(now: Situation, trend: Trend) -> list[Method]:
    """Return the methods that should finish sooner than a paused run will."""
    method, factors = now.method.to(now.next_task), None
    if method.factors is not None:
        factors = now.costs.better_factors(trend)
    elif now.problem.settings.solver == "auto":
        is_checking = now.method.task is Task.VERIFY
        solver = now.costs.cheaper_solver(
            trend, now.may_factorize, now.may_sweep, is_checking, now.may_square
        )
        if solver is Solver.SHIFT_INVERT:
            factors = Shift(trend.unconverged and trend.unconverged.point)
        elif solver is not None:
            return [Method(solver)]
    if isinstance(factors, Shift):
        # A shift moves to values that are known to be missing.
        task = method.task if factors.centre is None else Task.SOLVE
        return _with_factors(method.to(task), factors)
    return [] if factors is None else _sharper(now, factors.value)


def _remedies(
    now: Situation,
    value: float,
    mixture: Copies | Mixture | None = None,
    is_slow: bool = False,
) -> list[Method]:
    """Return what is left to try for a value that a method could not converge."""
    method, settings = now.method.to(now.next_task), now.problem.settings
    if settings.reference or method.solver is Solver.SVD:
        return []
    if method.is_single:
        return [method._replace(is_single=False)]
    if settings.solver == "auto":
        solver = now.costs.surer_solver(now.may_factorize)
        if solver is Solver.SHIFT_INVERT:
            return _with_factors(Method(solver, method.task), Shift())
        if solver is not None:
            return [Method(solver)]
    if method.solver.is_davidson and mixture is None:
        return [_by_lanczos(method)]
    methods = [*_sharper(now, value), *_for_cluster(now, mixture)]
    # Without orthogonality the augmented matrix is no faster than squaring.
    is_futile = is_slow and method.factors is None and not now.costs.whole_basis_fits
    if method.solver is not Solver.GOLUB_KAHAN and not is_futile:
        return [*methods, Method(Solver.GOLUB_KAHAN, method.task)]
    return [*methods, Method(Solver.SVD)] if now.costs.svd_fits else methods


def _for_ties(now: Situation, attempt: Attempt) -> list[Method]:
    """Return the methods that tell a value from its ties, once those are many."""
    method = now.method.to(now.next_task)
    ties = sum(x.status is Status.TIED for x in now.history)
    if ties <= TOLERATED_TIES and not attempt.clusters:
        return []
    if method.is_single:
        return [method._replace(is_single=False)]
    mixture = None if method.factors is None else Mixture(attempt.value, None)
    unsquared = Method(Solver.GOLUB_KAHAN, method.task)
    return [*_sharper(now, attempt.value), *_for_cluster(now, mixture), unsquared]


def _for_copies(now: Situation, attempt: Attempt) -> list[Method]:
    """Return a block for a value with many copies: a Krylov run sees only one."""
    was_missed = now.method.task is Task.VERIFY
    return _for_cluster(
        now, now.costs.copies_for_a_block(attempt.clusters, now.found, was_missed)
    )


def _for_cluster(now: Situation, cluster: Copies | Mixture | None) -> list[Method]:
    if cluster is None or not now.may_iterate_block:
        return []
    return [now.method._replace(task=Task.CLUSTER, cluster=cluster, is_single=False)]


def _sharper(now: Situation, value: float) -> list[Method]:
    method = now.method.to(now.next_task)._replace(factors=Sharper(value))
    return [method] if now.may_sharpen else []


def _with_factors(method: Method, shift: Shift) -> list[Method]:
    """Return a method with new factors, and then one by products."""
    if method.solver.is_davidson and method.solver.takes_factors:
        return [method._replace(factors=shift), method._replace(factors=None)]
    return [
        Method(Solver.SHIFT_INVERT, method.task, shift),
        Method(Solver.LANCZOS, method.task),
    ]


def _by_lanczos(method: Method) -> Method:
    """Return a Lanczos run on the same operator, in double precision."""
    solver = Solver.LANCZOS if method.factors is None else Solver.SHIFT_INVERT
    return Method(solver, method.task, method.factors)
