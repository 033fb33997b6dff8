"""When a run gives way to another, and what is worth a factorisation.

Products come first, because they need no set-up and reveal the spectrum. A run gives
way once its predicted remainder costs more than another method.
"""

import math

from ..factorization.factorizer import Factorizer
from ..factorization.fill import USUAL_SOLVES
from ..factorization.shifted import ShiftedSolver
from ..kernels.correction import FEW_STEPS
from ..linalg.arrays import EPS
from ..problem import Problem
from ..states import Prospect
from . import estimates
from .plans import GRAM, LANCZOS, SHIFT_INVERT, SVD, Solver

# The check adds about this share to a run.
CHECK_SHARE = 0.4
# Early predictions are crude, so a run first spends this share of the other cost.
# Where that cost is small anyway, a mistake is cheap and a smaller share will do.
TRIAL_SHARE = 1 / 3
QUICK_TRIAL_SHARE = 1 / 40
QUICK_SECONDS = 1.0
# A run that goes on is examined about this often more.
FURTHER_LOOKS = 4

# The largest values need no other solver unless a run is this many times too long.
SLOW_RUN = 6
# A target with room for fewer values than this lies in a wide gap. Its neighbours are
# often outliers, which converge as soon as the largest values do.
EMPTY_CROWD = 1e-3
# Typical numbers of solves: for each triplet of a shift-invert run, and for a search.
SOLVES_EACH = 4
SEARCH_SOLVES = 15
# Jacobi-Davidson takes about this many times the products of Lanczos, or with a
# factorisation this many solves per triplet.
DAVIDSON_RATIO = 6
DAVIDSON_SOLVES_EACH = 20
# The share of a run's cost that may go into finding out whether factors are cheaper.
ANALYSIS_SHARE = 1 / 6
# Counts this quick are made even if a search would be quicker still.
TRIVIAL_SECONDS = 5e-3
# A shift moves beside a Ritz value whose residual is below this share of it.
LOCATED = 0.2
# With less than this it should soon converge, so the run gets so many times longer.
NEARLY_CONVERGED = 1e-6
REPRIEVE = 4
# Past this many times N steps, and a few more, a run is lost in rounding.
HOPELESS_RUN = 10
# One that would take this many times N is given up once it has had a fair trial: twice
# N steps, but for a large matrix only so many, or this share of N.
HOPELESS_FORECAST = 100
TRIAL_STEPS = 10_000
TRIAL_COLUMN_SHARE = 0.1


def is_hopeless(problem: Problem, prospect: Prospect) -> bool:
    """Tell if a run is far longer than exact arithmetic needs, and far from done."""
    columns, steps = problem.operator.columns, prospect.steps
    trial = min(2 * columns + FEW_STEPS, max(TRIAL_STEPS, TRIAL_COLUMN_SHARE * columns))
    if steps <= trial or prospect.remaining <= steps:
        return False
    # A caller who set a budget wants it used, unless there is another method.
    if problem.method.max_products and math.isinf(estimates.svd_seconds(problem)):
        return False
    # The values that the last doubling split off tell how dense they are at the target.
    # Those that it left may be copies, which need not be told apart.
    split_off = prospect.crowding(steps // 2) - prospect.crowding(steps)
    is_crowded = steps * split_off > HOPELESS_FORECAST
    return is_crowded or steps > HOPELESS_RUN * columns + FEW_STEPS


def cheaper_solver(
    problem: Problem,
    factorizer: Factorizer | None,
    prospect: Prospect,
    spent: float,
    is_checking: bool = False,
    has_found: bool = False,
) -> Solver | None:
    """Return a better way to finish a run on products, which has ``spent`` seconds."""
    selection, per_step = problem.selection, prospect.seconds / prospect.steps
    # Many short runs, one for each copy of a value, count as one long run.
    spent = max(spent, prospect.seconds)
    usual = estimates.expected_steps(problem) * per_step
    if selection.wants_largest and spent < SLOW_RUN * usual:
        if selection.has_fixed_count or (spent < usual and not selection.is_interval):
            return None
        # The count was a guess, and LAPACK's cost does not depend on it.
        factorizer = None
    elif spent < estimates.outlier_steps(problem) * per_step:
        crowd = problem.operator.columns * prospect.crowding(prospect.steps)
        if crowd < EMPTY_CROWD:
            return None
    predicted = estimates.predicted_steps(problem, prospect) - prospect.steps
    remaining = min(max(predicted * per_step, spent), prospect.remaining * per_step)
    remaining += 0 if is_checking else CHECK_SHARE * (remaining + prospect.seconds)
    # Beside steps in the core, examining a short run is most of its cost.
    look = problem.operator.costs.look(problem.likely_count, prospect.steps)
    spent, remaining = spent + look, remaining + FURTHER_LOOKS * look
    proven = max(
        spent / TRIAL_SHARE,
        min(spent / QUICK_TRIAL_SHARE, QUICK_SECONDS),
        # The longer the prediction, the further it can be wrong and still decide.
        2 * math.sqrt(spent * remaining),
    )
    patience = min(remaining, proven)
    costs = {SVD: estimates.svd_seconds(problem)}
    # What has been found may be all that the Gram matrix could give.
    if not has_found:
        costs[GRAM] = estimates.gram_seconds(problem)
    if factorizer is not None:
        budget = min(patience / 2, ANALYSIS_SHARE * remaining)
        forecast = factorizer.forecast(
            min(patience, *costs.values()), selection.target, budget
        )
        if forecast is not None:
            count, size = problem.likely_count, problem.operator.limits.slice_count
            slices = 1 + (2 * count // size if selection.is_interval else 0)
            solves = USUAL_SOLVES * slices + SOLVES_EACH * count
            costs[SHIFT_INVERT] = (
                slices * forecast.factor_seconds + solves * forecast.solve_seconds
            )
    cheapest = min(costs, key=costs.__getitem__)
    return cheapest if costs[cheapest] < patience else None


def stalled_at(
    problem: Problem, factorizer: Factorizer, prospect: Prospect
) -> tuple[float, float] | None:
    """Return the value that holds up a shift-invert run, and a point just before it.

    New factors pay once the run has cost as much, if it has converged nothing since its
    last prospect. Then the wanted values are crowded, and far away or blurred.
    """
    if prospect.frontier is None or prospect.has_advanced:
        return None
    value, point, residual = prospect.frontier
    patience = prospect.seconds / (REPRIEVE if residual < NEARLY_CONVERGED else 1)
    if 0 < problem.selection.target < math.inf:
        # The far side of the target will then need a count of its own.
        patience /= 2
    if residual >= LOCATED and factorizer.resolves(value):
        return None
    forecast = factorizer.forecast(patience, point or None)
    return (value, point) if forecast and forecast.factor_seconds <= patience else None


def corrects_by_factor(
    problem: Problem, factorizer: Factorizer | None, first: Prospect
) -> bool:
    """Tell whether Jacobi-Davidson should solve its corrections by a factorisation."""
    method = problem.method
    # Factors of the zero matrix are perturbed, and its tolerance is exactly zero.
    if factorizer is None or not problem.operator.norm:
        return False
    if method.demands_factor or method.selects_minres:
        return method.demands_factor
    steps = DAVIDSON_RATIO * estimates.predicted_steps(problem, first)
    by_minres = steps * problem.operator.step_seconds
    forecast = factorizer.forecast(by_minres, problem.selection.target)
    solves = DAVIDSON_SOLVES_EACH * problem.likely_count
    return forecast is not None and (
        forecast.factor_seconds + solves * forecast.solve_seconds < by_minres
    )


def filters_by_factor(
    problem: Problem,
    factorizer: Factorizer | None,
    value: float,
    columns: float,
    degree: int,
) -> bool:
    """Tell whether inverse iteration on a block beats a polynomial of this degree."""
    if factorizer is None or problem.method.solver != "auto":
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
        solves = max(SEARCH_SOLVES, CHECK_SHARE * operator.measured.solves)
        return max(solves * (solve + operator.costs.step(operator.columns)), least)
    return (
        CHECK_SHARE * spent
        if solver.name == LANCZOS.name
        else max(spent / DAVIDSON_RATIO, least)
    )


def checks_by_counting(
    problem: Problem, factorizer: Factorizer, points: list[float], search: float
) -> bool:
    """Tell whether counts at some points are cheaper than a search."""
    if problem.method.demands_factorizing:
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
    if factorizer is None or problem.method.solver == "dense":
        return False
    if problem.method.demands_factor:
        return True
    by_dense = estimates.svd_seconds(problem)
    forecast = factorizer.forecast(by_dense)
    return (
        forecast is not None
        and counts * forecast.factor_seconds + TRIVIAL_SECONDS < by_dense
    )
