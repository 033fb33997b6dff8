"""The two ways to find the gap above zero, on which the rank and null spaces rest."""

from ..factorization.shifted import Count, ShiftedSolver
from ..policy import choices, estimates, plans
from ..problem import Problem
from ..states import Progress, State, Steps
from . import sieve
from .context import Context

# The count is taken this many times above the cut-off.
COUNT_MARGIN = 4


def by_inertia(
    problem: Problem, context: Context, cutoff: float, error_share: float
) -> Steps[tuple[ShiftedSolver, Count] | None]:
    """Count just above the cut-off, unless the point is more uncertain than this."""
    factorizer = context.factorizer
    assert factorizer is not None
    point = max(factorizer.above_zeros, COUNT_MARGIN * cutoff)
    yield State(progress=Progress(0.0, problem.operator.norm, phase="factorising"))
    solver = factorizer.counting_solver(point)
    counted = solver and solver.count()
    if solver and counted and counted.error <= error_share * point:
        return solver, counted
    return None


def by_products(
    problem: Problem, context: Context, cutoff: float
) -> Steps[sieve.Sieved | None]:
    """Sieve by products, for as long as they are the cheapest way."""
    method, factorizer = problem.method, context.factorizer
    if method.demands_factor or method.selects_minres or method.solver == "dense":
        return None
    by_dense, spent = estimates.svd_seconds(problem), 0.0

    def gives_way(seconds: float) -> bool:
        nonlocal spent
        spent += seconds
        patience = spent / choices.TRIAL_SHARE
        if method.solver == "auto" and by_dense < max(patience, plans.QUICK_SOLVE):
            return True
        forecast = factorizer.forecast(spent) if factorizer else None
        return forecast is not None and forecast.factor_seconds < patience

    return (yield from sieve.by_products(problem, context.rng, cutoff, gives_way))
