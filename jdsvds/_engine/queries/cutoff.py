"""The cut-off for zero, and the tolerance that it calls for."""

from dataclasses import replace

from ..problem import DOUBLE_FLOOR, Problem, Tolerance

# A zero above this share of the cut-off shows that the values have no gap there.
NEAR_CUTOFF = 0.1


def default_rcond(problem: Problem, eps: float) -> float:
    """Return SciPy's cut-off for entries of this precision, or what can be resolved."""
    return max(eps * problem.operator.rows, 2 * problem.floor)


def resolving(problem: Problem, rcond: float) -> Problem:
    """Return the problem with a tolerance that cannot move zeros across a cut-off."""
    operator, floor = problem.operator, problem.floor
    of_norm = min(problem.tolerance.of_norm or floor, floor, rcond / 2)
    least = operator.backend.headroom / 2 * operator.noise
    precision = min(problem.tolerance.precision, max(of_norm, DOUBLE_FLOOR))
    return replace(problem, tolerance=Tolerance(max(of_norm, least), 0.0, precision))


def in_all_digits(problem: Problem) -> Problem:
    """Return the problem for values that may lie right beside a cut-off."""
    return resolving(problem, 2 * DOUBLE_FLOOR)
