"""What a run learns of the matrix before its first solver starts."""

import math
from dataclasses import replace

from ..kernels.lanczos import Lanczos
from ..kernels.norm import NORM_DOUBT, NORM_STEPS, ROUGH_STEPS
from ..policy.plans import LANCZOS, Solver
from ..problem import Problem
from ..solvers import lanczos
from ..states import Prospect, Steps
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

    A target above the norm asks for the largest values.
    """
    selection, operator = problem.selection, problem.operator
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
    square = selection.target * selection.target
    return replace(problem, selection=selection), Prospect(
        steps=first.size,
        seconds=first.size * operator.step_seconds,
        crowding=lambda _: first.crowding(square),
        crowding_beside=lambda: first.crowding_beside(square, problem.likely_share),
    )
