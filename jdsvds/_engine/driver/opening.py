"""What a run learns of the matrix before its first solver starts."""

import math
from dataclasses import replace

from ..kernels.norm import NORM_DOUBT, NORM_STEPS, ROUGH_STEPS
from ..policy.plans import Solver
from ..problem import Problem
from ..states import Prospect, Steps
from .context import Context


def survey(
    problem: Problem, context: Context, solver: Solver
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
    first = yield from context.estimate_norm(NORM_STEPS if needs_more else ROUGH_STEPS)
    if NORM_DOUBT * operator.norm <= selection.target < math.inf:
        first = yield from context.estimate_norm()
    if selection.target >= NORM_DOUBT * operator.norm and not selection.is_interval:
        selection = replace(selection, target=math.inf)
    return replace(problem, selection=selection), Prospect(
        steps=first.size,
        seconds=first.size * operator.step_seconds,
        crowding=lambda _: first.crowding(selection.target * selection.target),
    )
