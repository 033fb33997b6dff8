"""Which Ritz pairs a Krylov method must converge, and which it offers to the check."""

import math
from dataclasses import replace

import numpy as np

from ..linalg.arrays import Array
from ..problem import Selection
from ..transforms.base import Transform

# Pairs beyond the wanted ones that are offered to the check.
GUARD_COUNT = 16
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
    values = values[~np.isnan(values)]
    places = np.arange(len(values))
    if repeats is not None and (repeats > 1).any():
        places = np.repeat(
            places, np.clip(repeats // 2, 1, selection.count).astype(int)
        )
    everything = np.r_[locked, values[places]]
    if not selection.wants_largest:
        # A blurred window reaches beyond an interval, and must be emptied too.
        selection = replace(selection, radius=math.inf)
    chosen = selection.choose(everything)
    count = len(np.unique(places[chosen[chosen >= len(locked)] - len(locked)]))
    # Ritz values rise, so the first below a cut-off may yet pass it.
    is_open = not (selection.has_fixed_count or selection.is_filled(everything))
    return max(count + (is_open and selection.wants_largest), 1)


def is_useful_guard(
    transform: Transform, eigenvalue: float, residual: float, last: float
) -> bool:
    """Tell if a pair may prove fit to deflate, beyond the last wanted eigenvalue."""
    margin = transform.problem.tie_margin(transform.estimate(last, 0.0)[0])
    return residual**2 < transform.slack(last, margin) * abs(eigenvalue - last)
