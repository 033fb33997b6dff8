"""Changes of method: the route that follows a slow run, or a failed one.

Each function returns that route, or None if there is no better one.
"""

import math
from dataclasses import replace

from ..policy import choices, estimates
from ..policy.plans import LANCZOS, QUICK_SOLVE, SHIFT_INVERT, SVD, Plan
from ..problem import Problem
from ..solvers import lanczos
from ..states import Prospect
from .context import Context
from .ledger import Ledger
from .route import Route

# After a failure, "auto" pays up to this many times what it spent for a surer method.
SURER_METHOD = 10
# Sharper factors are made at most this many times in a row without a new triplet.
MOST_SHARPENINGS = 3


def cheaper(
    route: Route,
    problem: Problem,
    context: Context,
    prospect: Prospect,
    spent: float,
    ledger: Ledger,
) -> Route | None:
    """Return a quicker way to finish a run, after products that took ``spent``."""
    factorizer = context.factorizer
    if route.factors is not None and math.isfinite(route.factors.factor_seconds):
        assert factorizer is not None
        if (stall := choices.stalled_at(problem, factorizer, prospect)) is None:
            return None
        value, point = stall
        # The check will need a count at a moved shift.
        if factorizer.resolves(min(value, point)):
            return route.with_factors_at(point)
        return sharper(route, problem, context, value)
    if problem.method.solver != "auto" or route.factors is not None:
        return None
    factorizer = None if route.is_past_factors else factorizer
    is_checking, has_found = ledger.is_checking, bool(ledger.found)
    solver = choices.cheaper_solver(
        problem, factorizer, prospect, spent, is_checking, has_found
    )
    if solver is SHIFT_INVERT:
        return route.with_factors_at(prospect.frontier and prospect.frontier[1])
    return None if solver is None else route.by(Plan(solver))


def surer(
    route: Route, problem: Problem, context: Context, spent: float, has_mixed: bool
) -> Route | None:
    """Return another method after a failure, in which vectors may have been mixed."""
    if route.plan.is_single:
        return route.in_double()
    if problem.method.solver == "auto":
        patience = SURER_METHOD * max(spent, QUICK_SOLVE)
        by_dense = estimates.svd_seconds(problem)
        if context.factorizer and route.factors is None and not route.is_past_factors:
            forecast = context.factorizer.forecast(
                min(patience / SURER_METHOD, by_dense), problem.selection.target
            )
            if forecast and forecast.factor_seconds < min(
                patience, by_dense / SURER_METHOD
            ):
                return Route(plan=Plan(SHIFT_INVERT)).with_factors_at(None)
        if by_dense < patience:
            return route.by(Plan(SVD))
    if route.solver.is_davidson and not has_mixed:
        return route.by_lanczos()
    return None


def sharper(
    route: Route, problem: Problem, context: Context, value: float
) -> Route | None:
    """Return a route with more digits, or with factors that resolve a value better."""
    if route.plan.is_single:
        return route.in_double()
    factorizer = context.factorizer
    if not (route.factors and factorizer) or route.sharpenings == MOST_SHARPENINGS:
        return None
    target = problem.selection.target if route.centre is None else route.centre
    if (factors := factorizer.sharper(route.factors, target, value)) is None:
        return None
    return replace(route, factors=factors, sharpenings=route.sharpenings + 1)


def unsquared(route: Route) -> Route | None:
    """Return the route of bidiagonalisation, which squares nothing."""
    if route.is_unsquared:
        return None
    is_past_factors = route.is_past_factors or route.factors is not None
    return Route(plan=Plan(LANCZOS), is_unsquared=True, is_past_factors=is_past_factors)


def last_resort(route: Route, problem: Problem, is_slow: bool) -> Route | None:
    """Return what is left to try for a value that no cheap method could converge."""
    # Without orthogonality the augmented matrix is no faster than squaring.
    is_futile = is_slow and route.factors is None and not lanczos.can_exhaust(problem)
    if not is_futile and (following := unsquared(route)):
        return following
    fits = math.isfinite(estimates.svd_seconds(problem))
    return route.by(Plan(SVD)) if fits else None
