"""What each solver is given to start with."""

from collections.abc import Callable
from dataclasses import dataclass

from ..kernels.lanczos import Lanczos
from ..linalg.arrays import Array
from ..policy import plans
from ..problem import Locked, Problem
from ..solvers import block_lanczos, dense, jdsvd, lanczos, range_finder
from ..solvers.jdsvd_variants import Reference
from ..states import Steps, Vectors
from ..transforms.base import Transform
from .context import Context
from .route import Route


@dataclass(frozen=True)
class Launch:
    """One run of a route's solver, on what the locked triplets leave."""

    route: Route
    problem: Problem
    context: Context
    locked: Locked
    start: Array | None
    # A run from a random vector that has been begun for it.
    run: Lanczos | None

    def steps(self) -> Steps[Vectors]:
        return SOLVERS[self.route.solver](self)

    @property
    def transform(self) -> Transform:
        return self.route.transform(self.problem, self.locked, is_checking=False)


def _lanczos(x: Launch) -> Steps[Vectors]:
    return lanczos.solve(x.transform, x.context.rng, x.start, x.run)


def _block_lanczos(x: Launch) -> Steps[Vectors]:
    return block_lanczos.solve(x.transform, x.context.rng, x.start, x.route.plan.width)


def _jacobi_davidson(x: Launch) -> Steps[Vectors]:
    route, problem, locked, rng = x.route, x.problem, x.locked, x.context.rng
    is_refined = route.solver is plans.RHJDSVD
    if problem.method.reference:
        target = x.context.finite_target(problem.selection)
        factorizer = x.context.factorizer if problem.method.factorize else None
        solve = factorizer.published_solver(target) if factorizer else None
        variant = Reference(problem, locked, rng, is_refined, target, solve)
        return jdsvd.solve(problem, locked, variant, x.start)
    products = Route(plan=route.plan).transform(problem, locked, False)
    return jdsvd.solve_in_stages(products, rng, is_refined, route.factors, x.start)


SOLVERS: dict[plans.Solver, Callable[[Launch], Steps[Vectors]]] = {
    plans.HJDSVD: _jacobi_davidson,
    plans.RHJDSVD: _jacobi_davidson,
    plans.LANCZOS: _lanczos,
    plans.SHIFT_INVERT: _lanczos,
    plans.BLOCK_LANCZOS: _block_lanczos,
    plans.RANGE_FINDER: lambda x: range_finder.solve(x.problem, x.context.rng),
    plans.SVD: lambda x: dense.solve(x.problem),
    plans.GRAM: lambda x: dense.solve_by_gram(x.problem),
}
