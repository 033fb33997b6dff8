"""Masked arrays, whose hidden entries ``numpy.asarray`` would silently expose."""

from typing import Any

import numpy as np

from .arrays import Array


def unmasked(values: Any) -> Array:
    """Return the values as a plain array, and refuse them if any is masked."""
    array = np.asanyarray(values)
    if isinstance(array, np.ma.MaskedArray) and np.ma.is_masked(array):
        raise ValueError(
            "A has masked entries, and singular values cannot honour a mask. "
            "Replace those entries, for example with A.filled(0)."
        )
    return np.asarray(array)
