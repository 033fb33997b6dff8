"""When and how a cluster of repeated or tiny values is fetched as a block."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..kernels.correction import most_steps
from ..linalg.arrays import Array
from ..policy import choices
from ..problem import ROUNDINGS, Problem, Selection, Triplets
from ..solvers import subspace_iteration
from ..states import Progress, State, Steps, Vectors
from ..transforms.filters import Filter, InverseFilter
from .context import Context
from .locking import locked
from .route import Route

# Fewer copies than this are quicker one at a time.
FEWEST_COPIES = 8
# One of many simple values may have that weight in a start vector, but not this.
SURE_COPIES = 20
# A Chebyshev polynomial cannot skip outlying values as Lanczos does. Past so many times
# a run's length, Golub-Kahan is quicker for tiny values, and more runs for copies.
LONGEST_DEGREE = 8
LONGEST_FOR_COPIES = 3
# A shift within this share of a squared value is as good as one beside it.
NEAR_SHIFT = 1e-5


class Cluster(NamedTuple):
    """Where a cluster lies, how many of its values are wanted, and how many it has."""

    value: float
    wanted: int
    expected: float
    # The length of the Lanczos run that met it.
    run: int | None


def places_for(
    problem: Problem, selection: Selection, values: Array, value: float | None
) -> int:
    """Return how many more copies of a value would be wanted, or of any value."""
    remaining = problem.operator.columns - len(problem.known) - len(values)
    if value is None:
        return min(max(selection.missing(values), 1), remaining)
    problem = replace(problem, selection=selection)
    return problem.places_for(values, _nearest(values, value), remaining)


def merged(
    problem: Problem, values: Array, repeated: Sequence[tuple[float, float]]
) -> list[tuple[float, float]]:
    """Add up the copies of estimates that rounding has split, as found values show."""
    totals: dict[float, float] = {}
    for estimate, copies in repeated if values.size else ():
        value = _nearest(values, estimate)
        same = [x for x in totals if abs(x - value) <= problem.limit(value)]
        key = same[0] if same else value
        totals[key] = totals.get(key, 0) + copies
    return list(totals.items())


def is_worth_a_block(cluster: Cluster, was_missed: bool) -> bool:
    """Tell whether a value has many copies to fetch; the check may have met one."""
    least = FEWEST_COPIES if was_missed else SURE_COPIES
    return cluster.wanted >= FEWEST_COPIES and cluster.expected >= least


def blurred(
    route: Route,
    problem: Problem,
    context: Context,
    values: Array,
    value: float,
    run: int | None,
) -> Cluster | None:
    """Return the cluster that a route blurs at a value, if a block should fetch it."""
    operator, factorizer = problem.operator, context.factorizer
    if route.factors is not None:
        # A far shift can check nothing among tiny values until all are deflated.
        is_far = route.factors.shift > 4 * value * value
        if not (factorizer and is_far) or factorizer.resolves(value):
            return None
        count = factorizer.count(factorizer.above_zeros).below
        if not choices.deflates_tiny_values(problem, route.factors, count):
            return None
        return Cluster(value, operator.columns, count, run)
    if route.is_unsquared or operator.columns <= operator.limits.short_vector:
        return None
    wanted = places_for(problem, problem.selection, values, None)
    return Cluster(value, wanted, wanted, run)


def solve(
    route: Route,
    problem: Problem,
    context: Context,
    found: Triplets,
    cluster: Cluster,
) -> Steps[tuple[Vectors, Route]]:
    """Return vectors of a cluster, and the route that can refine them.

    There are none if a polynomial would be far longer than the Lanczos run was.
    """
    value, wanted, expected, run = cluster
    problem.require_room(min(wanted, expected / 2))
    operator, deflated, rng = problem.operator, locked(problem, found), context.rng
    blur = ROUNDINGS * operator.noise * operator.norm**2
    is_resolved = value * value > ROUNDINGS * blur
    nearest = _nearest(found.s, value)
    is_found = abs(
        nearest * nearest - value * value
    ) <= blur + 2 * value * problem.limit(value)
    value = (nearest if is_found else value) if is_resolved else 0.0
    # A mixture that is not yet a triplet may hide values that differ.
    are_copies = is_resolved and is_found
    factors, factorizer = route.factors, context.factorizer
    filter_: Filter
    if factors is None:
        filter_, expected = yield from subspace_iteration.chebyshev_filter(
            problem, deflated, rng, value, expected if are_copies else None
        )
        longest = LONGEST_FOR_COPIES if are_copies else LONGEST_DEGREE
        columns = min(expected, wanted) if are_copies else expected
        if route.is_past_factors or not choices.filters_by_factor(
            problem, factorizer, value, columns, filter_.degree
        ):
            factorizer = None
            if filter_.degree > longest * (run or most_steps(operator.columns)):
                return Vectors(right=found.v[:, :0]), route
    elif abs(factors.shift - value * value) <= max(
        NEAR_SHIFT * value * value, ROUNDINGS**2 * blur
    ):
        factorizer = None
    if factorizer is not None:
        yield State(progress=Progress(value, operator.norm, phase="factorising"))
        # The inverse of A itself is the cheapest, but would favour some tiny values.
        may_invert = factors is None
        factors = factorizer.near(value, problem.aim(value), may_invert) or factors
    if factors is not None:
        filter_ = InverseFilter(operator, deflated, value * value, factors)
    vectors = yield from subspace_iteration.solve(
        problem, deflated, rng, filter_, wanted, expected, are_copies
    )
    if factors is not None:
        route = Route(plan=route.with_factors_at(None).plan, factors=factors)
    return vectors, route


def _nearest(values: Array, value: float) -> float:
    return float(values[np.argmin(abs(values - value))]) if values.size else math.inf
