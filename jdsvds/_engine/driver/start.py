"""What a run learns of the matrix, and of the caller's start, before it solves."""

import math
from dataclasses import replace

from ..attempts import Attempt, Status, Trend
from ..call import Call
from ..events import Steps, Work
from ..kernels import rayleigh_ritz
from ..kernels.lanczos import Lanczos
from ..kernels.norm import NORM_DOUBT, NORM_STEPS, ROUGH_STEPS
from ..linalg.arrays import Array
from ..linalg.tridiagonal import Tridiagonal
from ..policy.costs import WIDE_GAP
from ..policy.methods import Solver
from ..problem import Problem, Triplets
from ..solvers import lanczos
from ..transforms.normal import NormalEquations


def first_run(problem: Problem, call: Call) -> Lanczos | None:
    """Return a run that can estimate the norm and then go on as the solver's."""
    has_norm = problem.operator.known_norm.run is not None
    is_fresh = not (has_norm or problem.known) and problem.start is None
    if not (is_fresh and problem.selection.has_fixed_count):
        return None
    transform = NormalEquations(problem, problem.locked(), 0.0, 0)
    return lanczos.begin(transform, transform.random_start(call.rng))


def estimate_norm(
    problem: Problem, call: Call, solver: Solver, run: Lanczos | None
) -> Steps[tuple[Problem, Trend]]:
    """Estimate the norm; return the problem to solve, and how hard it looks.

    A target above the norm asks for the largest values. The solver's own run may give
    way to another method when it is half done.
    """
    selection, operator = problem.selection, problem.operator
    if run is not None:
        half = yield from call.estimate_norm(NORM_STEPS // 2, run)
        early = _trend(problem, half)
        # In a gap the density falls geometrically, so the other half would square it.
        values = operator.columns * early.density(half.size) ** 2
        if values >= WIDE_GAP and selection.target < operator.norm:
            yield Attempt(Status.UNFINISHED, trend=early)
    # A warm run needs only the norm's size. But the choice of a factorisation, and a
    # shift above the values, rest on more.
    needs_more = problem.start is None or (
        solver.is_davidson and (call.factorizer or problem.settings.reference)
    )
    first = yield from call.estimate_norm(
        NORM_STEPS if needs_more else ROUGH_STEPS, run
    )
    if NORM_DOUBT * operator.norm <= selection.target < math.inf:
        first = yield from call.estimate_norm()
    if selection.target >= NORM_DOUBT * operator.norm and not selection.is_interval:
        problem = replace(problem, selection=replace(selection, target=math.inf))
    return problem, _trend(problem, first)


def _trend(problem: Problem, run: Tridiagonal) -> Trend:
    square = problem.selection.target * problem.selection.target
    return Trend(
        steps=run.size,
        seconds=run.size * problem.operator.step_seconds,
        density=lambda _: run.density(square),
        density_beside=lambda: run.density_beside(square, problem.likely_share),
    )


def sort(
    problem: Problem, call: Call, start: Array
) -> Steps[tuple[Triplets, Array | None]]:
    """Return the start's converged triplets, and the others' right vectors."""
    selection, width = problem.selection, start.shape[1]
    # The best column and one at an end show whether any has converged. Among the
    # largest values the best stands at an end too.
    best = problem.settings.best_start
    leaders = [best, 0] if best is not None and 0 < best < width - 1 else [0, -1]
    has_leaders = best is not None or selection.wants_largest
    if has_leaders and len(leaders) < width <= selection.count:
        found, _ = yield from _sorted(problem, call, start[:, leaders])
        if not found:
            return found, start
    return (yield from _sorted(problem, call, start))


def _sorted(
    problem: Problem, call: Call, start: Array
) -> Steps[tuple[Triplets, Array | None]]:
    operator, selection, width = problem.operator, problem.selection, start.shape[1]
    yield Work(2 * width)
    v = start.astype(operator.dtype, order="F")
    triplets = rayleigh_ritz.extract(operator, None, v, problem.locked(), call.rng)
    triplets = triplets[selection.order(triplets.s)[: selection.count]]
    converged = triplets.residuals <= problem.limits(triplets.s)
    return triplets[converged], None if converged.all() else triplets[~converged].v
