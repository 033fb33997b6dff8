"""Which Ritz pairs a Krylov method must converge, and which it offers to the check."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..linalg.arrays import Array
from ..problem import ROUNDINGS, Problem, Selection
from ..states import Guards
from ..transforms.base import Transform

# Pairs beyond the wanted ones that are offered to the check.
GUARD_COUNT = 16
# So many searches side by side need about this many times fewer steps than one.
SEARCH_COLUMNS = 12
SEARCH_GAIN = 3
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
        # A blurred window reaches beyond an interval, and must be emptied too.
        selection = replace(selection, radius=math.inf)
    chosen = selection.choose(everything)
    count = len(np.unique(places[chosen[chosen >= len(locked)] - len(locked)]))
    # Ritz values rise, so the first below a cut-off may yet pass it.
    is_open = not (selection.has_fixed_count or selection.is_filled(everything))
    return max(count + (is_open and selection.wants_largest), 1)


def leeway(transform: Transform, eigenvalue: float, top: float) -> float:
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


def search_columns(transform: Transform) -> int:
    """Return how many random vectors the check should search from at once."""
    operator, backend = transform.problem.operator, transform.problem.operator.backend
    in_blocks = (
        not transform.magnifies
        and (backend.has_entries or backend.is_remote)
        and backend.gram_seconds
        > SEARCH_COLUMNS * operator.costs.step(operator.columns)
        and backend.block_seconds(SEARCH_COLUMNS) < SEARCH_GAIN * backend.gram_seconds
    )
    return SEARCH_COLUMNS if in_blocks else 1


def guard_test(transform: Transform, last: float) -> Callable[[float, float], bool]:
    """Return a test, of an eigenvalue beyond the last wanted one and its residual, that
    tells whether the pair may prove fit to deflate.
    """
    slack = transform.slack(last, transform.problem.tie_margin(transform.value(last)))
    return lambda eigenvalue, residual: residual**2 < slack * abs(eigenvalue - last)


def as_guards(
    transform: Transform,
    scale: float,
    eigenvalues: Array,
    residuals: Array,
    vectors: Array,
    steps: int,
) -> Guards:
    """Return pairs from a run of this scale, with residuals that allow for rounding.

    Nothing measures them afresh, and one that is trusted too far can hide a value.
    """
    hidden = [transform.hidden_residual(x, scale) for x in eigenvalues.tolist()]
    return Guards(eigenvalues, residuals + hidden, vectors, steps)


def is_decided(problem: Problem, squares: Array) -> bool:
    """Tell if squaring cannot have changed which values are wanted, beyond ties.

    The squares must be all that there are, as far as one beyond the wanted ones.
    """
    operator, selection = problem.operator, problem.selection
    blur = ROUNDINGS * operator.noise * operator.norm**2
    low, values, high = (np.sqrt(np.maximum(squares + x, 0)) for x in (-blur, 0, blur))
    chosen, radius = selection.choose(values), selection.settled_radius(values)
    if selection.is_filled(values):
        radius = max(selection.distance(x[chosen]).max() for x in (low, high))
    nearest = selection.distance(np.clip(selection.target, low, high))
    margin = problem.tie_margin(float(values[chosen[-1]]) if chosen.size else 0.0)
    return bool((np.delete(nearest, chosen) >= radius - margin).all())
