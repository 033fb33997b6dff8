"""What a run learns of the matrix before its first solver starts."""

import math
from dataclasses import replace

from ..kernels.lanczos import Lanczos
from ..kernels.norm import NORM_DOUBT, NORM_STEPS, ROUGH_STEPS
from ..linalg.tridiagonal import Tridiagonal
from ..policy.choices import EMPTY_CROWD
from ..policy.plans import LANCZOS, Solver
from ..problem import Problem
from ..solvers import lanczos
from ..states import Prospect, State, Steps
from ..transforms.normal import NormalEquations
from . import locking
from .context import Context


def first_run(problem: Problem, context: Context, solver: Solver) -> Lanczos | None:
    """Return a run that can estimate the norm and then go on as the solver's."""
    is_fresh = not (context.has_norm or problem.known) and problem.start is None
    if not (solver is LANCZOS and is_fresh and problem.selection.has_fixed_count):
        return None
    transform = NormalEquations(problem, locking.locked(problem), 0.0, 0)
    return lanczos.begin(transform, transform.random_start(context.rng))


def survey(
    problem: Problem, context: Context, solver: Solver, run: Lanczos | None
) -> Steps[tuple[Problem, Prospect]]:
    """Estimate the norm; return the problem to solve, and how hard it looks.

    A target above the norm asks for the largest values. The solver's own run may give
    way to another method when it is half done.
    """
    selection, operator = problem.selection, problem.operator
    if run is not None:
        half = yield from context.estimate_norm(NORM_STEPS // 2, run)
        early = _prospect(problem, half)
        # In a gap the crowding falls geometrically, so the other half would square it.
        crowd = operator.columns * early.crowding(half.size) ** 2
        if crowd >= EMPTY_CROWD and selection.target < operator.norm:
            yield State(prospect=early)
    # A warm run needs only the norm's size. But the choice of a factorisation, and a
    # shift above the values, rest on more.
    needs_more = problem.start is None or (
        solver.is_davidson and (context.factorizer or problem.method.reference)
    )
    steps = NORM_STEPS if needs_more else ROUGH_STEPS
    first = yield from context.estimate_norm(steps, run)
    if NORM_DOUBT * operator.norm <= selection.target < math.inf:
        first = yield from context.estimate_norm()
    if selection.target >= NORM_DOUBT * operator.norm and not selection.is_interval:
        selection = replace(selection, target=math.inf)
    problem = replace(problem, selection=selection)
    return problem, _prospect(problem, first)


def _prospect(problem: Problem, run: Tridiagonal) -> Prospect:
    square = problem.selection.target * problem.selection.target
    return Prospect(
        steps=run.size,
        seconds=run.size * problem.operator.step_seconds,
        crowding=lambda _: run.crowding(square),
        crowding_beside=lambda: run.crowding_beside(square, problem.likely_share),
    )
