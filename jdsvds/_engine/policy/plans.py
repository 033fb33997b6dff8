"""The solvers, what each should cost, and which one a run begins with."""

import math
from dataclasses import dataclass, replace

from ..factorization.factorizer import Factorizer
from ..problem import DAVIDSON_NAMES, Problem
from ..solvers import block_lanczos, range_finder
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


@dataclass(frozen=True, eq=False)
class Solver:
    """A solver, and how the driver is to treat it. Several may share a public name."""

    name: str
    # Whether it computes the whole spectrum, and so needs no norm and no start.
    is_direct: bool = False

    @property
    def is_davidson(self) -> bool:
        """Whether it is Jacobi-Davidson, which goes on with factors or without them."""
        return self.name in DAVIDSON_NAMES

    @property
    def takes_factors(self) -> bool:
        return self.is_davidson or self is SHIFT_INVERT


HJDSVD = Solver("hjdsvd")
RHJDSVD = Solver("rhjdsvd")
LANCZOS = Solver("lanczos")
BLOCK_LANCZOS = Solver("lanczos")
RANGE_FINDER = Solver("lanczos")
SHIFT_INVERT = Solver("shift-invert")
SVD = Solver("dense", is_direct=True)
GRAM = Solver("dense", is_direct=True)

# The solver that a caller's name stands for, unless `offers` has others of that name.
NAMED = {x.name: x for x in (HJDSVD, RHJDSVD, LANCZOS, SHIFT_INVERT, SVD)}


@dataclass(frozen=True)
class Plan:
    """A solver, and how it is to run."""

    solver: Solver
    width: int = 1
    is_single: bool = False
    # The plan that follows if this one finds nothing at all.
    fallback: "Plan | None" = None


def offers(problem: Problem) -> dict[Plan, float]:
    """Return the plans that need no factorisation, each with its cost."""
    operator, backend = problem.operator, problem.operator.backend
    by_lanczos = estimates.lanczos_seconds(problem)
    costs = {Plan(LANCZOS): by_lanczos}
    widths: tuple[int, ...] = ()
    if backend.is_remote:
        wanted = min(problem.likely_count, operator.columns)
        widths = (int(wanted) + EXTRA_COLUMNS,)
    elif backend.has_entries and problem.selection.wants_largest:
        widths = BLOCK_WIDTHS * (by_lanczos > QUICK_SOLVE / 4)
    remaining = operator.columns - len(problem.known)
    for width in widths:
        if block_lanczos.capacity(problem, remaining, width):
            seconds = estimates.block_seconds(problem, width)
            costs[Plan(BLOCK_LANCZOS, width)] = 0.0 if backend.is_remote else seconds
    costs[Plan(SVD)] = estimates.svd_seconds(problem)
    extraction, named = estimates.extraction_seconds(problem), problem.method.solver
    # Pricing the Gram matrix reads the pattern, in vain if LAPACK alone takes longer.
    if named != "auto" or operator.costs.eigh(operator.columns) < by_lanczos:
        costs[Plan(GRAM)] = estimates.gram_seconds(problem)
    return {
        plan: seconds + extraction
        for plan, seconds in costs.items()
        if named in ("auto", plan.solver.name)
    }


def first(problem: Problem, factorizer: Factorizer | None) -> Plan:
    """Return the plan that the options call for, or else the cheapest."""
    method = problem.method
    if method.solver == "auto":
        if method.selects_davidson:
            return Plan(RHJDSVD)
        if method.demands_factor or _repeats_a_factorization(problem, factorizer):
            return Plan(SHIFT_INVERT)
        # Pricing every plan would add a twentieth to a solve this quick.
        others = min(estimates.least_other_seconds(problem), QUICK_SOLVE / 2)
        is_local = not problem.operator.backend.is_remote
        if is_local and estimates.plain_seconds(problem) < others:
            return Plan(LANCZOS)
    if not (costs := offers(problem)):
        return Plan(NAMED[method.solver])
    if min(costs.values()) <= QUICK_SOLVE:
        return _cheapest(costs)
    if (single := in_single(problem)) is not None:
        # An answer that is rounded to single precision must be measured once more.
        measuring = estimates.extraction_seconds(problem)
        costs = {plan: seconds + measuring for plan, seconds in costs.items()}
        for plan, seconds in offers(single).items():
            if plan.solver in (BLOCK_LANCZOS, GRAM):
                costs[replace(plan, is_single=True)] = seconds
    best = _cheapest(costs)
    if _may_decay_fast(problem, costs[best]):
        return Plan(RANGE_FINDER, is_single=best.is_single, fallback=best)
    return best


def after_draft(problem: Problem, plan: Plan, has_found: bool) -> Plan:
    """Return how to finish the triplets that a draft left short of the tolerance."""
    if plan.fallback is not None and not has_found:
        return plan.fallback
    costs = {
        other: seconds
        for other, seconds in offers(problem).items()
        if other.solver is BLOCK_LANCZOS
        or (other.solver is not GRAM and not plan.is_single)
    }
    if not costs:
        return Plan(NAMED.get(problem.method.solver, LANCZOS))
    return replace(_cheapest(costs), is_single=plan.is_single)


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
    single = replace(problem, operator=operator, tolerance=tolerance)
    return single if single.floor <= SINGLE_REACH else None


def loosest(problem: Problem) -> Problem:
    """Return the problem in the lowest precision that its largest values may get."""
    largest = replace(problem.selection, target=math.inf)
    return in_single(replace(problem, selection=largest)) or problem


def _cheapest(costs: dict[Plan, float]) -> Plan:
    return min(costs, key=costs.__getitem__)


def _repeats_a_factorization(problem: Problem, factorizer: Factorizer | None) -> bool:
    """Tell whether a warm start came from one, so that a trial run would be wasted."""
    selection = problem.selection
    return (
        problem.method.earlier_solver == SHIFT_INVERT.name
        and factorizer is not None
        and not selection.wants_largest
        and factorizer.forecast(math.inf, selection.target) is not None
    )


def _may_decay_fast(problem: Problem, seconds: float) -> bool:
    """Tell whether the range finder applies, and its first block costs very little."""
    operator, selection = problem.operator, problem.selection
    is_plain = not (selection.is_interval or problem.known) and problem.start is None
    if not (problem.method.solver == "auto" and selection.wants_largest and is_plain):
        return False
    least_count = selection.count if selection.has_fixed_count else 1
    fits = range_finder.has_room(problem, range_finder.most_columns(least_count))
    first = estimates.range_finder_seconds(problem, range_finder.FIRST_COLUMNS)
    is_cheap = operator.backend.has_entries and first < PROBE_SHARE * seconds
    # The values of a sparse matrix seldom decay fast.
    entries = operator.rows * operator.columns
    is_dense = operator.backend.gram_seconds > operator.costs.dense_entry * entries
    return is_cheap and is_dense and fits
