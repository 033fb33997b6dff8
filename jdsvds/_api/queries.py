"""Questions beyond "k values near a target", each a thin layer over the engine."""

import math
from typing import Any, Literal, Unpack

import numpy as np

from . import _report, _validate
from ._engine import density, intervals, nullity
from ._engine.arrays import Array
from ._jobs import open_job
from ._options import IntervalOptions, Options, QueryOptions
from ._result import SVDResult


def interval_svd(
    A: Any, low: float, high: float, **options: Unpack[IntervalOptions]
) -> SVDResult:
    """Compute every singular triplet whose value lies in ``[low, high]``.

    Parameters
    ----------
    A : array, sparse matrix, LinearOperator or Dask array
        The matrix.
    low, high : float
        The ends; `high` may be infinite. A value within the tolerance of an end
        is inside, with all its copies.
    **options
        Keywords of `partial_svd`.

    Returns
    -------
    SVDResult
        It is empty if the interval is.

    Examples
    --------
    >>> import numpy as np
    >>> from jdsvds import interval_svd
    >>> interval_svd(np.diag(np.arange(1.0, 101)), 7, 9.5).s.round(9)
    array([7., 8., 9.])
    """
    low, high = _validate.interval(low, high)
    with open_job(_validate.as_source(A), Options(**options)) as job:
        intervals.solve(job, low * job.operator.scale, high * job.operator.scale)
        return _report.answer(job)


def count_singular_values(
    A: Any, low: float, high: float, **options: Unpack[QueryOptions]
) -> int:
    """Count the singular values in ``[low, high]``, exactly as `interval_svd` would.

    The count comes from inertia where `A` can be factorised, and otherwise from
    computing the values. It is never an estimate.

    Parameters
    ----------
    A : array, sparse matrix, LinearOperator or Dask array
        The matrix.
    low, high : float
        The ends; `high` may be infinite.
    **options
        Keywords of `partial_svd`.

    Returns
    -------
    int

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import sparse
    >>> from jdsvds import count_singular_values
    >>> count_singular_values(sparse.diags_array(np.arange(1.0, 1001)), 100.5, 900.5)
    800
    """
    low, high = _validate.interval(low, high)
    with open_job(_validate.as_source(A), _query_options(options)) as job:
        return intervals.count(job, low * job.operator.scale, high * job.operator.scale)


def null_space(
    A: Any,
    rcond: float | None = None,
    *,
    side: Literal["right", "left"] = "right",
    **options: Unpack[QueryOptions],
) -> Array:
    """Compute an orthonormal basis of the null space, as SciPy does for arrays.

    Parameters
    ----------
    A : array, sparse matrix, LinearOperator or Dask array
        The matrix, of shape (M, N).
    rcond : float, optional
        Values up to this share of the largest count as zero. The default is
        ``eps * max(M, N)``, or the accuracy of ``rtol=0`` if that is larger.
    side : {"right", "left"}
        The null space of `A`, or that of its adjoint.
    **options
        Keywords of `partial_svd`.

    Returns
    -------
    ndarray
        The basis, as columns. A wide matrix has at least ``N - M`` on the right.

    Examples
    --------
    >>> import numpy as np
    >>> from jdsvds import null_space
    >>> abs(null_space(np.array([[3.0, 4.0], [6.0, 8.0]]))).round(9)
    array([[0.8],
           [0.6]])
    """
    if side not in ("right", "left"):
        raise ValueError(f"`side` must be 'right' or 'left'. Got {side!r}.")
    rcond = None if rcond is None else _validate.non_negative(rcond, "rcond")
    with open_job(_validate.as_source(A), _query_options(options)) as job:
        flipped = job.operator.flipped
        basis = nullity.null_basis(job, rcond, long_side=flipped == (side == "right"))
        return (basis.conj() if flipped else basis).astype(_report.output_dtype(job))


def condition_number(A: Any, **options: Unpack[QueryOptions]) -> float:
    """Compute the ratio of the largest singular value to the smallest.

    Parameters
    ----------
    A : array, sparse matrix, LinearOperator or Dask array
        The matrix.
    **options
        Keywords of `partial_svd`.

    Returns
    -------
    float
        Infinity if `null_space` would count the smallest value as zero.

    Examples
    --------
    >>> import numpy as np
    >>> from jdsvds import condition_number
    >>> round(condition_number(np.diag([0.5, 2.0, 4.0])), 9)
    8.0
    """
    with open_job(_validate.as_source(A), _query_options(options)) as job:
        largest = nullity.extreme_value(job, math.inf)
        smallest = nullity.extreme_value(job, 0.0)
        singular = smallest <= nullity.default_rcond(job) * largest
        return math.inf if singular else largest / smallest


def singular_value_density(
    A: Any,
    bins: Any = 50,
    *,
    max_products: int | None = None,
    workers: int | None = None,
    rng: Any = None,
) -> tuple[Array, Array]:
    """Estimate a histogram of the singular values, from products alone.

    Parameters
    ----------
    A : array, sparse matrix, LinearOperator or Dask array
        The matrix.
    bins : int or sequence of float, default 50
        The number of equal bins from zero to the norm, or the edges.
    max_products, workers, rng : optional
        As in `partial_svd`.

    Returns
    -------
    counts : ndarray
        Estimates, so not whole numbers. Over all values they sum to ``min(A.shape)``.
    edges : ndarray
        As from `numpy.histogram`.

    Examples
    --------
    >>> import numpy as np
    >>> from jdsvds import singular_value_density
    >>> A = np.diag(np.repeat([1.0, 4.0], [30, 70]))
    >>> counts, edges = singular_value_density(A, bins=2, rng=0)
    >>> counts.round(6), edges.round(6)
    (array([30., 70.]), array([0., 2., 4.]))
    """
    if np.ndim(bins) == 0:
        bins = bin_count = _validate.positive_integer(bins, "bins")
    else:
        bins = _validate.bin_edges(bins)
        bin_count = len(bins) - 1
    options = Options(max_products=max_products, workers=workers, rng=rng)
    with open_job(_validate.as_source(A), options) as job:
        values, weights = density.sample(job, bin_count)
        values = values / job.operator.scale
    return np.histogram(values, bins, (0, values.max() or 1.0), weights=weights)


def _query_options(options: QueryOptions) -> Options:
    if unknown := sorted(set(options) - set(QueryOptions.__annotations__)):
        raise TypeError(f"This query got unexpected keyword arguments: {unknown}.")
    return Options(**options)
