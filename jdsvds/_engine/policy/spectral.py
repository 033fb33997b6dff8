"""The spectral transformation that a method's Krylov runs and searches work on."""

from dataclasses import replace

from ..factorization.shifted import SquareSolver
from ..problem import Locked, Problem, Selection
from ..transforms.augmented import Augmented
from ..transforms.base import Transform
from ..transforms.definite import DefiniteInverse
from ..transforms.normal import NormalEquations
from ..transforms.shift_invert import ShiftInvert
from . import estimates
from .methods import Setup, Solver, Task


def transform_for(setup: Setup, problem: Problem, locked: Locked) -> Transform:
    method, factors = setup.method, setup.factors
    if isinstance(factors, SquareSolver) and factors.is_definite:
        return DefiniteInverse(*_aimed(setup, problem, locked), factors)
    if factors is not None:
        return ShiftInvert(*_aimed(setup, problem, locked), factors)
    if method.solver is Solver.GOLUB_KAHAN:
        return Augmented(problem, locked)
    selection, steps = problem.selection, estimates.expected_steps(problem)
    least = selection.target
    if selection.wants_largest and method.task is Task.VERIFY:
        # A search may end at once, so it takes only what is already set up.
        least, steps = max(-selection.settled_radius(locked.values), 0.0), 1
    elif selection.wants_largest:
        is_first = locked.remaining == problem.operator.columns
        least = problem.operator.norm if is_first else 0.0
    if method.solver is Solver.LANCZOS:
        # It may end too soon to repay a set-up, which it can also make later.
        steps = min(steps, estimates.fewest_steps(problem))
    return NormalEquations(problem, locked, least, steps if method.width == 1 else 0)


def _aimed(setup: Setup, problem: Problem, locked: Locked) -> tuple[Problem, Locked]:
    """Return what a run sees: beside a moved shift, only the values there."""
    if setup.centre is None or setup.method.solver.is_davidson:
        return problem, locked
    selection = problem.selection
    count = int(min(selection.count, problem.operator.limits.slice_count))
    if selection.has_fixed_count:
        count = selection.missing(locked.values) or selection.count
    nearest = Selection(setup.centre, count, above=selection.above)
    return replace(problem, selection=nearest), replace(
        locked, values=locked.values[:0]
    )
