"""Which Ritz pairs a Krylov method must converge."""

import math
from dataclasses import replace

import numpy as np

from ..linalg.arrays import Array
from ..problem import ROUNDINGS, Problem, Selection
from ..transforms.base import Transform

# A Ritz value with a residual of this share of its distance will not cover that.
CLEAR_SHARE = 0.05

# A simple value's weight exceeds the bound below with a chance of about exp(-2 x).
WEIGHT_EXPONENT = 3.8


def copies(weight: float, starts: int = 1) -> float:
    """Estimate a value's copies from its mean weight in some Gaussian start vectors.

    The weight is chi-squared, so it is 1 unless the tail bound of Laurent and Massart
    (Ann. Statist. 28, 2000) says otherwise.
    """
    share = WEIGHT_EXPONENT / starts
    return weight if weight > 1 + 2 * math.sqrt(share) + 2 * share else 1.0


def wanted_count(
    selection: Selection, locked: Array, values: Array, repeats: Array | None = None
) -> int:
    """Return how many of some values, nearest first, would join the locked ones.

    It is at least one. Half of each value's estimated copies are counted on.
    """
    has_copies = repeats is not None and max(repeats.tolist(), default=0) > 1
    if selection.has_fixed_count and not (locked.size or has_copies or selection.above):
        possible = len(values) - sum(map(math.isnan, values.tolist()))
        return max(min(possible, selection.count), 1)
    values = values[~np.isnan(values)]
    places = np.arange(len(values))
    if repeats is not None and has_copies:
        places = np.repeat(
            places, np.clip(repeats // 2, 1, selection.count).astype(int)
        )
    everything = np.concatenate([locked, values[places]])
    if not selection.wants_largest:
        # A window that rounding has widened reaches beyond its interval.
        selection = replace(selection, radius=math.inf)
    chosen = selection.choose(everything)
    count = len(np.unique(places[chosen[chosen >= len(locked)] - len(locked)]))
    # Ritz values rise, so the first below a cut-off may yet pass it.
    is_open = not (selection.has_fixed_count or selection.is_filled(everything))
    return max(count + (is_open and selection.wants_largest), 1)


def threshold_residual(transform: Transform, eigenvalue: float, top: float) -> float:
    """Return the residual at which a Ritz value is clearly below a threshold.

    The first value that is not wanted needs no more, if the run has a larger one that
    is. It may lie in a crowd, and the check will examine the threshold anyway.
    """
    selection = transform.problem.selection
    if selection.has_fixed_count or not selection.wants_largest or transform.magnifies:
        return 0.0
    bar = max(-selection.radius, selection.cutoff * transform.problem.operator.norm, 0)
    distance = transform.eigenvalue(bar) - eigenvalue
    is_clear = distance > ROUNDINGS * transform.error_bound(bar)
    return CLEAR_SHARE * distance if is_clear and top > eigenvalue + distance else 0.0


def is_decided(problem: Problem, squares: Array) -> bool:
    """Tell if squaring cannot have changed which values are wanted, beyond ties.

    The squares must be all that there are, as far as one beyond the wanted ones.
    """
    selection = problem.selection
    error = problem.square_error
    low, values, high = (
        np.sqrt(np.maximum(squares + x, 0)) for x in (-error, 0, error)
    )
    chosen, radius = selection.choose(values), selection.settled_radius(values)
    if selection.is_filled(values):
        radius = max(selection.distance(x[chosen]).max() for x in (low, high))
    nearest = selection.distance(np.clip(selection.target, low, high))
    margin = problem.tie_margin(float(values[chosen[-1]]) if chosen.size else 0.0)
    return bool((np.delete(nearest, chosen) >= radius - margin).all())
