"""LAPACK's ``L D L^H`` of a Hermitian matrix whose sparse factors would fill up.

See Bunch and Kaufman, Math. Comp. 31, 1977.
"""

from typing import Any

import numpy as np
from scipy import linalg

from ..linalg.arrays import EPS, Array, routine
from .factors import Factors

# LAPACK's panel, which it narrows if it has less workspace.
PANEL_COLUMNS = 64


class DenseFactors(Factors):
    """The factors of a sparse Hermitian matrix; ``LinAlgError`` if it is singular.

    D has blocks of one row, and of two with an eigenvalue of either sign.
    """

    def __init__(self, matrix: Any) -> None:
        self.matrix, dtype, size = matrix, matrix.dtype, matrix.shape[0]
        factorize = routine("hetrf" if dtype.kind == "c" else "sytrf", dtype)
        # The transpose is the conjugate, and has the layout that LAPACK wants.
        packed, swaps, is_singular = factorize(
            matrix.toarray().T, lower=1, lwork=PANEL_COLUMNS * size, overwrite_a=1
        )
        if is_singular:
            raise np.linalg.LinAlgError("A pivot is zero.")
        unpack = routine("syconv", dtype)
        self._lower, below, _ = unpack(packed, swaps, lower=1, overwrite_a=1)
        self._pivots = self._lower.diagonal().real.copy()
        self._firsts = np.flatnonzero(swaps < 0)[::2]
        self._below, self._order = below[self._firsts], _order(swaps, self._firsts)
        self._by_vector, self._by_block = linalg.get_blas_funcs(
            ("trsv", "trsm"), dtype=dtype
        )

    def solve(self, b: Array) -> Array:
        y = self._triangular(b[self._order].conj(), is_adjoint=False)
        x = np.empty_like(y)
        x[self._order] = self._triangular(self._by_pivots(y.T).T, is_adjoint=True)
        return x.conj()

    def inertia(self) -> tuple[int, float]:
        firsts, sizes, pivots = self._firsts, abs(self._below), abs(self._pivots)
        alone = np.delete(self._pivots, np.r_[firsts, firsts + 1])
        lower = np.asfortranarray(abs(self._lower))
        (multiply,) = linalg.get_blas_funcs(("trmv",), (lower,))
        # These become the row sums of |L| |D| |L^H|.
        sums = multiply(lower, np.ones(len(pivots)), lower=1, trans=1, diag=1)
        weighted = pivots * sums
        weighted[firsts] += sizes * sums[firsts + 1]
        weighted[firsts + 1] += sizes * sums[firsts]
        sums = multiply(lower, weighted, lower=1, diag=1)
        return int((alone < 0).sum()) + len(firsts), EPS * float(sums.max())

    def _triangular(self, b: Array, is_adjoint: bool) -> Array:
        lower, transpose = self._lower, 2 * is_adjoint
        if b.ndim == 1:
            return np.asarray(
                self._by_vector(lower, b, lower=1, trans=transpose, diag=1)
            )
        return np.asarray(
            self._by_block(1.0, lower, b, lower=1, trans_a=transpose, diag=1)
        )

    def _by_pivots(self, rows: Array) -> Array:
        """Solve with D for a vector, or for each of some rows."""
        first, second, below = self._firsts, self._firsts + 1, self._below
        pivots = self._pivots.copy()
        # Dividing by the largest entry of a block keeps its determinant in range.
        upper, lower = pivots[first] / below.conj(), pivots[second] / below
        x, y = rows[..., first] / below.conj(), rows[..., second] / below
        pivots[first] = pivots[second] = 1
        solved, determinants = rows / pivots, upper * lower - 1
        solved[..., first] = (lower * x - y) / determinants
        solved[..., second] = (upper * y - x) / determinants
        return np.asarray(solved)


def _order(swaps: Array, firsts: Array) -> Array:
    """Return the order of rows that LAPACK's swaps, made one after another, leave."""
    partners = abs(swaps) - 1
    # In a block of two, only the second row is swapped.
    partners[firsts] = firsts
    order = list(range(len(swaps)))
    for row, partner in enumerate(partners.tolist()):
        order[row], order[partner] = order[partner], order[row]
    return np.array(order)
