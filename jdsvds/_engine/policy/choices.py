"""What the check and the queries do where there are two ways: count, or multiply."""

import math

from ..factorization.factorizer import Factorizer
from ..factorization.shifted import ShiftedSolver
from ..kernels.correction import most_steps
from ..linalg.arrays import EPS
from ..problem import Problem
from ..transforms.base import Transform
from . import estimates
from .methods import Solver

# The check adds about this share to a run.
CHECK_SHARE = 0.4
# Early predictions are crude, so a run first spends this share of the other cost.
TRIAL_SHARE = 1 / 3
# Typical numbers of solves: for each triplet of a shift-invert run, and for a search.
SOLVES_EACH = 4
SEARCH_SOLVES = 15
# Jacobi-Davidson takes about this many times the products of Lanczos.
DAVIDSON_RATIO = 6
# The share of a run's cost that may go into finding out whether factors are cheaper.
ANALYSIS_SHARE = 1 / 6
# Counts this quick are made even if a search would be quicker still.
TRIVIAL_SECONDS = 5e-3
# So many searches side by side need about this many times fewer steps than one.
SEARCH_COLUMNS = 12
SEARCH_GAIN = 3


def filters_by_factor(
    problem: Problem,
    factorizer: Factorizer | None,
    value: float,
    columns: float,
    degree: int,
) -> bool:
    """Tell whether inverse iteration on a block beats a polynomial of this degree."""
    if factorizer is None or problem.settings.solver != "auto":
        return False
    by_products = degree * problem.operator.backend.block_seconds(math.ceil(columns))
    forecast = factorizer.forecast(by_products, value or None)
    return forecast is not None and (
        forecast.factor_seconds + SOLVES_EACH * columns * forecast.solve_seconds
        < by_products
    )


def deflates_tiny_values(problem: Problem, factors: ShiftedSolver, count: int) -> bool:
    """Tell whether a block of so many tiny values beats telling them apart by products.

    The other values lie beyond the shift, which sets the steps of a bidiagonalisation.
    """
    operator = problem.operator
    steps = math.log(1 / EPS) * operator.norm / math.sqrt(factors.shift)
    dense = operator.costs.gemm_term * (operator.rows + operator.columns) * count
    by_block = SOLVES_EACH * count * (factors.solve_seconds + SOLVES_EACH * dense)
    return 0 < by_block < steps * operator.step_seconds


def search_seconds(
    problem: Problem, solver: Solver, solve: float | None, spent: float
) -> float:
    """Return what a search would cost, given a solve's cost if there are factors."""
    operator = problem.operator
    # Beside Jacobi-Davidson's own cost a quick count is as good as free.
    least = 2 * TRIVIAL_SECONDS * solver.is_davidson
    if solve is not None:
        solves = max(SEARCH_SOLVES, CHECK_SHARE * operator.counters.solves)
        return max(solves * (solve + operator.costs.step(operator.columns)), least)
    return (
        CHECK_SHARE * spent
        if solver.public_name == "lanczos"
        else max(spent / DAVIDSON_RATIO, least)
    )


def search_columns(transform: Transform) -> int:
    """Return how many random vectors the check should search from at once."""
    operator, backend = transform.problem.operator, transform.problem.operator.backend
    in_blocks = (
        not transform.magnifies
        and not backend.is_opaque
        and backend.gram_seconds
        > SEARCH_COLUMNS * operator.costs.step(operator.columns)
        and backend.block_seconds(SEARCH_COLUMNS) < SEARCH_GAIN * backend.gram_seconds
    )
    return SEARCH_COLUMNS if in_blocks else 1


def checks_by_counting(
    problem: Problem, factorizer: Factorizer, points: list[float], search: float
) -> bool:
    """Tell whether counts at some points are cheaper than a search."""
    if problem.settings.demands_factorizing:
        return True
    each = search / max(len(points), 1)
    forecast = factorizer.forecast(
        each, min(points, default=None), ANALYSIS_SHARE * each
    )
    return forecast is not None and forecast.factor_seconds <= each


def counts_by_inertia(
    problem: Problem, factorizer: Factorizer | None, counts: int
) -> bool:
    """Tell whether a query should rest on so many counts rather than compute values."""
    if factorizer is None or problem.settings.solver == "dense":
        return False
    if problem.settings.demands_factor:
        return True
    by_dense = estimates.svd_seconds(problem)
    forecast = factorizer.forecast(by_dense)
    return (
        forecast is not None
        and counts * forecast.factor_seconds + TRIVIAL_SECONDS < by_dense
    )


def counts_beat_solving(
    problem: Problem, factorizer: Factorizer | None, counts: int
) -> bool:
    """Tell whether so many counts cost less than the problem's own triplets."""
    if factorizer is None or not problem.operator.norm:
        return False
    if problem.settings.demands_factor:
        return True
    solving = min(estimates.lanczos_seconds(problem), estimates.svd_seconds(problem))
    each = (solving + estimates.extraction_seconds(problem)) / counts
    forecast = None if problem.settings.solver == "dense" else factorizer.forecast(each)
    return forecast is not None and forecast.factor_seconds < each


def ranks_by_lapack(problem: Problem) -> bool:
    """Tell whether the whole SVD is quicker than a run that must reach every value."""
    solver, operator = problem.settings.solver, problem.operator
    longest = most_steps(operator.columns) * operator.step_seconds
    is_free = solver == "auto" and not problem.settings.demands_factor
    return solver == "dense" or (is_free and estimates.svd_seconds(problem) < longest)
