"""Which clusters of repeated or tiny values repay finding as a block."""

import math
from collections.abc import Sequence

import numpy as np

from ..attempts import Copies, Mixture
from ..linalg.arrays import Array
from ..problem import Problem

# Fewer copies than this are quicker one at a time.
FEWEST_COPIES = 8
# One of many simple values may have that weight in a start vector, but not this.
SURE_COPIES = 20


def worth_a_block(
    problem: Problem, seen: Sequence[Copies | Mixture], found: Array, was_missed: bool
) -> Copies | None:
    """Return the first value with many wanted copies; the check may have met one."""
    if not (seen and found.size and problem.operator.norm):
        return None
    least = FEWEST_COPIES if was_missed else SURE_COPIES
    for copies in _merged(problem, seen, found):
        is_many = copies.expected >= least
        if is_many and wanted_copies(problem, found, copies.value) >= FEWEST_COPIES:
            return copies
    return None


def wanted_copies(problem: Problem, found: Array, value: float) -> int:
    """Return how many more copies of a found value would be part of the answer."""
    columns, selection = problem.operator.columns, problem.selection
    if selection.is_interval:
        # A slice of an interval may grow to hold a whole cluster.
        problem = problem.with_count(columns)
    remaining = columns - len(problem.known) - len(found)
    return problem.places_for(found, value, remaining)


def nearest(values: Array, value: float) -> float:
    return float(values[np.argmin(abs(values - value))]) if values.size else math.inf


def _merged(
    problem: Problem, seen: Sequence[Copies | Mixture], found: Array
) -> list[Copies]:
    """Add up the copies of estimates that rounding has split, as found values show."""
    totals: dict[float, float] = {}
    for copies in (x for x in seen if isinstance(x, Copies)):
        value = nearest(found, copies.value)
        same = [x for x in totals if abs(x - value) <= problem.limit(value)]
        key = same[0] if same else value
        totals[key] = totals.get(key, 0) + copies.expected
    return [Copies(value, total, seen[0].steps) for value, total in totals.items()]
