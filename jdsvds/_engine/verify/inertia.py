"""Counts by inertia, which clear whole ranges without a search.

See Grimes, Lewis and Simon, SIAM J. Matrix Anal. Appl. 15, 1994.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..factorization.factorizer import Factorizer
from ..factorization.shifted import Count
from ..linalg.arrays import Array
from ..problem import Problem
from .window import Range

# A count is taken this far beyond the last wanted value, so that it lies in a gap: at
# most these shares of the norm and of the values' spacing.
NORM_OVERHANG = 1e-7
SPACING_OVERHANG = 1 / 32
# It must lie this many times its error, or the tolerance, from that value.
CLEARANCE = 4


def points_beyond(problem: Problem, values: Array) -> tuple[list[float], float]:
    """Return where to count beyond the ends that these values set, and how far."""
    selection, norm = problem.selection, problem.operator.norm
    radius, chosen = selection.settled_radius(values), values[selection.choose(values)]
    overhang = NORM_OVERHANG * norm
    last = float(chosen.max(initial=0.0))
    least = CLEARANCE * problem.limit(last)
    if len(chosen) > 1 and (spacing := float(np.ptp(chosen)) / len(chosen)) > least:
        overhang = min(overhang, SPACING_OVERHANG * spacing)
    overhang = max(overhang, least)
    ends = selection.ends(radius + overhang)
    return [end for end in ends if 0 < end < math.inf], overhang


def count_beyond(
    problem: Problem, factorizer: Factorizer, point: float, overhang: float
) -> Count:
    """Count at a point, or further out if the count's error would reach the values."""
    counted = factorizer.count(point)
    if overhang < CLEARANCE * counted.error < math.inf:
        step = CLEARANCE**2 * counted.error
        return factorizer.count(
            point + math.copysign(step, point - problem.selection.target)
        )
    return counted


def narrowed(
    problem: Problem, wanted: Range, counts: Sequence[Count], values: Array
) -> Range | None:
    """Trim a range by what counts show to hold only these values; None if that is all.

    Nothing is missing between two points that have as many values missing below them.
    """
    ends = Count(-math.inf, 0, 0.0), Count(math.inf, problem.operator.columns, 0.0)
    marks = [
        (count, count.below - int((values < count.point).sum()))
        for count in (*counts, *ends)
        if math.isinf(count.point)
        or (abs(values - count.point) > count.error + problem.limit(count.point)).all()
    ]
    cleared = [
        (first.point + first.error, second.point - second.error)
        for first, missing in marks
        for second, also_missing in marks
        if missing == also_missing and first.point < second.point
    ]
    return wanted.without(cleared)
