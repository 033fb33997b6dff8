"""Pictures of a run and of a spectrum."""

from typing import Any

import numpy as np

from ._api import validate
from ._api.options import Options
from ._api.queries import density_sample
from ._engine.linalg.arrays import EPS, Array
from ._engine.queries.density import PROBES
from ._extras import requires_extra
from ._result import SVDResult

with requires_extra("plot"):
    from matplotlib import pyplot
    from matplotlib.axes import Axes
    from matplotlib.ticker import MaxNLocator, PercentFormatter

__all__ = ["convergence", "scree", "spectrum"]

# Numbers this many times smaller than the largest are lost on a linear axis.
_LINEAR_RANGE = 30
# Quadrature lumps together all that lies below about this node of each run.
_FIRST_SHARP_NODE = 3
# Less than this much of a value in a bin is the estimate's noise.
_LEAST_COUNT = 0.3
# The quantile of the bins that must still be seen beside the highest.
_LOW_BIN = 0.25
# The height of a computed value's mark, as a share of the axes.
_MARK_HEIGHT = 0.06
# More points than this would run into a thick line.
_MOST_MARKERS = 60
# Room above the highest point, so that the frame does not hide it.
_HEADROOM = 1.05


def convergence(result: SVDResult, *, ax: Axes | None = None) -> Axes:
    """Plot the residual against the work done, and mark where triplets converged.

    The work is the products with the matrix and its adjoint, plus any solves. A dotted
    line shows where the check for missed values begins.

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
    steps = result.history
    work = np.array([step.products + step.solves for step in steps])
    residuals = np.array([step.residual for step in steps])
    # A logarithmic axis has no zero, and less than rounding error means nothing.
    relative = np.maximum(residuals / (result.norm or 1), EPS)
    label = result.solver + f", {result.solves:,} solves" * bool(result.solves)
    style = ".-" if len(steps) <= _MOST_MARKERS else "-"
    (line,) = ax.semilogy(work, relative, style, label=label)
    # A solver's count may fall and rise again, which is no gain.
    best = np.maximum.accumulate([0, *(step.converged for step in steps)])
    _mark(ax, work[np.diff(best) > 0], color=line.get_color())
    factorised = np.array([step.phase == "factorising" for step in steps], bool)
    if factorised.any():
        points = work[factorised], relative[factorised]
        label = _once(ax, "factorisation")
        ax.plot(*points, "s", color="black", fillstyle="none", label=label)
    for begins in work[[step.phase == "checking" for step in steps]][:1]:
        label = _once(ax, "the check begins")
        ax.axvline(begins, color=line.get_color(), linestyle=":", label=label)
    ax.update_datalim([(0, 1)], updatey=False)
    ax.autoscale_view()
    ax.set(
        xlabel="products and solves (marks: triplets converged)",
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

    An axis is logarithmic if a linear one would hide most of what it shows. Products
    cannot place the smallest values on such an axis, so those share a hatched bin.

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
    edges = validate.bin_edges(bins) if np.ndim(bins) else None
    count = validate.positive_integer(bins, "bins") if edges is None else len(edges) - 1
    values, weights = density_sample(A, count, Options(rng=rng))
    marks = np.empty(0) if result is None else result.s.astype(float)
    ax, top = ax or _new_axes(), values.max()
    if edges is not None:
        widths = np.diff(edges)
        is_logarithmic = edges[0] > 0 and widths[-1] > _LINEAR_RANGE * widths[0]
    elif is_logarithmic := _needs_logarithm(values, weights, marks):
        # A logarithmic axis has no zero, and less than rounding error means nothing.
        marks = np.maximum(marks, EPS * top)
        edges = np.geomspace(_sharp_from(values, weights), top, count + 1)
    else:
        edges = np.linspace(0, top or 1, count + 1)
    counts = np.histogram(values, edges, weights=weights)[0]
    ax.stairs(counts, edges, fill=True, alpha=0.5, color="C0", label="estimated")
    below = weights[values < edges[0]].sum() * (is_logarithmic and not np.ndim(bins))
    if below >= _LEAST_COUNT:
        ends = min(edges[0], marks.min(initial=top)) / 2, edges[0]
        height = below * np.log(edges[1] / edges[0]) / np.log(ends[1] / ends[0])
        label = f"about {max(below, 1):,.0f} below {edges[0]:.2g}"
        ax.stairs([max(height, 1)], ends, color="C0", hatch="//", label=label)
        counts = np.r_[height, counts]
    if result is not None:
        _mark(ax, marks, color="C3", label=f"{len(marks)} computed")
    if is_logarithmic:
        ax.set_xscale("log")
    seen = counts[counts >= _LEAST_COUNT]
    if seen.size and seen.max() > _LINEAR_RANGE * max(np.quantile(seen, _LOW_BIN), 1):
        ax.set(yscale="log", ylim=(_LEAST_COUNT, None))
    ax.set(xlabel="singular value", ylabel="values per bin")
    ax.legend()
    return ax


def scree(
    result: SVDResult, *, frobenius_norm: float | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the values in descending order, to show how many are worth keeping.

    Parameters
    ----------
    result : SVDResult
        Usually the largest triplets of a matrix.
    frobenius_norm : float, optional
        That of the matrix. With it a second curve shows the share of its square that
        the values so far hold, which for centred data is the variance explained.
    ax : Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import numpy as np
    >>> from jdsvds import partial_svd, plot
    >>> A = np.diag(0.5 ** np.arange(30))
    >>> plot.scree(partial_svd(A, 12), frobenius_norm=np.linalg.norm(A)).get_yscale()
    'log'
    """
    if frobenius_norm is not None:
        frobenius_norm = validate.non_negative(frobenius_norm, "frobenius_norm")
    ax, values = ax or _new_axes(), result.s[::-1].astype(float)
    numbers, top = np.arange(1, len(values) + 1), values.max(initial=0)
    style = ".-" if len(values) <= _MOST_MARKERS else "-"
    # A logarithmic axis has no zero, and less than rounding error means nothing.
    ax.plot(numbers, np.maximum(values, EPS * top), style)
    if top > _LINEAR_RANGE * values.min(initial=top):
        ax.set_yscale("log")
    else:
        ax.set_ylim(0, _HEADROOM * top or 1)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel="number, from the largest computed", ylabel="singular value")
    if frobenius_norm:
        twin = ax.twinx()
        twin.plot(numbers, np.cumsum((values / frobenius_norm) ** 2), "--", color="C1")
        twin.set_ylim(0, _HEADROOM)
        twin.set_ylabel("share of the squared norm", color="C1")
        twin.yaxis.set_major_formatter(PercentFormatter(1))
    return ax


def _needs_logarithm(values: Array, weights: Array, marks: Array) -> bool:
    """Tell whether a linear axis would crowd the spectrum or the marks at zero."""
    top = values.max()
    # Squaring cannot resolve values below this, and no axis can spread zeros.
    resolution = np.sqrt(EPS) * top
    weights, is_small = weights * (values > resolution), values < top / _LINEAR_RANGE
    are_marks_small = marks.size and marks.max() < top / _LINEAR_RANGE
    return bool(weights[is_small].sum() > weights.sum() / 2 or are_marks_small)


def _sharp_from(values: Array, weights: Array) -> float:
    """Return the least value from which the histogram can be trusted."""
    top, ascending = values.max(), np.sort(values[weights > 0])
    lowest = ascending[: _FIRST_SHARP_NODE * PROBES][-1]
    return float(np.clip(lowest, np.sqrt(EPS) * top, top / 2))


def _once(ax: Axes, label: str) -> str:
    """Hide a label from the legend if an earlier run has put it there."""
    return "_" * (label in ax.get_legend_handles_labels()[1]) + label


def _mark(ax: Axes, places: Array, **style: Any) -> None:
    along_the_bottom = ax.get_xaxis_transform()
    ax.vlines(places, 0, _MARK_HEIGHT, linewidth=1, transform=along_the_bottom, **style)


def _new_axes() -> Axes:
    return pyplot.figure(layout="constrained").add_subplot()
