"""Questions beyond "k values near a target", each a thin layer over the engine."""

from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any, Literal, Unpack

import numpy as np

from .._engine.linalg.arrays import Array
from .._engine.problem import DOUBLE_FLOOR
from .._engine.queries import density, extremes, intervals, rank
from .._engine.queries import null_space as nullity
from .._result import SVDResult
from . import validate
from .executors import ExecutorFarm
from .options import (
    ConditionOptions,
    IntervalOptions,
    Options,
    QueryOptions,
    query_options,
)
from .request import open_request
from .source import as_source


def interval_svd(
    A: Any,
    low: float,
    high: float,
    *,
    executor: Executor | None = None,
    **options: Unpack[IntervalOptions],
) -> SVDResult:
    """Compute every singular triplet whose value lies in ``[low, high]``.

    Parameters
    ----------
    A : array, sparse matrix, LinearOperator or Dask array
        The matrix.
    low, high : float
        The ends; `high` may be infinite. A value within the tolerance of an end
        is inside, with all its copies.
    executor : concurrent.futures.Executor, optional
        It solves slices of the interval side by side, each on one thread unless
        `workers` says otherwise. A Dask client has ``get_executor()``.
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
    >>> from concurrent.futures import ThreadPoolExecutor
    >>> with ThreadPoolExecutor(2) as executor:
    ...     interval_svd(np.diag(np.arange(1.0, 101)), 7, 70, executor=executor).s.size
    64
    """
    low, high = validate.interval(low, high)
    for name in {"inverse", "nonzero"} & set(options):
        raise TypeError(f"interval_svd() takes no `{name}`, which is for which='SM'.")
    if not (executor is None or isinstance(executor, Executor)):
        raise TypeError(
            f"`executor` must be a concurrent.futures.Executor, not {type(executor)}. "
            "For a Dask client, pass client.get_executor()."
        )
    source, checked = as_source(A), query_options(options, IntervalOptions)
    with open_request(source, checked) as request:
        low, high = low * request.scale, high * request.scale
        request = replace(request, way_on="get the rest with known=error.result")
        farm = (
            None
            if executor is None
            else ExecutorFarm(executor, source, checked, request)
        )
        query = partial(intervals.triplets, low=low, high=high, farm=farm)
        result = request.answer(query)
        if farm is not None:
            farm.warn_of_losses()
        return result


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
    low, high = validate.interval(low, high)
    with open_request(as_source(A), query_options(options)) as request:
        low, high = low * request.scale, high * request.scale
        return request.run(partial(intervals.count, low=low, high=high))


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
    rcond = None if rcond is None else validate.non_negative(rcond, "rcond")
    with open_request(as_source(A), query_options(options)) as request:
        flipped = request.flipped
        long_side = flipped == (side == "right")
        with request.cutoff(rcond) as share:
            basis = request.run(
                partial(nullity.basis, rcond=share, long_side=long_side)
            )
        return (basis.conj() if flipped else basis).astype(request.dtype, copy=False)


def matrix_rank(
    A: Any, rcond: float | None = None, **options: Unpack[QueryOptions]
) -> int:
    """Count the singular values above the cut-off of `null_space`.

    Where a gap follows the zeros they are counted without computing a basis for
    them, by inertia or by random vectors that err with a chance below 1e-6.

    Parameters
    ----------
    A : array, sparse matrix, LinearOperator or Dask array
        The matrix.
    rcond : float, optional
        As in `null_space`.
    **options
        Keywords of `partial_svd`.

    Returns
    -------
    int

    Examples
    --------
    >>> import numpy as np
    >>> from jdsvds import matrix_rank
    >>> A = np.diag([1.0, 1e-6, 0.0])
    >>> matrix_rank(A), matrix_rank(A, rcond=1e-3)
    (2, 1)
    """
    rcond = None if rcond is None else validate.non_negative(rcond, "rcond")
    with (
        open_request(as_source(A), query_options(options)) as request,
        request.cutoff(rcond) as share,
    ):
        return request.run(partial(rank.rank, rcond=share))


def condition_number(A: Any, **options: Unpack[ConditionOptions]) -> float:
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
        Infinity if the smallest value cannot be told from zero: it is below about
        ten roundings of the largest, in double precision for a matrix of any dtype.

    Examples
    --------
    >>> import numpy as np
    >>> from jdsvds import condition_number
    >>> round(condition_number(np.diag([0.5, 2.0, 4.0])), 9)
    8.0
    """
    with open_request(
        as_source(A), query_options(options, ConditionOptions)
    ) as request:
        # No vectors are returned, so their rounding to single precision sets no floor.
        tolerance = replace(request.problem.tolerance, precision=DOUBLE_FLOOR)
        problem = replace(request.problem, tolerance=tolerance)
        return replace(request, problem=problem).run(extremes.condition_number)


def singular_value_density(
    A: Any,
    bins: Any = 50,
    *,
    max_products: int | None = None,
    time_limit: float | None = None,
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
    max_products, time_limit, workers, rng : optional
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
        bins = bin_count = validate.positive_integer(bins, "bins")
    else:
        bins = validate.bin_edges(bins)
        bin_count = len(bins) - 1
    options = Options(
        max_products=max_products, time_limit=time_limit, workers=workers, rng=rng
    )
    values, weights = density_sample(A, bin_count, options)
    return np.histogram(values, bins, (0, values.max() or 1.0), weights=weights)


def density_sample(A: Any, bin_count: int, options: Options) -> tuple[Array, Array]:
    """Return values and weights whose histogram estimates that of the spectrum."""
    with open_request(as_source(A), options) as request:
        values, weights = request.run(partial(density.sample, bins=bin_count))
        return request.unscaled(values, float), weights
