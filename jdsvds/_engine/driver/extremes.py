"""The largest value, the smallest, and their ratio."""

import math
from dataclasses import replace

from ..linalg.arrays import EPS
from ..problem import Problem, Selection, Triplets
from ..states import Steps
from .context import Context
from .cutoff import resolving
from .solve import solve

# A condition number is sought to this relative accuracy at least.
CONDITION_DIGITS = 1e-3


def extreme(problem: Problem, context: Context, target: float) -> Steps[Triplets]:
    """Return the largest triplet (target infinity) or the smallest (zero)."""
    method = replace(problem.method, check=True)
    if math.isinf(target) and method.inverse is not None:
        method = replace(method, inverse=None, solver="auto")
    one = replace(problem, selection=Selection(target, 1), method=method)
    return (yield from solve(one, context)).triplets


def condition_number(problem: Problem, context: Context) -> Steps[float]:
    """Return the ratio of the extreme values; infinite if the smaller may be zero."""
    largest = float((yield from extreme(problem, context, math.inf)).s[0])
    least = yield from extreme(problem, context, 0.0)
    finest = resolving(problem, EPS)
    is_zero = least.s[0] <= finest.limit()
    if not is_zero and problem.limit() > CONDITION_DIGITS * least.s[0]:
        least = yield from extreme(replace(finest, start=least.v), context, 0.0)
    smallest = float(least.s[0])
    return (
        math.inf
        if smallest <= max(finest.limit(), least.residuals[0])
        else largest / smallest
    )
