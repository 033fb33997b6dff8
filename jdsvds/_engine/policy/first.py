"""The method that a run begins with."""

import math

from ..factorization.factorizer import Factorizer
from ..problem import Problem
from . import estimates, sizes
from .methods import NAMED, Method, Solver, Task
from .precision import in_single

# The block widths that are tried, and what a remote one has beyond the wanted columns.
BLOCK_WIDTHS = (8, 16, 32)
EXTRA_COLUMNS = 8
# Below this cost a solve is quick anyway, and keeps the accuracy of double precision.
QUICK_SOLVE = 0.02
# The share of a solve that may go into finding out whether the values decay fast.
PROBE_SHARE = 0.03
# The names that stand for several methods, of which the cheapest begins.
PRICED_NAMES = ("auto", "lanczos", "dense")
# The solvers that can work in single precision.
SINGLE_SOLVERS = (Solver.BLOCK_LANCZOS, Solver.GRAM)


def first_method(problem: Problem, factorizer: Factorizer | None) -> Method:
    """Return the method that the settings call for, or else the cheapest."""
    settings = problem.settings
    if settings.solver not in PRICED_NAMES:
        return Method(NAMED[settings.solver], Task.START)
    if settings.selects_davidson:
        is_plain = settings.inner_tol is None and not settings.reference
        return Method(Solver.DAVIDSON if is_plain else Solver.RHJDSVD, Task.START)
    if settings.solver == "auto" and (
        settings.demands_factor or _had_factors(problem, factorizer)
    ):
        return Method(Solver.SHIFT_INVERT, Task.START)
    is_next_slice = problem.selection.is_interval and problem.start is None
    if is_next_slice and settings.earlier_solver == Solver.FILTER.value:
        return Method(Solver.FILTER, Task.START)
    return _cheapest(problem).to(Task.START)


def offers(problem: Problem) -> dict[Method, float]:
    """Return the allowed methods that need no factors, each with its cost."""
    operator, backend = problem.operator, problem.operator.backend
    named = problem.settings.solver
    if named not in PRICED_NAMES:
        return {}
    by_lanczos = estimates.lanczos_seconds(problem)
    costs = {Method(Solver.LANCZOS): by_lanczos}
    widths: tuple[int, ...] = ()
    if backend.is_remote:
        wanted = min(problem.likely_count, operator.columns)
        widths = (int(wanted) + EXTRA_COLUMNS,)
    elif backend.has_blocks and problem.selection.wants_largest:
        # A guess at the count is too weak a reason to multiply an operator's products.
        is_sure = backend.has_entries or problem.selection.has_fixed_count
        widths = BLOCK_WIDTHS * (is_sure and by_lanczos > QUICK_SOLVE / 4)
    for width in widths:
        if sizes.block_basis(problem, operator.columns - len(problem.known), width):
            seconds = (
                0 if backend.is_remote else estimates.block_seconds(problem, width)
            )
            costs[Method(Solver.BLOCK_LANCZOS, width=width)] = seconds
    costs[Method(Solver.SVD)] = estimates.svd_seconds(problem)
    # Pricing the Gram matrix reads the pattern, in vain if LAPACK alone takes longer.
    reducing = 0 if backend.reduction else operator.costs.reduction(operator.columns)
    if named != "auto" or reducing < by_lanczos:
        costs[Method(Solver.GRAM)] = estimates.gram_seconds(problem)
    extraction = estimates.extraction_seconds(problem)
    return {
        method: seconds + extraction
        for method, seconds in costs.items()
        if named in ("auto", method.solver.public_name)
    }


def _cheapest(problem: Problem) -> Method:
    costs = offers(problem)
    if min(costs.values()) <= QUICK_SOLVE:
        return min(costs, key=costs.__getitem__)
    if (single := in_single(problem)) is not None:
        # An answer that is rounded to single precision must be measured once more.
        measuring = estimates.extraction_seconds(problem)
        costs = {method: seconds + measuring for method, seconds in costs.items()}
        for method, seconds in offers(single).items():
            if method.solver in SINGLE_SOLVERS:
                costs[method._replace(is_single=True)] = seconds
    best = min(costs, key=costs.__getitem__)
    if _may_decay_fast(problem, costs[best]):
        return Method(Solver.RANGE_FINDER, is_single=best.is_single)
    return best


def _had_factors(problem: Problem, factorizer: Factorizer | None) -> bool:
    """Tell whether a warm start came from them, so that a trial run would be wasted."""
    return (
        problem.settings.earlier_solver == Solver.SHIFT_INVERT.value
        and factorizer is not None
        and not problem.selection.wants_largest
        and factorizer.forecast(math.inf, problem.selection.target) is not None
    )


def _may_decay_fast(problem: Problem, seconds: float) -> bool:
    """Tell whether the range finder applies, and its first block costs very little."""
    operator, selection = problem.operator, problem.selection
    is_plain = not (selection.is_interval or problem.known) and problem.start is None
    if not (problem.settings.solver == "auto" and selection.wants_largest and is_plain):
        return False
    least_count = selection.count if selection.has_fixed_count else 1
    fits = sizes.range_fits(problem, sizes.most_range_columns(least_count))
    first = estimates.range_finder_seconds(problem, sizes.FIRST_RANGE_COLUMNS)
    is_cheap = operator.backend.has_entries and first < PROBE_SHARE * seconds
    # The values of a sparse matrix seldom decay fast.
    entries = operator.rows * operator.columns
    is_dense = operator.backend.gram_seconds > operator.costs.dense_entry * entries
    return is_cheap and is_dense and fits
