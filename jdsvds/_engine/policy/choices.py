"""The choices of ``"auto"``, and what is worth a factorisation.

Products come first, because they need no set-up and reveal the spectrum. A run gives
way once its predicted remainder costs more than another method.
"""

import math
from dataclasses import dataclass, replace

from ..factorization.factorizer import Factorizer
from ..problem import Problem
from ..solvers import block_lanczos, range_finder
from ..states import Prospect
from . import estimates

# The block widths that are tried, and what a remote one has beyond the wanted columns.
BLOCK_WIDTHS = (8, 16, 32)
EXTRA_COLUMNS = 8
# What single precision can reach, as a share of the norm, in a whole solve.
SINGLE_REACH = 2.5e-6
# Below this cost a solve is quick anyway, and keeps the accuracy of double precision.
QUICK_SOLVE = 0.02
# The share of a solve that may go into finding out whether there is a shortcut.
PROBE_SHARE = 0.03
# The check adds about this share to a run.
CHECK_SHARE = 0.4
# Early predictions are crude, so a run first spends this share of the other cost.
# Where that cost is small anyway, a mistake is cheap and a smaller share will do.
TRIAL_SHARE = 1 / 3
QUICK_TRIAL_SHARE = 1 / 40
QUICK_SECONDS = 1.0
# The largest values need no other solver unless a run is this many times too long.
SLOW_RUN = 6
# Typical numbers of solves: for a shift-invert run, per triplet, and for a search.
SOLVES = 40
SOLVES_EACH = 4
SEARCH_SOLVES = 15
# Jacobi-Davidson takes about this many times the products of Lanczos, or with a
# factorisation this many solves per triplet.
DAVIDSON_RATIO = 6
DAVIDSON_SOLVES_EACH = 20
# Reading the pivots and their growth makes a count this much dearer than its factors.
COUNT_RATIO = 1.5
# Counts this quick are made even if a search would be quicker still.
TRIVIAL_SECONDS = 5e-3
# A shift moves beside a Ritz value whose residual is between these shares of it: with
# more the value is not yet located, and with less it will soon converge.
LOCATED = 0.2
NEARLY_CONVERGED = 1e-6
# Past this many times N steps, and a few more, a run may be lost in rounding.
HOPELESS_RUN = 10
FEW_STEPS = 200
# So is one this many times N long that has yet to tell apart this many values.
CROWDED_RUN = 2
HOPELESS_CROWD = 200


@dataclass(frozen=True)
class Plan:
    """A solver by its public name, and how it is to run.

    "lanczos" stands for every Krylov method on products, in blocks or not.
    """

    solver: str
    width: int = 1
    by_gram: bool = False
    is_single: bool = False
    # Whether the range finder has its chance first.
    tries_range_finder: bool = False


def first_plan(problem: Problem, factorizer: Factorizer | None) -> Plan:
    method = problem.method
    if method.solver in ("hjdsvd", "rhjdsvd", "shift-invert"):
        return Plan(method.solver)
    if method.solver == "auto":
        if method.selects_minres or method.reference:
            return Plan("rhjdsvd")
        # A nearby matrix needs no trial run to reach the same verdict.
        repeats = method.earlier_solver == "shift-invert" and factorizer is not None
        if method.demands_factor or (
            repeats
            and not problem.selection.wants_largest
            and factorizer
            and factorizer.forecast(math.inf, problem.selection.target)
        ):
            return Plan("shift-invert")
    plans = _priced_plans(problem, method.solver)
    if min(plans.values()) <= QUICK_SOLVE:
        return min(plans, key=plans.__getitem__)
    if (single := in_single(problem)) is not None:
        # An answer that is rounded to single precision must be measured once more.
        measuring = estimates.extraction_seconds(problem)
        plans = {plan: seconds + measuring for plan, seconds in plans.items()}
        for plan, seconds in _priced_plans(single, method.solver).items():
            if plan.width > 1 or plan.by_gram:
                plans[replace(plan, is_single=True)] = seconds
    best = min(plans, key=plans.__getitem__)
    return replace(best, tries_range_finder=_may_decay_fast(problem, plans[best]))


def _may_decay_fast(problem: Problem, seconds: float) -> bool:
    """Tell whether the range finder applies, and its first block costs very little."""
    operator, selection = problem.operator, problem.selection
    is_plain = selection.has_fixed_count and not problem.known and problem.start is None
    if not (problem.method.solver == "auto" and selection.wants_largest and is_plain):
        return False
    most = range_finder.most_columns(problem)
    fits = 4 * most * operator.rows * operator.dtype.itemsize <= operator.limits.basis
    first = estimates.range_finder_seconds(problem, range_finder.FIRST_COLUMNS)
    is_cheap = operator.backend.has_entries and first < PROBE_SHARE * seconds
    # The values of a sparse matrix seldom decay fast.
    entries = operator.rows * operator.columns
    is_dense = operator.backend.gram_seconds > operator.costs.dense_entry * entries
    return is_cheap and is_dense and fits and most < operator.columns


def plan_after_draft(problem: Problem, plan: Plan, has_found: bool) -> Plan:
    """Return how to finish the triplets that a draft left short of the tolerance."""
    if plan.tries_range_finder and not has_found:
        return replace(plan, tries_range_finder=False)
    plans = _priced_plans(problem, problem.method.solver)
    is_single = plan.is_single
    others = [
        plan for plan in plans if not plan.by_gram and (plan.width > 1 or not is_single)
    ]
    if not others:
        return Plan("dense" if problem.method.solver == "dense" else "lanczos")
    return replace(min(others, key=plans.__getitem__), is_single=is_single)


def in_single(problem: Problem) -> Problem | None:
    """Return the problem in single precision, where that can answer it."""
    tolerance = problem.tolerance
    is_within_reach = tolerance.of_norm >= SINGLE_REACH or (
        not tolerance.of_norm and tolerance.precision > SINGLE_REACH**2
    )
    if problem.known or not (problem.selection.wants_largest and is_within_reach):
        return None
    if (operator := problem.operator.in_single()) is None:
        return None
    tolerance = replace(tolerance, precision=SINGLE_REACH)
    return replace(problem, operator=operator, tolerance=tolerance)


def _priced_plans(problem: Problem, solver: str) -> dict[Plan, float]:
    backend, plans = problem.operator.backend, {}
    if solver != "dense":
        plans[Plan("lanczos")] = estimates.lanczos_seconds(problem)
        widths: tuple[int, ...] = ()
        if backend.is_remote:
            widths = (
                int(min(problem.likely_count, problem.operator.columns))
                + EXTRA_COLUMNS,
            )
        elif backend.has_entries and problem.selection.wants_largest:
            widths = BLOCK_WIDTHS * (plans[Plan("lanczos")] > QUICK_SOLVE / 4)
        remaining = problem.operator.columns - len(problem.known)
        for width in widths:
            if block_lanczos.capacity(problem, remaining, width):
                seconds = estimates.lanczos_seconds(problem, width)
                plans[Plan("lanczos", width)] = 0.0 if backend.is_remote else seconds
    if solver != "lanczos":
        plans[Plan("dense")] = estimates.svd_seconds(problem)
        plans[Plan("dense", by_gram=True)] = estimates.gram_seconds(problem)
    extraction = estimates.extraction_seconds(problem)
    return {plan: seconds + extraction for plan, seconds in plans.items()}


def is_hopeless(problem: Problem, prospect: Prospect) -> bool:
    """Tell if a run is far longer than exact arithmetic needs, and far from done."""
    columns, steps = problem.operator.columns, prospect.steps
    if steps <= CROWDED_RUN * columns + FEW_STEPS or prospect.remaining <= steps:
        return False
    is_crowded = columns * prospect.crowding() > HOPELESS_CROWD
    return is_crowded or steps > HOPELESS_RUN * columns + FEW_STEPS


def cheaper_solver(
    problem: Problem,
    factorizer: Factorizer | None,
    prospect: Prospect,
    spent: float,
    is_checking: bool = False,
) -> str | None:
    """Return a better way to finish a run on products, which has ``spent`` seconds."""
    selection, per_step = problem.selection, prospect.seconds / prospect.steps
    # Many short runs, one for each copy of a value, count as one long run.
    spent = max(spent, prospect.seconds)
    usual = estimates.expected_steps(problem) * per_step
    if selection.wants_largest and spent < SLOW_RUN * usual:
        if selection.has_fixed_count:
            return None
        # The count was a guess, and LAPACK's cost does not depend on it.
        factorizer = None
    predicted = estimates.predicted_steps(problem, prospect) - prospect.steps
    remaining = min(max(predicted * per_step, spent), prospect.remaining * per_step)
    remaining += 0 if is_checking else CHECK_SHARE * (remaining + prospect.seconds)
    proven = max(
        spent / TRIAL_SHARE,
        min(spent / QUICK_TRIAL_SHARE, QUICK_SECONDS),
        # The longer the prediction, the further it can be wrong and still decide.
        2 * math.sqrt(spent * remaining),
    )
    patience = min(remaining, proven)
    costs = {
        "dense": min(estimates.svd_seconds(problem), estimates.gram_seconds(problem))
    }
    if factorizer is not None:
        forecast = factorizer.forecast(min(patience, costs["dense"]), selection.target)
        if forecast is not None:
            count, size = problem.likely_count, problem.operator.limits.slice_count
            slices = 1 + (2 * count // size if selection.is_interval else 0)
            solves = SOLVES * slices + SOLVES_EACH * count
            costs["shift-invert"] = (
                slices * forecast.factor_seconds + solves * forecast.solve_seconds
            )
    cheapest = min(costs, key=costs.__getitem__)
    return cheapest if costs[cheapest] < patience else None


def moved_shift(
    factorizer: Factorizer, prospect: Prospect, before: int
) -> float | None:
    """Return where to factorise next, if the wanted values are crowded and far away.

    That shows as a run that has cost a factorisation, and has converged no more than
    the ``before`` values of its last prospect.
    """
    if prospect.frontier is None or prospect.converged > before:
        return None
    _, point, residual = prospect.frontier
    if not NEARLY_CONVERGED < residual < LOCATED:
        return None
    forecast = factorizer.forecast(prospect.seconds)
    # The check will need a count there.
    if forecast is None or not factorizer.resolves(point):
        return None
    return point if forecast.factor_seconds <= prospect.seconds else None


def corrects_by_factor(
    problem: Problem, factorizer: Factorizer, first: Prospect
) -> bool:
    """Tell whether Jacobi-Davidson should solve its corrections by a factorisation."""
    method = problem.method
    if method.demands_factor or method.selects_minres or method.reference:
        return method.demands_factor
    steps = DAVIDSON_RATIO * estimates.predicted_steps(problem, first)
    by_minres = steps * problem.operator.step_seconds
    forecast = factorizer.forecast(by_minres, problem.selection.target)
    solves = DAVIDSON_SOLVES_EACH * problem.likely_count
    return forecast is not None and (
        forecast.factor_seconds + solves * forecast.solve_seconds < by_minres
    )


def filters_by_factor(
    problem: Problem, factorizer: Factorizer | None, columns: float, degree: int
) -> bool:
    """Tell whether inverse iteration on a block beats a polynomial of this degree."""
    if factorizer is None or problem.method.solver != "auto":
        return False
    by_products = degree * problem.operator.backend.block_seconds(math.ceil(columns))
    forecast = factorizer.forecast(by_products)
    return forecast is not None and (
        forecast.factor_seconds + SOLVES_EACH * columns * forecast.solve_seconds
        < by_products
    )


def search_seconds(
    problem: Problem, solver: str, solve: float | None, spent: float
) -> float:
    """Return what a search would cost, given a solve's cost if there are factors."""
    operator = problem.operator
    # Beside Jacobi-Davidson's own cost a quick count is as good as free.
    least = 2 * COUNT_RATIO * TRIVIAL_SECONDS * solver.endswith("jdsvd")
    if solve is not None:
        return max(
            SEARCH_SOLVES * (solve + operator.costs.step(operator.columns)), least
        )
    return (
        CHECK_SHARE * spent
        if solver == "lanczos"
        else max(spent / DAVIDSON_RATIO, least)
    )


def checks_by_counting(
    problem: Problem, factorizer: Factorizer, points: int, search: float
) -> bool:
    """Tell whether counts at so many points are cheaper than a search."""
    if problem.method.demands_factor and problem.method.inverse is None:
        return True
    each = search / COUNT_RATIO / max(points, 1)
    forecast = factorizer.forecast(each / 2)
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
