"""The task CLUSTER: a cluster of repeated or tiny values, by subspace iteration."""

from ..attempts import Attempt, Copies, Mixture, Status, Vectors
from ..call import Call
from ..events import Progress, Steps
from ..kernels.correction import most_steps
from ..linalg.arrays import Array
from ..policy import choices, clusters, sizes
from ..policy.methods import Setup, Solver
from ..problem import ROUNDINGS, Problem, Triplets
from ..solvers import subspace_iteration
from ..transforms.filters import Filter, InverseFilter

# A Chebyshev polynomial cannot skip outlying values as Lanczos does. Past so many times
# a run's length, Golub-Kahan is quicker for tiny values, and more runs for copies.
LONGEST_DEGREE = 8
LONGEST_FOR_COPIES = 3
# A shift within this share of a squared value is as good as one beside it.
NEAR_SHIFT = 1e-5


def solve(
    setup: Setup, problem: Problem, call: Call, found: Triplets, may_factorize: bool
) -> Steps[Attempt]:
    """Return the vectors of the method's cluster, by polynomial or inverse iteration.

    There are none if a polynomial would be far longer than the Lanczos run was.
    """
    cluster = setup.method.cluster
    assert cluster is not None
    if (size := _size(setup, problem, call, found.s, cluster)) is None:
        return Attempt(Status.UNAVAILABLE)
    (wanted, expected), value = size, cluster.value
    problem.require_room(min(wanted, expected / 2))
    operator, locked, rng = problem.operator, problem.locked(found), call.rng
    error = problem.square_error
    is_resolved = value * value > ROUNDINGS * error
    nearest = clusters.nearest(found.s, value)
    distance = abs(nearest * nearest - value * value)
    is_found = distance <= error + 2 * value * problem.limit(value)
    value = (nearest if is_found else value) if is_resolved else 0.0
    # A mixture that is not yet a triplet may hide values that differ.
    are_copies = is_resolved and is_found
    factors, factorizer = setup.factors, call.factorizer if may_factorize else None
    filter_: Filter
    if factors is None:
        filter_, expected = yield from subspace_iteration.chebyshev_filter(
            problem, locked, rng, value, expected if are_copies else None
        )
        longest = LONGEST_FOR_COPIES if are_copies else LONGEST_DEGREE
        columns = min(expected, wanted) if are_copies else expected
        if not choices.filters_by_factor(
            problem, factorizer, value, columns, filter_.degree
        ):
            factorizer = None
            if filter_.degree > longest * (
                cluster.steps or most_steps(operator.columns)
            ):
                return Attempt(Status.CONVERGED, Vectors(found.v[:, :0]))
    elif abs(factors.shift - value * value) <= max(
        NEAR_SHIFT * value * value, ROUNDINGS**2 * error
    ):
        factorizer = None
    if factorizer is not None:
        yield Progress(value, operator.norm, phase="factorising")
        # The inverse of A itself is the cheapest, but would favour some tiny values.
        may_invert = factors is None
        factors = factorizer.near(value, problem.aim(value), may_invert) or factors
    if factors is not None:
        filter_ = InverseFilter(operator, locked, value * value, factors)
    vectors = yield from subspace_iteration.solve(
        problem, locked, rng, filter_, wanted, expected, are_copies
    )
    return Attempt(Status.CONVERGED, vectors._replace(factors=factors))


def _size(
    setup: Setup, problem: Problem, call: Call, found: Array, cluster: Copies | Mixture
) -> tuple[int, float] | None:
    """Return how many of a cluster's values are wanted, and how many it likely has.

    It is None for a mixture that a block would not take apart, or not soon enough.
    """
    operator, factorizer, value = problem.operator, call.factorizer, cluster.value
    if isinstance(cluster, Copies):
        return clusters.wanted_copies(problem, found, value), cluster.expected
    if setup.factors is not None:
        # A far shift can check nothing among tiny values until all are deflated.
        is_far = setup.factors.shift > 4 * value * value
        if not (factorizer and is_far) or factorizer.resolves(value):
            return None
        count = factorizer.count(factorizer.above_zeros).below
        pays = choices.deflates_tiny_values(problem, setup.factors, count)
        return (operator.columns, count) if pays else None
    if setup.method.solver is Solver.GOLUB_KAHAN or sizes.is_short(operator):
        return None
    remaining = operator.columns - len(problem.known) - len(found)
    wanted = min(max(problem.selection.missing(found), 1), remaining)
    return wanted, wanted
