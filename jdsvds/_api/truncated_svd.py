"""The largest triplets, when the question is how many are needed."""

import math
from typing import Any, Unpack

import numpy as np

from .._engine.queries import truncation
from .._result import SVDResult
from . import validate
from .moments import remote_norm
from .options import Options, TruncationOptions, query_options
from .prepared import matrix_of
from .request import Request, open_request
from .source import as_source

# A stated Frobenius norm may be off by this share, as a single-precision sum is.
NORM_ERROR = 1e-3


def truncated_svd(
    A: Any,
    *,
    cutoff: float | None = None,
    energy: float | None = None,
    max_rank: int | None = None,
    frobenius_norm: float | None = None,
    **options: Unpack[TruncationOptions],
) -> SVDResult:
    """Compute the fewest largest triplets that satisfy a cut-off or hold some energy.

    One run grows until it is done. Of several limits, the shortest answer wins.

    Parameters
    ----------
    A : array, sparse matrix, LinearOperator or Dask array
        The matrix.
    cutoff : float in [0, 1], optional
        Keep every value of at least this share of the largest, to within rounding.
    energy : float in (0, 1], optional
        Keep enough to hold this share of the squared Frobenius norm. With 1, keep
        every value that can be told from zero.
    max_rank : int, optional
        Keep at most this many.
    frobenius_norm : float, optional
        That of `A`, which `energy` needs for an operator. With `weights` it is the
        weighted one, which may otherwise take ``min(A.shape)`` products to find.
    **options
        Keywords of `partial_svd`, among them `weights` and `start`.

    Returns
    -------
    SVDResult
        Its values ascend. It is empty for the zero matrix.

    Examples
    --------
    >>> import numpy as np
    >>> from jdsvds import truncated_svd
    >>> A = np.diag([8.0, 4.0, 2.0, 1.0, 0.5])
    >>> truncated_svd(A, cutoff=0.25).s.round(9)
    array([2., 4., 8.])
    >>> truncated_svd(A, energy=0.9).s.round(9)
    array([4., 8.])
    """
    if cutoff is None and energy is None and max_rank is None:
        raise ValueError("truncated_svd() needs `cutoff`, `energy` or `max_rank`.")
    if cutoff is not None:
        cutoff = validate.share(cutoff, "cutoff", may_be_zero=True)
    if energy is not None:
        energy = validate.share(energy, "energy", may_be_zero=False)
    if max_rank is not None:
        max_rank = validate.positive_integer(max_rank, "max_rank")
    if frobenius_norm is not None:
        frobenius_norm = validate.non_negative(frobenius_norm, "frobenius_norm")
    chosen = query_options(options, TruncationOptions)
    return truncated(as_source(A), chosen, cutoff, energy, max_rank, frobenius_norm)


def truncated(
    source: Any,
    options: Options,
    cutoff: float | None = None,
    energy: float | None = None,
    max_rank: int | None = None,
    stated_norm: float | None = None,
    tol: float = 0.0,
) -> SVDResult:
    """Solve a validated problem; ``tol`` is that of `svds`."""
    count = min(max_rank or min(source.shape), *source.shape)
    is_fixed = not cutoff and energy is None
    with open_request(source, options, count if is_fixed else None, tol) as request:
        needs_norm = energy is not None and energy < 1
        norm = _frobenius_norm(request, source, stated_norm) if needs_norm else 0.0
        limits = count, cutoff or 0.0, energy, norm
        result = request.answer(lambda x, y: truncation.triplets(x, y, *limits))
        if needs_norm and stated_norm is not None:
            found = float(np.linalg.norm(result.s.astype(float) * request.scale))
            is_all = not cutoff and (
                len(result.s) < count or count == min(source.shape)
            )
            least = math.sqrt(energy or 0.0) * norm * is_all
            if not (1 - NORM_ERROR) * least <= found <= (1 + NORM_ERROR) * norm:
                raise ValueError(
                    f"frobenius_norm={stated_norm:g} is not that of A, for which "
                    f"{len(result.s)} values give {found / request.scale:g}."
                )
        return result


def _frobenius_norm(request: Request, source: Any, stated: float | None) -> float:
    operator = request.problem.operator
    if stated is not None:
        return stated * request.scale
    backend = operator.backend
    if backend.is_remote and not any(request.weights):
        return remote_norm(matrix_of(source)) * request.scale
    if (
        not (backend.has_entries or backend.is_remote)
        and backend.frobenius_norm is None
    ):
        raise ValueError(
            "`energy` is a share of the squared Frobenius norm, which an operator does "
            "not show. Pass `frobenius_norm`, or use `cutoff`."
        )
    return request.run(lambda *_: truncation.frobenius_norm(operator))
