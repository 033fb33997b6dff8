"""Powers of two that bring a matrix into the range where squaring is safe."""

import math
from typing import Any

import numpy as np

from ..linalg.arrays import Array, in_double, is_single

# Entries within this many powers of two of 1 can be squared twice and inverted
# without overflow, so such a matrix needs no scaled copy.
SAFE_EXPONENT = 40
SAFE_SINGLE_EXPONENT = 10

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


def checksum(entries: Array) -> Array:
    """Return the entries' bits added up, as one unsigned integer in an array.

    A change to any entry shows in it. That of several checksums is that of the whole.
    """
    flat = entries.ravel(order="K")
    if flat.real.itemsize > np.dtype(float).itemsize:
        # Extended precision is padded with bytes that have no meaning.
        flat = flat.astype(in_double(flat.dtype))
    words = flat.view(f"u{flat.real.itemsize}")
    return np.add.reduce(words, dtype=words.dtype, keepdims=True)


def fingerprint(entries: Array) -> bytes:
    return checksum(entries).tobytes()
