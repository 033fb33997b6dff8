"""The largest value, the smallest, and their ratio."""

import math
from dataclasses import replace

from ..call import Call
from ..driver.solve import solve
from ..events import Steps
from ..linalg.arrays import EPS
from ..problem import Problem, Selection, Triplets
from .cutoff import resolving

# A condition number is sought to this relative accuracy at least.
CONDITION_DIGITS = 1e-3


def extreme(problem: Problem, call: Call, target: float) -> Steps[Triplets]:
    """Return the largest triplet (target infinity) or the smallest (zero)."""
    settings = replace(problem.settings, check=True)
    if math.isinf(target) and settings.inverse is not None:
        settings = replace(settings, inverse=None, solver="auto")
    one = replace(problem, selection=Selection(target, 1), settings=settings)
    return (yield from solve(one, call)).triplets


def condition_number(problem: Problem, call: Call) -> Steps[float]:
    """Return the ratio of the extreme values; infinite if the smaller may be zero."""
    largest = float((yield from extreme(problem, call, math.inf)).s[0])
    least = yield from extreme(problem, call, 0.0)
    finest = resolving(problem, EPS)
    is_zero = least.s[0] <= finest.limit()
    if not is_zero and problem.limit() > CONDITION_DIGITS * least.s[0]:
        least = yield from extreme(replace(finest, start=least.v), call, 0.0)
    smallest = float(least.s[0])
    return (
        math.inf
        if smallest <= max(finest.limit(), least.residuals[0])
        else largest / smallest
    )
