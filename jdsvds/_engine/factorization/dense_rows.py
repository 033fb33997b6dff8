"""Scaling that keeps SuperLU from taking a dense row for a pivot before it must.

One that came early would fill every later row.
"""

from typing import Any

import numpy as np

from ..linalg.arrays import Array
from ..operators.compressed import with_data
from .factors import Factors
from .fill import hubs

# Dense rows become smaller than the usual by so many powers of two. That costs up to
# half the digits, which a step of refinement restores.
SHRINKING = 24


def shrunk(matrix: Any) -> tuple[Any, Array] | None:
    """Scale a Hermitian CSR matrix's dense columns, which SuperLU sees as rows."""
    if not (is_dense := hubs(matrix)).any():
        return None
    sums = with_data(matrix, abs(matrix.data)) @ np.ones(len(is_dense))
    exponents = np.frexp(np.median(sums))[1] - np.frexp(sums)[1]
    scales = np.ldexp(1.0, (np.minimum(exponents, 0) - SHRINKING) * is_dense)
    return with_data(matrix, matrix.data * scales[matrix.indices]), scales


class Rescaled(Factors):
    """The factors of ``matrix * scales``, as those of the Hermitian matrix."""

    def __init__(self, inner: Factors, matrix: Any, scales: Array) -> None:
        self._inner, self.matrix, self._scales = inner, matrix, scales

    def solve(self, b: Array) -> Array:
        return np.asarray(self._inner.solve(b).T * self._scales).T
