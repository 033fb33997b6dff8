"""A matrix with its column means removed, as an operator."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from . import _validate
from ._engine.arrays import EPS, Array

# Subtracting a mean after the product loses the digits of mean / spread. Past this
# ratio it is subtracted from the entries; such a column is at least 99% nonzero.
DOMINANT_MEAN = 10
# Dense rows are centred this many entries at a time, which stay in the cache.
SLAB_ENTRIES = 1 << 15


def centered(A: Any, *, scale: bool = False) -> Any:
    """Return an operator for `A` with its column means removed.

    No dense copy is made, so ``svds(centered(A), k)`` is PCA of sparse data. It is
    accurate however far the means exceed the spread, unless `A` is itself an
    operator, whose products have lost those digits already.

    Parameters
    ----------
    A : array, sparse matrix, LinearOperator or Dask array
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
    source = _validate.as_source(A)
    rows, columns = source.shape
    single = source.dtype in (np.float32, np.complex64)
    dtype = source.dtype if single else _double(source)
    source = _prepared(source)
    if isinstance(source, LinearOperator) and not (scale or _is_remote(source)):
        mean = _averages(source, _sizes)[0]
        shift, rest, divisor = np.zeros(columns), mean, np.ones(columns)
    else:
        mean, remainder, spread = column_moments(source)
        shift = np.where(abs(mean) > DOMINANT_MEAN * spread, mean, 0)
        rest = (mean - shift) + remainder
        # StandardScaler's test for a column that is constant but for rounding.
        varies = spread > rows * EPS * abs(mean)
        divisor = np.where(varies & bool(scale), spread, 1.0)
    if _is_remote(source):
        operator = source.with_blocks(_Centered, shift, rest, divisor)
    else:
        operator = _Centered(source, shift, rest, divisor, dtype)
    operator.mean, operator.scale = mean, divisor
    return operator


class Moments(NamedTuple):
    mean: Array
    # What rounding took from the mean: much, beside a spread that is far smaller.
    remainder: Array
    # The standard deviation.
    spread: Array


def column_moments(source: Any) -> Moments:
    """Measure each column by the corrected two-pass formula (Chan, Golub, LeVeque)."""
    rough, size = _averages(source, _sizes)
    # In this unit the squares neither overflow nor vanish, and dividing is exact.
    unit = np.ldexp(1.0, np.frexp(size.real)[1])
    first, second = _averages(source, _deviations, rough, unit)
    variance = np.maximum(second.real - abs(first) ** 2, 0)
    mean = rough + first * unit
    return Moments(mean, (rough - mean) + first * unit, np.sqrt(variance) * unit)


class _Centered(LinearOperator):  # type: ignore[misc]
    """``(matrix - shift - rest) / divisor``; only ``shift`` changes the entries."""

    def __init__(
        self, matrix: Any, shift: Array, rest: Array, divisor: Array, dtype: Any = None
    ) -> None:
        super().__init__(dtype or _double(matrix), matrix.shape)
        matrix = _prepared(matrix)
        self._shifted: _ShiftedSparse | _ShiftedDense | _Foreign
        if sparse.issparse(matrix):
            self._shifted = _ShiftedSparse(matrix, shift)
        elif isinstance(matrix, np.ndarray):
            self._shifted = _ShiftedDense(matrix, shift)
        else:
            self._shifted, rest = _Foreign(matrix), shift + rest
        self._rest, self._divisor = rest, divisor[:, None]

    def _matmat(self, x: Array) -> Array:
        scaled = x / self._divisor
        return self._rounded(self._shifted.forward(scaled) - self._rest @ scaled, x)

    def _rmatmat(self, y: Array) -> Array:
        weights = np.asarray(y, _double(y)).conj()
        image = self._shifted.transposed(weights)
        image = image - np.outer(self._rest, weights.sum(axis=0))
        return self._rounded(image.conj() / self._divisor, y)

    def _rmatvec(self, y: Array) -> Array:
        return self._rmatmat(y.reshape(-1, 1))

    def _rounded(self, image: Array, x: Array) -> Array:
        return np.asarray(image, np.result_type(self.dtype, x.dtype))

    def __sizeof__(self) -> int:
        # Dask moves what it takes for small from one worker to another.
        return self._shifted.nbytes


class _ShiftedSparse:
    """A sparse matrix less a row; the columns that this changes are kept dense."""

    def __init__(self, matrix: Any, shift: Array) -> None:
        self._matrix, self._transpose = matrix, matrix.T
        self._full = np.flatnonzero(shift)
        self._dense = matrix[:, self._full].toarray() - shift[self._full]
        self.nbytes: int = (
            matrix.data.nbytes + matrix.indices.nbytes + self._dense.nbytes
        )

    def forward(self, x: Array) -> Array:
        if not self._full.size:
            return np.asarray(self._matrix @ x)
        others = x.copy()
        others[self._full] = 0
        return np.asarray(self._matrix @ others + self._dense @ x[self._full])

    def transposed(self, y: Array) -> Array:
        image: Array = self._transpose @ y
        image[self._full] = self._dense.T @ y
        return image


class _ShiftedDense:
    """An array less a row, formed in double precision a few rows at a time."""

    def __init__(self, matrix: Array, shift: Array) -> None:
        self._matrix, self._shift = matrix, shift
        self._is_ready = matrix.dtype == _double(matrix) and not shift.any()
        self.nbytes = matrix.nbytes

    def forward(self, x: Array) -> Array:
        dtype = np.result_type(x, _double(self._matrix))
        image = np.empty((len(self._matrix), x.shape[1]), dtype)
        for rows, slab in self._slabs():
            np.matmul(slab, x, out=image[rows])
        return image

    def transposed(self, y: Array) -> Array:
        return np.asarray(sum(slab.T @ y[rows] for rows, slab in self._slabs()))

    def _slabs(self) -> Iterator[tuple[slice, Array]]:
        if self._is_ready:
            yield slice(None), self._matrix
            return
        # A new array for each slab would cost more in page faults than in sums.
        shape = _slab_height(self._matrix), len(self._shift)
        buffer = np.empty_like(self._matrix, _double(self._matrix), shape=shape)
        for rows in _row_slabs(self._matrix):
            slab = self._matrix[rows]
            yield rows, np.subtract(slab, self._shift, out=buffer[: len(slab)])


class _Foreign:
    """The caller's operator, a vector at a time: it may reuse its output buffer."""

    nbytes = 0

    def __init__(self, operator: Any) -> None:
        self._operator = operator

    def forward(self, x: Array) -> Array:
        return self._apply(self._operator.matvec, x)

    def transposed(self, y: Array) -> Array:
        return self._apply(self._operator.rmatvec, y.conj()).conj()

    def _apply(self, multiply: Callable[[Array], Array], x: Array) -> Array:
        images = (multiply(column.copy()) for column in x.T)
        return np.column_stack([np.array(image, _double(image)) for image in images])


def _is_remote(source: Any) -> bool:
    return hasattr(source, "with_blocks")


def _double(values: Any) -> np.dtype[Any]:
    return np.dtype(complex if values.dtype.kind == "c" else float)


def _prepared(matrix: Any) -> Any:
    """Return sparse input as CSR or CSC, in double precision and without duplicates."""
    if not sparse.issparse(matrix):
        return matrix
    compressed = matrix.format in ("csr", "csc")
    if compressed and matrix.dtype == _double(matrix) and matrix.has_canonical_format:
        return matrix
    # Convert first: duplicates would be added up in a narrow type.
    listed = matrix.tocoo(copy=False)
    entries = listed.data.astype(_double(matrix)), listed.coords
    return sparse.coo_array(entries, shape=matrix.shape).tocsr()


def _slab_height(matrix: Array) -> int:
    return int(max(SLAB_ENTRIES // max(matrix.shape[1], 1), 1))


def _row_slabs(matrix: Array) -> Iterator[slice]:
    height = _slab_height(matrix)
    return (slice(top, top + height) for top in range(0, len(matrix), height))


def _averages(source: Any, sums: Callable[..., Array], *by_column: Array) -> Array:
    """Return as two rows the column averages of what ``sums`` adds up."""
    if _is_remote(source):
        totals = source.sum_blocks(sums, *by_column)
    else:
        totals = sums(source, *by_column)
    if not np.isfinite(totals).all():
        raise ValueError(
            "A contains NaN or infinity. Replace those entries, "
            "for example with numpy.nan_to_num."
        )
    return np.asarray(totals.T / source.shape[0])


@np.errstate(invalid="ignore")
def _sizes(matrix: Any) -> Array:
    """Sum each column, and its magnitudes."""
    matrix = _prepared(matrix)
    if isinstance(matrix, LinearOperator):
        totals = _Foreign(matrix).transposed(np.ones((matrix.shape[0], 1)))
        return np.hstack([totals, np.full(totals.shape, matrix.shape[0])])
    return _sum_columns(matrix, lambda entries, _: (entries, abs(entries)))


def _deviations(matrix: Any, center: Array, unit: Array) -> Array:
    """Sum each column's deviations from a centre, and their squares."""

    def terms(entries: Array, columns: Any) -> tuple[Array, Array]:
        deviations = (entries - center[columns]) / unit[columns]
        return deviations, abs(deviations) ** 2

    return _sum_columns(_prepared(matrix), terms)


def _sum_columns(
    matrix: Any, terms: Callable[[Array, Any], tuple[Array, Array]]
) -> Array:
    """Sum over each column the two ``terms`` of its entries, zeros included."""
    rows, width = matrix.shape
    totals = np.zeros((2, width), _double(matrix))
    if sparse.issparse(matrix):
        listed = matrix.tocoo(copy=False)
        zeros = rows - np.bincount(listed.col, minlength=width)
        totals += zeros * np.array(terms(np.zeros(width), slice(None)))
        for total, term in zip(totals, terms(listed.data, listed.col), strict=True):
            np.add.at(total, listed.col, term.astype(total.dtype, copy=False))
    else:
        for columns, piece in _dense_pieces(matrix):
            totals[:, columns] += [term.sum(axis=0) for term in terms(piece, columns)]
    return totals.T


def _dense_pieces(matrix: Any) -> Iterator[tuple[slice, Array]]:
    """Yield all the entries in small pieces, each with the columns that it spans."""
    rows, width = matrix.shape
    if isinstance(matrix, np.ndarray):
        for slab in _row_slabs(matrix):
            yield slice(None), np.asarray(matrix[slab], _double(matrix))
    elif rows < width:
        for row in range(rows):
            yield slice(None), _Foreign(matrix).transposed(np.eye(rows, 1, -row)).T
    else:
        for column in range(width):
            piece = _Foreign(matrix).forward(np.eye(width, 1, -column))
            yield slice(column, column + 1), piece
