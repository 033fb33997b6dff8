"""Checks of arguments. Where SciPy has an error for a mistake, its wording is kept."""

import math
import numbers
from typing import Any

import numpy as np

from .._engine.linalg.arrays import Array


def triplet_count(k: Any, most: int, rule: str) -> int:
    if int(k) != k or not 0 < k <= most:
        raise ValueError(
            f"`k` must be an integer satisfying `{rule}`. "
            f"Got {k!r}, and this matrix allows at most {most}."
        )
    return int(k)


def _real(value: Any) -> float | None:
    """Return a Python or NumPy real number as a float, and anything else as None."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return float(value) if is_real else None


def target(which: Any) -> float:
    """Return the point that the wanted values are nearest: infinity for the largest."""
    number = _real(which)
    if number is not None and 0 <= number < math.inf:
        return number
    if number is None and str(which).upper() in ("LM", "SM"):
        return math.inf if str(which).upper() == "LM" else 0.0
    raise ValueError(
        "`which` must be in {'LM', 'SM'}, or be a finite real number that is not "
        f"negative. Got {which!r}. For a range of values, there is `interval_svd`."
    )


def non_negative(value: Any, name: str) -> float:
    number = _real(value)
    if number is None or not 0 <= number < math.inf:
        raise ValueError(f"`{name}` must be a finite number >= 0. Got {value!r}.")
    return number


def seconds(value: Any, name: str) -> float:
    number = _real(value)
    if number is None or not number > 0:
        raise ValueError(
            f"`{name}` must be a positive number of seconds. Got {value!r}."
        )
    return number


def share(value: Any, name: str, may_be_zero: bool) -> float:
    number = _real(value)
    if number is None or not 0 <= number <= 1 or not (number or may_be_zero):
        allowed = "[0, 1]" if may_be_zero else "(0, 1]"
        raise ValueError(
            f"`{name}` is a share, and must lie in {allowed}. Got {value!r}."
        )
    return number


def positive_integer(value: Any, name: str) -> int:
    number = _real(value)
    if number is None or number < 1 or not number.is_integer():
        raise ValueError(f"`{name}` must be a positive integer. Got {value!r}.")
    return int(number)


def whole_number(value: Any, name: str) -> int:
    number = _real(value)
    if number is None or number < 0 or not number.is_integer():
        raise ValueError(f"`{name}` must be an integer >= 0. Got {value!r}.")
    return int(number)


def interval(low: Any, high: Any) -> tuple[float, float]:
    start, end = _real(low), _real(high)
    if start is None or end is None or not (0 <= start <= end and start < math.inf):
        raise ValueError(
            "`low` and `high` must be real numbers with 0 <= low <= high, and only "
            f"`high` may be infinite. Got {low!r} and {high!r}."
        )
    return start, end


def finite_columns(value: Any, rows: int, name: str) -> Array:
    """Return a vector, or columns of this length, as columns."""
    columns = np.asarray(value)
    if columns.dtype.kind not in "biufc":
        raise ValueError(f"`{name}` must hold numbers, not {columns.dtype}.")
    if columns.ndim not in (1, 2) or len(columns) != rows:
        raise ValueError(
            f"`{name}` must be a vector or columns of length min(A.shape) = {rows}, "
            f"but its shape is {columns.shape}."
        )
    if not np.isfinite(columns).all():
        raise ValueError(
            f"`{name}` contains NaN or infinity. Repair it or leave it out."
        )
    return columns[:, None] if columns.ndim == 1 else columns


def bin_edges(bins: Any) -> Array:
    edges = np.asarray(bins, float)
    if edges.ndim != 1 or len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise ValueError("`bins` must be a positive integer, or increasing edges.")
    return edges
