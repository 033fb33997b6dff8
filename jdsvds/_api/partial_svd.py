"""The full interface: k triplets, with the evidence for them."""

from collections.abc import Callable, Sequence
from typing import Any

from . import _report, _validate
from ._engine import flow
from ._engine.goal import Goal
from ._engine.job import Step
from ._jobs import open_job
from ._options import Options
from ._result import SVDResult
from ._seeds import Seed


def partial_svd(
    A: Any,
    k: int = 6,
    which: str | float = "LM",
    *,
    solver: str = "auto",
    rtol: float = 0,
    inner_tol: float | None = None,
    factorize: bool | None = None,
    preconditioner: Any = None,
    start: Any = None,
    known: SVDResult | Sequence[SVDResult] | None = None,
    basis_size: int | None = None,
    max_products: int | None = None,
    check: bool = True,
    reference: bool = False,
    callback: Callable[[Step], object] | None = None,
    progress: bool = False,
    workers: int | None = None,
    rng: Any = None,
) -> SVDResult:
    """Compute k singular triplets, and say how good and how complete they are.

    Parameters
    ----------
    A : array, sparse matrix, LinearOperator or Dask array
        The matrix. It is never modified.
    k : int, default 6
        How many triplets, up to and including ``min(A.shape)``.
    which : {"LM", "SM"} or float, default "LM"
        The largest values, the smallest, or those nearest this number.
    solver : {"auto", "hjdsvd", "rhjdsvd", "lanczos", "shift-invert", "dense"}
        What runs. ``"auto"`` chooses by a cost model, never by a clock.
    rtol : float, default 0
        The greatest norm of ``[A v - s u; A^H u - s v]``, as a share of
        ``norm(A, 2)``. Zero asks for all that the precision allows.
    inner_tol : float, optional
        The accuracy of Jacobi-Davidson's correction equation. A number selects
        MINRES, and zero solves as exactly as MINRES can.
    factorize : bool, optional
        True demands a sparse LU and False forbids any. By default cost decides.
    preconditioner : matrix or operator, optional
        A positive definite approximation to the inverse of
        ``abs(A^H A - tau**2 I)``, with ``A A^H`` if `A` is wide.
    start : ndarray or SVDResult, optional
        A vector or columns of length ``min(A.shape)``, or a result for this
        matrix or a nearby one.
    known : SVDResult or sequence of SVDResult, optional
        Triplets of this matrix to pass over: the next `k` are returned.
    basis_size : int, optional
        The most basis vectors to keep.
    max_products : int, optional
        The budget of products with `A` and its adjoint.
    check : bool, default True
        Whether to make sure that no nearer value was missed.
    reference : bool, default False
        Run ``"hjdsvd"`` or ``"rhjdsvd"`` exactly as published, with no check.
    callback : callable, optional
        Gets each entry of the history. It may raise `StopIteration` to end the run.
    progress : bool, default False
        Draw a bar on standard error.
    workers : int, optional
        Threads for products. By default, as many as CPUs and BLAS limits allow.
    rng : int or Generator, optional
        The seed. By default it is read from NumPy's global state.

    Returns
    -------
    SVDResult

    Raises
    ------
    NoConvergence
        If the budget runs out or the tolerance cannot be reached.
    MemoryError
        If the request cannot fit on this machine.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import sparse
    >>> from jdsvds import partial_svd
    >>> A = sparse.diags_array(np.arange(1.0, 301))
    >>> first = partial_svd(A, k=2, which=40.4, solver="rhjdsvd", rng=0)
    >>> first.s.round(9)
    array([40., 41.])
    >>> partial_svd(A, k=2, which=40.4, known=first).s.round(9)
    array([39., 42.])
    """
    options = Options(
        solver=solver,
        rtol=rtol,
        inner_tol=inner_tol,
        factorize=factorize,
        preconditioner=preconditioner,
        start=start,
        known=known,
        basis_size=basis_size,
        max_products=max_products,
        check=check,
        reference=reference,
        callback=callback,
        progress=progress,
        workers=workers,
        rng=rng,
    )
    source = _validate.as_source(A)
    k = _validate.triplet_count(k, min(source.shape), "0 < k <= min(A.shape)")
    return nearest(source, k, _validate.target(which), options)


def nearest(
    source: Any,
    k: int,
    target: float,
    options: Options,
    of_value: float = 0.0,
    seed: Seed | None = None,
) -> SVDResult:
    """Solve a validated problem; ``of_value`` is a tolerance relative to each value."""
    with open_job(source, options, k, of_value, seed) as job:
        if k > job.room:
            raise ValueError(
                f"`k` is {k}, but only {job.room} triplets lie beyond the `known` ones."
            )
        job.goal = Goal(target * job.operator.scale, k)
        flow.run(job)
        return _report.answer(job)
