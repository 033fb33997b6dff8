"""The solvers by name: what each is given to start with."""

from collections.abc import Callable

from ..linalg.arrays import Array
from ..problem import Locked, Problem
from ..solvers import block_lanczos, dense, jdsvd, lanczos, range_finder
from ..solvers.jdsvd_variants import Default, Reference, Variant
from ..states import Steps, Vectors
from .context import Context
from .route import Route


def solver(
    route: Route,
    problem: Problem,
    context: Context,
    locked: Locked,
    start: Array | None,
) -> Steps[Vectors]:
    """Start the route's solver on what the locked triplets leave."""
    if route.plan.tries_range_finder:
        return range_finder.solve(problem, context.rng)
    return SOLVERS[route.solver](route, problem, context, locked, start)


def _krylov(
    route: Route,
    problem: Problem,
    context: Context,
    locked: Locked,
    start: Array | None,
) -> Steps[Vectors]:
    transform, width = route.transform(problem, locked, False), route.plan.width
    if width > 1:
        return block_lanczos.solve(transform, context.rng, start, width)
    return lanczos.solve(transform, context.rng, start)


def _jacobi_davidson(
    route: Route,
    problem: Problem,
    context: Context,
    locked: Locked,
    start: Array | None,
) -> Steps[Vectors]:
    operator, selection, rng = problem.operator, problem.selection, context.rng
    is_refined = route.solver == "rhjdsvd"
    variant: Variant
    if problem.method.reference:
        target = selection.target
        if selection.wants_largest:
            target = min(operator.measured.norm_above, operator.backend.norm_bound)
        factorizer = context.factorizer if problem.method.factorize else None
        solve = factorizer.published_solver(target) if factorizer else None
        variant = Reference(problem, locked, rng, is_refined, target, solve)
    else:
        by_products = Route(plan=route.plan).transform(problem, locked, False)
        variant = Default(
            problem, locked, rng, is_refined, by_products.apply, route.factors
        )
    count = max(selection.count - len(selection.choose(locked.values)), 1)
    return jdsvd.solve(problem, variant, min(count, locked.remaining), start)


def _lapack(
    route: Route,
    problem: Problem,
    context: Context,
    locked: Locked,
    start: Array | None,
) -> Steps[Vectors]:
    return dense.solve_by_gram(problem) if route.plan.by_gram else dense.solve(problem)


SOLVERS: dict[
    str, Callable[[Route, Problem, Context, Locked, Array | None], Steps[Vectors]]
] = {
    "hjdsvd": _jacobi_davidson,
    "rhjdsvd": _jacobi_davidson,
    "lanczos": _krylov,
    "shift-invert": _krylov,
    "dense": _lapack,
}
