"""A matrix with its column means removed, as an operator."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from .._block_operator import BlockOperator
from .._engine.linalg.arrays import EPS, Array, in_double
from .._engine.linalg.threads import ThreadPool
from .._engine.operators.centered import Centering, double_products
from .._engine.operators.compressed import as_compressed
from .._engine.operators.products import Products
from .._engine.operators.slabs import float_dtype
from .._engine.resources import COSTS, LIMITS, Resources
from .moments import Moments, by_columns, column_moments, is_remote, operator_mean
from .offsets import without_offsets
from .prepared import matrix_of


def centered(A: Any, *, scale: bool = False) -> Any:
    """Return an operator for `A` with its column means removed.

    No dense copy is made, so ``svds(centered(A), k)`` is PCA of sparse data. It is
    accurate however far the means exceed the spread, unless `A` is itself an
    operator, whose products have lost those digits already.

    Parameters
    ----------
    A : array_like, sparse matrix, LinearOperator or Dask array
        Samples as rows. It is never modified, and must not change while in use.
    scale : bool, default False
        Also scale each column to unit variance. For an operator, finding the
        variances takes ``min(A.shape)`` products.

    Returns
    -------
    LinearOperator
        ``(A - mean) / scale``, with attributes ``mean`` and ``scale`` as
        scikit-learn's ``StandardScaler`` computes them. The scale is 1 for a
        constant column, and for every column if `scale` is false.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import sparse
    >>> from jdsvds import centered
    >>> C = centered(sparse.csr_array([[0, 1], [4, 7]]), scale=True)
    >>> C.mean, C.scale
    (array([2., 4.]), array([2., 3.]))
    >>> C @ np.eye(2)
    array([[-1., -1.],
           [ 1.,  1.]])
    """
    A = matrix_of(A)
    source, offsets = without_offsets(A)
    if sparse.issparse(source):
        source = as_compressed(source)
    rows, columns = source.shape
    if isinstance(source, LinearOperator) and not (scale or is_remote(source)):
        unknown = np.full(columns, np.inf)
        moments = Moments(operator_mean(source), np.zeros(columns), unknown)
    else:
        moments = column_moments(source)
    # StandardScaler's test for a column that is constant but for rounding.
    rounding = np.maximum(rows * EPS * abs(moments.mean), np.finfo(float).tiny)
    divisor = np.where((moments.spread > rounding) & bool(scale), moments.spread, 1.0)
    if is_remote(source):
        operator = source.with_blocks(Centered, *moments, divisor)
        operator._column_sizes = moments.spread / divisor
    else:
        operator = Centered(source, *moments, divisor)
    # Copies, so that changing them cannot change the operator.
    operator.mean, operator.scale = moments.mean + offsets, divisor.copy()
    # A converted copy will do, unless it has lost something or lives on a cluster.
    given = A if offsets.any() or is_remote(source) else source
    operator._made_by = partial(centered, given, scale=bool(scale))
    return operator


class Centered(BlockOperator):
    """``(matrix - mean - remainder) / divisor``, multiplied in double precision.

    The solvers do not call these products, but build their own from ``_centering``.
    """

    def __init__(
        self, matrix: Any, mean: Array, remainder: Array, spread: Array, divisor: Array
    ) -> None:
        if (
            mean.dtype.kind == "c"
            and hasattr(matrix, "astype")
            and matrix.dtype.kind != "c"
        ):
            # A real block of a complex Dask array.
            matrix = matrix.astype(complex)
        if sparse.issparse(matrix):
            matrix = as_compressed(matrix)
        super().__init__(float_dtype(matrix.dtype), matrix.shape)
        self._centering = Centering(matrix, mean, remainder, spread, divisor)

    def _times(self, x: Array) -> Array:
        centering = self._centering
        if not isinstance(centering.matrix, LinearOperator):
            return self._rounded(self._multiply(x, transpose=False), x)
        scaled = x / centering.divisor[:, None]
        image = by_columns(centering.matrix.matvec, scaled)
        return self._rounded(image - (centering.mean + centering.remainder) @ scaled, x)

    def _adjoint_times(self, y: Array) -> Array:
        centering = self._centering
        if not isinstance(centering.matrix, LinearOperator):
            return self._rounded(self._multiply(y.conj(), transpose=True).conj(), y)
        weights = np.asarray(y, in_double(y.dtype))
        means = (centering.mean + centering.remainder).conj()
        image = by_columns(centering.matrix.rmatvec, weights)
        image = image - np.outer(means, weights.sum(axis=0))
        return self._rounded(image / centering.divisor[:, None], y)

    def _multiply(self, x: Any, transpose: bool) -> Array:
        if 0 in self.shape:
            # Blocks of a Dask array may be empty.
            return np.zeros((self.shape[transpose], x.shape[1]))
        products = self._products
        x = x.toarray() if sparse.issparse(x) else x
        if x.dtype.kind == "c" and products.dtype.kind != "c":
            parts = np.ascontiguousarray(x, complex).view(float)
            return np.ascontiguousarray(self._multiply(parts, transpose)).view(complex)
        x = np.asarray(x, products.dtype)
        # The products are those of the transpose if the matrix is wide.
        if transpose == (self.shape[0] < self.shape[1]):
            return products.forward(x)
        return products.adjoint(x.conj()).conj()

    @cached_property
    def _products(self) -> Products:
        # The operator outlives any call, so it has no threads and no optional copies.
        resources = Resources(ThreadPool(1), COSTS, replace(LIMITS, copy=0))
        return double_products(self._centering, resources)

    def _rounded(self, image: Array, x: Array) -> Array:
        return np.asarray(image, np.result_type(self.dtype, x.dtype))

    def __getstate__(self) -> dict[str, Any]:
        state: Any = super().__getstate__()
        return {name: value for name, value in state.items() if name != "_products"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a block of a Dask array, or what an earlier release has stored."""
        centering = state["_centering"]
        LinearOperator.__init__(self, state["dtype"], state["shape"])
        self._centering = centering
        if "mean" in state:
            self.mean, self.scale = state["mean"], state["scale"]
            is_scaled = bool((centering.divisor != 1).any())
            self._made_by = partial(centered, centering.matrix, scale=is_scaled)

    def __sizeof__(self) -> int:
        # Dask moves what it takes for small from one worker to another.
        matrix = self._centering.matrix
        parts = (matrix.data, matrix.indices) if sparse.issparse(matrix) else (matrix,)
        return sum(getattr(part, "nbytes", 0) for part in parts)
