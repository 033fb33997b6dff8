"""Dask arrays as operators, and an `svds` whose long vectors stay on the cluster."""

from collections.abc import Mapping
from typing import Any

from ._api import svds as in_memory
from ._api.prepared import matrix_of
from ._api.source import as_source
from ._extras import requires_extra
from ._result import NoConvergence

with requires_extra("dask"):
    # Named here so that its absence is reported even if our modules are loaded.
    import dask.array  # noqa: F401

    from ._dask import blocks, tasks
    from ._dask.folded import Folded
    from ._dask.long_vectors import unfolded
    from ._dask.operator import DaskOperator, as_operator

__all__ = ["DaskOperator", "as_operator", "svds"]

# Pickles of release 0.1.0 look for these here.
_LazyBlocks, _call = blocks.LazyBlocks, tasks.call

# The most long vectors on the cluster, in all and for each triplet. A usual run holds
# one or two for each; these allow for every round of refinement, or a folded matrix.
_SPARE_VECTORS = 1024
_VECTORS_EACH = 32


def svds(
    x: Any,
    k: int = 6,
    ncv: int | None = None,
    tol: float = 0,
    which: str | float = "LM",
    v0: Any = None,
    maxiter: int | None = None,
    return_singular_vectors: bool | str = True,
    solver: str = "auto",
    rng: Any = None,
    options: Mapping[str, Any] | None = None,
    *,
    inner_tol: float | None = None,
    random_state: Any = None,
) -> Any:
    """Compute singular triplets of a Dask array, and leave the long vectors with it.

    Nothing as long as the long side reaches the client. The accuracy and the check
    are those of `jdsvds.svds`.

    Parameters
    ----------
    x : dask.array.Array or DaskOperator
        The matrix, or `jdsvds.centered` of one.
    k, ncv, tol, which, v0, maxiter, return_singular_vectors, rng, inner_tol : optional
        As in `jdsvds.svds`, and so is `random_state`.
    solver, options : optional
        As in `jdsvds.svds`, but for SciPy's solvers, ``known``, ``inverse``,
        ``weights`` and ``nonzero``, which need long vectors on the client.

    Returns
    -------
    u, s, vh
        As from `jdsvds.svds`, except that ``u``, or ``vh`` if `x` is wide, is a Dask
        array with the chunks of `x` along that side. It is already computed. The
        short vectors decide the signs.

    Raises
    ------
    NoConvergence
        As in `jdsvds.svds`. Its long vectors are Dask arrays too.
    MemoryError
        If the run would keep over a thousand long vectors on the cluster.

    Examples
    --------
    >>> import dask.array as da
    >>> import numpy as np
    >>> import jdsvds.dask
    >>> x = da.from_array(np.eye(100, 8) * np.arange(1, 9), chunks=(25, -1))
    >>> u, s, vh = jdsvds.dask.svds(x, k=2)
    >>> s.round(9), u.chunks
    (array([7., 8.]), ((25, 25, 25, 25), (2,)))
    """
    solver = str(solver).lower()
    refused = [f"solver={solver!r}"] * (solver in in_memory.SCIPY_SOLVERS)
    if isinstance(options, Mapping):
        names = ("known", "inverse", "weights")
        refused += [f"`{name}`" for name in names if options.get(name) is not None]
        refused += ["`nonzero`"] * (options.get("nonzero", False) is not False)
    if refused:
        raise ValueError(
            f"{refused[0]} needs long vectors on the client. Leave it out, or call "
            "jdsvds.svds."
        )
    x = matrix_of(x)
    operator = as_source(x if isinstance(x, DaskOperator) else as_operator(x))
    short, is_wide = min(operator.shape), operator.shape[0] < operator.shape[1]
    capacity = _SPARE_VECTORS + _VECTORS_EACH * in_memory.checked_count(k, short)
    folded = Folded(operator, capacity + short * (solver == "dense"))
    in_memory.check_vectors_wanted(return_singular_vectors)
    arguments = k, ncv, tol, which, v0, maxiter, solver, rng, options
    try:
        result = in_memory.result_of(folded, *arguments, inner_tol, random_state)
    except NoConvergence as error:
        parts = error.result, error.estimate
        results = (unfolded(folded, part, is_wide, is_final=False) for part in parts)
        raise NoConvergence(str(error), *results) from None
    return in_memory.returned(
        unfolded(folded, result, is_wide), return_singular_vectors
    )
