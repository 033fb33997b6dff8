"""Pictures of a run and of a spectrum."""

from typing import Any

import numpy as np

from ._api.queries import singular_value_density
from ._extras import requires_extra
from ._result import SVDResult

with requires_extra("plot"):
    from matplotlib import pyplot
    from matplotlib.axes import Axes

__all__ = ["convergence", "spectrum"]


def convergence(result: SVDResult, *, ax: Axes | None = None) -> Axes:
    """Plot the residual against the work done, and mark where triplets converged.

    Parameters
    ----------
    result : SVDResult
        A result, or the ``estimate`` of a `NoConvergence`.
    ax : Axes, optional
        Where to draw; by default in a new figure. Runs drawn on the same axes get
        a colour each.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import numpy as np
    >>> from jdsvds import partial_svd, plot
    >>> result = partial_svd(np.diag(np.arange(1.0, 51)), 2, 20.2, solver="rhjdsvd")
    >>> plot.convergence(result).get_yscale()
    'log'
    """
    ax = ax or _new_axes()
    products = np.array([step.products for step in result.history])
    residuals = np.array([step.residual for step in result.history])
    # A logarithmic axis has no zero, and less than rounding error means nothing.
    relative = np.maximum(residuals / (result.norm or 1), np.finfo(float).eps)
    (line,) = ax.semilogy(products, relative, ".-", label=result.solver)
    gained = np.diff([step.converged for step in result.history], prepend=0) > 0
    for work in products[gained]:
        ax.axvline(work, color=line.get_color(), linestyle=":", linewidth=1)
    ax.set(
        xlabel="products with A and its adjoint (dotted: triplets converged)",
        ylabel="residual / norm of A",
    )
    ax.legend()
    return ax


def spectrum(
    A: Any,
    result: SVDResult | None = None,
    *,
    bins: Any = 50,
    ax: Axes | None = None,
    rng: Any = None,
) -> Axes:
    """Plot an estimated histogram of the singular values, and mark those computed.

    Parameters
    ----------
    A : array, sparse matrix, LinearOperator or Dask array
        The matrix.
    result : SVDResult, optional
        Values to mark.
    bins, rng : optional
        As in `jdsvds.singular_value_density`.
    ax : Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import numpy as np
    >>> from jdsvds import partial_svd, plot
    >>> A = np.diag(np.arange(1.0, 51))
    >>> plot.spectrum(A, partial_svd(A, 2, 20.2), bins=10).get_xlabel()
    'singular value'
    """
    counts, edges = singular_value_density(A, bins, rng=rng)
    ax = ax or _new_axes()
    ax.stairs(counts, edges, fill=True, alpha=0.5, label="estimated")
    if result is not None:
        full_height = ax.get_xaxis_transform()
        label = f"{len(result.s)} computed"
        ax.vlines(
            result.s, 0, 1, colors="C3", linewidth=1, transform=full_height, label=label
        )
    ax.set(xlabel="singular value", ylabel="values per bin")
    ax.legend()
    return ax


def _new_axes() -> Axes:
    return pyplot.figure(layout="constrained").add_subplot()
