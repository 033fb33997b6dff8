"""The method in use, and the routes that can follow it."""

import math
from dataclasses import dataclass, replace

from ..factorization.shifted import ShiftedSolver
from ..policy import choices, estimates
from ..policy.choices import Plan
from ..problem import Locked, Problem, Selection
from ..transforms.augmented import Augmented
from ..transforms.base import Transform
from ..transforms.normal import NormalEquations
from ..transforms.shift_invert import ShiftInvert
from .context import Context

DAVIDSON = ("hjdsvd", "rhjdsvd")
# After a failure, "auto" pays up to this many times what it spent for a surer method.
SURER_METHOD = 10
# Sharper factors are made at most this many times in a row without a new triplet.
MOST_SHARPENINGS = 3


@dataclass(frozen=True, kw_only=True)
class Route:
    """A plan, and the operator that it runs on."""

    plan: Plan
    factors: ShiftedSolver | None = None
    # Where the shift stands, if it is not at the target.
    centre: float | None = None
    # Whether products go to the augmented matrix rather than to ``A^H A``.
    is_unsquared: bool = False
    # Whether factorising has been tried, and has nothing more to give.
    is_past_factors: bool = False
    sharpenings: int = 0

    @property
    def solver(self) -> str:
        return self.plan.solver

    def aimed(self, problem: Problem, locked: Locked) -> tuple[Problem, Locked]:
        """Return what a solver sees: beside a moved shift, only the values there."""
        if self.centre is None or self.solver in DAVIDSON:
            return problem, locked
        selection = problem.selection
        count = int(min(selection.count, problem.operator.limits.slice_count))
        if selection.has_fixed_count:
            count = (
                selection.count - len(selection.choose(locked.values))
                or selection.count
            )
        nearest = Selection(self.centre, count, above=selection.above)
        return replace(problem, selection=nearest), replace(
            locked, values=locked.values[:0]
        )

    def transform(
        self, problem: Problem, locked: Locked, is_checking: bool
    ) -> Transform:
        if self.factors is not None:
            return ShiftInvert(*self.aimed(problem, locked), self.factors)
        if self.is_unsquared:
            return Augmented(problem, locked)
        selection, steps = problem.selection, estimates.expected_steps(problem)
        least = selection.target
        if selection.wants_largest and is_checking:
            least = max(-selection.settled_radius(locked.values), 0.0)
        elif selection.wants_largest and locked.remaining < problem.operator.columns:
            least = 0.0
        elif selection.wants_largest:
            # Dominant values may converge in too few steps to repay any set-up.
            least, steps = problem.operator.norm, 3 * problem.likely_count
        return NormalEquations(
            problem, locked, least, steps if self.plan.width == 1 else 0
        )


def factorized(
    route: Route, problem: Problem, context: Context, centre: float | None = None
) -> Route:
    """Return a route with factors at a centre, or else at the target.

    If none can be had and none were demanded, it goes by products.
    """
    operator, factorizer, target = (
        problem.operator,
        context.factorizer,
        problem.selection.target,
    )
    assert factorizer is not None
    if centre is not None:
        factors = factorizer.beside(centre, problem.aim(centre))
    else:
        if math.isinf(target):
            centre = target = min(
                operator.measured.norm_above, operator.backend.norm_bound
            )
        factors = factorizer.near(target, problem.aim(target))
    solver = route.solver if route.solver in DAVIDSON else "shift-invert"
    if factors is not None:
        return Route(plan=Plan(solver), factors=factors, centre=centre)
    return Route(
        plan=Plan(solver if solver in DAVIDSON else "lanczos"), is_past_factors=True
    )


def sharper(
    route: Route, problem: Problem, context: Context, value: float
) -> Route | None:
    """Return a route with the same solver that resolves a value better, if any."""
    if route.factors is not None and route.sharpenings < MOST_SHARPENINGS:
        assert context.factorizer is not None
        target = problem.selection.target if route.centre is None else route.centre
        if factors := context.factorizer.sharper(route.factors, target, value):
            return replace(route, factors=factors, sharpenings=route.sharpenings + 1)
    if route.is_unsquared:
        return None
    is_past_factors = route.is_past_factors or route.factors is not None
    solver = route.solver if route.solver in DAVIDSON else "lanczos"
    return Route(plan=Plan(solver), is_unsquared=True, is_past_factors=is_past_factors)


def surer_solver(
    route: Route, problem: Problem, context: Context, spent: float
) -> str | None:
    """Return the direct method that ``"auto"`` should turn to after a failure."""
    if problem.method.solver != "auto":
        return None
    patience = SURER_METHOD * max(spent, choices.QUICK_SOLVE)
    by_dense = estimates.svd_seconds(problem)
    if context.factorizer and route.factors is None and not route.is_past_factors:
        forecast = context.factorizer.forecast(
            min(patience / SURER_METHOD, by_dense), problem.selection.target
        )
        if forecast and forecast.factor_seconds < min(
            patience, by_dense / SURER_METHOD
        ):
            return "shift-invert"
    return "dense" if by_dense < patience else None
