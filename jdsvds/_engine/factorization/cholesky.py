"""Cholesky factors of weights; ``LinAlgError`` unless they are positive definite."""

from functools import partial
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ..linalg.arrays import EPS, Array
from ..linalg.memory import require_memory
from ..operators.weighted import Root, Weight
from ..problem import ROUNDINGS
from ..resources import Resources
from .fill import Fill, Forecast
from .superlu import SuperLU
from .symbolic import Analysis

# Each row can add this much rounding to a pivot, so a smaller one may be zero.
PIVOT_ROUNDING = 4 * EPS


def factorized_weight(matrix: Any, resources: Resources) -> Weight:
    """Factorise a Hermitian array or CSR matrix with a positive diagonal."""
    scaling = np.sqrt(matrix.diagonal().real)
    is_sparse = sparse.issparse(matrix)
    if (matrix.count_nonzero() if is_sparse else np.count_nonzero(matrix)) == len(
        scaling
    ):
        return Weight(scaling)
    inverse = sparse.diags_array(1 / scaling, format="csr")
    unit = inverse @ matrix @ inverse
    return Weight(scaling, (SparseRoot if is_sparse else DenseRoot)(unit, resources))


def _require_positive(pivots: Array) -> None:
    if not pivots.min() > PIVOT_ROUNDING * max(len(pivots), ROUNDINGS):
        raise np.linalg.LinAlgError("A pivot is not positive.")


class DenseRoot(Root):
    def __init__(self, matrix: Array, resources: Resources) -> None:
        self.matrix = matrix
        self._upper: Array = (
            resources.pool.with_blas(np.linalg.cholesky, matrix).conj().T
        )
        _require_positive(self._upper.diagonal().real ** 2)
        self._solve = partial(linalg.solve_triangular, self._upper, check_finite=False)
        self.seconds = resources.costs.call + resources.costs.dense_entry * matrix.size

    def times(self, x: Array) -> Array:
        return self._upper @ x

    def adjoint_times(self, x: Array) -> Array:
        return np.asarray(self._upper.T @ x.conj()).conj()

    def solve(self, b: Array) -> Array:
        return np.asarray(self._solve(b))

    def solve_adjoint(self, b: Array) -> Array:
        return np.asarray(self._solve(b, trans="C"))


class SparseRoot(Root):
    """``C = upper @ P``, where P puts the unknowns in an order that fills little."""

    def __init__(self, matrix: Any, resources: Resources) -> None:
        self.matrix, costs, pool = matrix, resources.costs, resources.pool
        matrix.sort_indices()
        forecast = Analysis(matrix, resources, "diagonal").demand()
        require_memory(
            forecast.memory,
            "The Cholesky factor of a weight",
            "A vector, such as a lumped mass matrix, needs none.",
        )
        upper, self._order = SuperLU(
            matrix, forecast, "none", pool, True
        ).upper_factor()
        pivots = upper.diagonal().real
        _require_positive(pivots)
        self._upper = sparse.diags_array(pivots**-0.5, format="csr") @ upper.tocsr()
        self._places = np.argsort(self._order)
        self.seconds = costs.lu_solve(len(pivots), upper.nnz) / 2
        # The LU of a triangle is itself, and SciPy has no quicker triangular solve.
        as_it_is = Forecast(0.0, self.seconds, 0.0, Fill(np.arange(len(pivots)), 0, 0))
        self._triangle = SuperLU(self._upper, as_it_is, "none", pool, False)

    def times(self, x: Array) -> Array:
        return np.asarray(self._upper @ x[self._order])

    def adjoint_times(self, x: Array) -> Array:
        return np.asarray((self._upper.T @ x.conj()).conj()[self._places])

    def solve(self, b: Array) -> Array:
        return np.asarray(self._triangle.solve(b)[self._places])

    def solve_adjoint(self, b: Array) -> Array:
        return self._triangle.solve_adjoint(b[self._order])
