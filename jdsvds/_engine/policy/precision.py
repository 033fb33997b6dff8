"""Which problems single precision can answer."""

import math
from dataclasses import replace

from ..problem import Problem

# What single precision can reach, as a share of the norm, in a whole solve.
SINGLE_REACH = 2.5e-6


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
