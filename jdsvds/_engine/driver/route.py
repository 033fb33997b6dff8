"""The method in use: a plan, and the operator that it runs on."""

from dataclasses import dataclass, replace

from ..factorization.shifted import ShiftedSolver, SquareSolver
from ..policy import estimates
from ..policy.plans import LANCZOS, SHIFT_INVERT, Plan, Solver
from ..problem import Locked, Problem, Selection
from ..transforms.augmented import Augmented
from ..transforms.base import Transform
from ..transforms.definite import DefiniteInverse
from ..transforms.normal import NormalEquations
from ..transforms.shift_invert import ShiftInvert
from .context import Context


@dataclass(frozen=True, kw_only=True)
class Route:
    plan: Plan
    factors: ShiftedSolver | None = None
    # Whether the factors are yet to be made, which waits until the old ones are gone.
    awaits_factors: bool = False
    # Where the shift stands, if it is not at the target.
    centre: float | None = None
    # Whether products go to the augmented matrix rather than to ``A^H A``.
    is_unsquared: bool = False
    # Whether factorising has been tried, and has nothing more to give.
    is_past_factors: bool = False
    sharpenings: int = 0

    @property
    def solver(self) -> Solver:
        return self.plan.solver

    def has_operator_of(self, other: "Route") -> bool:
        return self.factors is other.factors and self.is_unsquared == other.is_unsquared

    def by(self, plan: Plan) -> "Route":
        """Return the route of a plan that needs no factors."""
        return Route(plan=plan, is_past_factors=self.is_past_factors)

    def in_double(self) -> "Route":
        return self.by(replace(self.plan, is_single=False))

    def by_lanczos(self) -> "Route":
        """Return the route of a Lanczos run on the same operator."""
        solver = LANCZOS if self.factors is None else SHIFT_INVERT
        return replace(self, plan=Plan(solver))

    def with_factors_at(self, centre: float | None) -> "Route":
        """Return the route that is to factorise at a centre, or else at the target."""
        solver = self.solver if self.solver.is_davidson else SHIFT_INVERT
        return Route(plan=Plan(solver), awaits_factors=True, centre=centre)

    def aimed(self, problem: Problem, locked: Locked) -> tuple[Problem, Locked]:
        """Return what a solver sees: beside a moved shift, only the values there."""
        if self.centre is None or self.solver.is_davidson:
            return problem, locked
        selection = problem.selection
        count = int(min(selection.count, problem.operator.limits.slice_count))
        if selection.has_fixed_count:
            count = selection.missing(locked.values) or selection.count
        nearest = Selection(self.centre, count, above=selection.above)
        return replace(problem, selection=nearest), replace(
            locked, values=locked.values[:0]
        )

    def transform(
        self, problem: Problem, locked: Locked, is_checking: bool
    ) -> Transform:
        if isinstance(self.factors, SquareSolver) and self.factors.is_definite:
            return DefiniteInverse(*self.aimed(problem, locked), self.factors)
        if self.factors is not None:
            return ShiftInvert(*self.aimed(problem, locked), self.factors)
        if self.is_unsquared:
            return Augmented(problem, locked)
        selection, steps = problem.selection, estimates.expected_steps(problem)
        least = selection.target
        if selection.wants_largest and is_checking:
            # A search may end at once, so it takes only what is already set up.
            least, steps = max(-selection.settled_radius(locked.values), 0.0), 1
        elif selection.wants_largest:
            is_first = locked.remaining == problem.operator.columns
            least = problem.operator.norm if is_first else 0.0
        if self.solver is LANCZOS:
            # It may end too soon to repay a set-up, which it can also make later.
            steps = min(steps, estimates.fewest_steps(problem))
        return NormalEquations(
            problem, locked, least, steps if self.plan.width == 1 else 0
        )


def factorized(route: Route, problem: Problem, context: Context) -> Route:
    """Make the factors that a route awaits.

    If none can be had, it goes by products.
    """
    factorizer, centre = context.factorizer, route.centre
    assert factorizer is not None
    if centre is not None:
        factors = factorizer.beside(centre, problem.aim(centre))
    else:
        target = context.finite_target(problem.selection)
        centre = target if problem.selection.wants_largest else None
        factors = factorizer.near(target, problem.aim(target))
    if factors is not None:
        return Route(plan=route.plan, factors=factors, centre=centre)
    solver = route.solver if route.solver.is_davidson else LANCZOS
    return Route(plan=Plan(solver), is_past_factors=True)
