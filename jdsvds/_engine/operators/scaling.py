"""Powers of two that bring a matrix into the range where squaring is safe."""

import math
from typing import Any

import numpy as np

from ..linalg.arrays import Array, in_double, is_single

# Entries within this many powers of two of 1 can be squared twice and inverted
# without overflow, so such a matrix needs no scaled copy.
SAFE_EXPONENT = 40
SAFE_SINGLE_EXPONENT = 10
# This many entries tell most matrices apart.
SAMPLED_ENTRIES = 64

NOT_FINITE = (
    "A contains NaN or infinity. Replace those entries, "
    "for example with numpy.nan_to_num."
)


def largest_part(entries: Array) -> float:
    """Return the largest real or imaginary part in size; refuse NaN and infinity."""
    flat = entries.ravel(order="K")
    parts = flat.view(flat.real.dtype)
    largest = max(float(parts.max(initial=0)), -float(parts.min(initial=0)))
    if not math.isfinite(largest):
        raise ValueError(NOT_FINITE)
    return largest


def sum_of_squares(entries: Array) -> float:
    """Return the sum of the squared magnitudes, added up in double precision."""
    flat = entries.ravel(order="K").astype(in_double(entries.dtype), copy=False)
    return float(np.vdot(flat, flat).real)


def scale_for(largest: float, dtype: np.dtype[Any]) -> float:
    """Return the factor for entries up to this size, multiplied as ``dtype``."""
    exponent = math.frexp(largest)[1]
    if abs(exponent) <= (SAFE_SINGLE_EXPONENT if is_single(dtype) else SAFE_EXPONENT):
        return 1.0
    return math.ldexp(1.0, -max(exponent, np.finfo(dtype).minexp))


def fingerprint(entries: Array) -> bytes:
    flat = entries.ravel(order="K")
    return flat[:: max(len(flat) // SAMPLED_ENTRIES, 1)].tobytes()
