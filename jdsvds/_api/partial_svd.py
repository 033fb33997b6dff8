"""The full interface: k triplets, with the evidence for them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from .._engine.driver.solve import solve
from .._engine.events import Step
from .._engine.problem import Selection
from .._engine.queries import places
from .._engine.queries.rank import smallest_nonzero
from .._result import SVDResult
from . import small, validate
from .options import Options
from .request import open_request
from .seeds import Seed
from .source import as_source


def partial_svd(
    A: Any,
    k: int = 6,
    which: str | float = "LM",
    *,
    skip: int = 0,
    nonzero: bool | float = False,
    weights: tuple[Any, Any] | None = None,
    solver: str = "auto",
    rtol: float = 0,
    inner_tol: float | None = None,
    factorize: bool | Callable[[Any], Any] | None = None,
    inverse: Any = None,
    preconditioner: Any = None,
    start: Any = None,
    known: SVDResult | Sequence[SVDResult] | None = None,
    basis_size: int | None = None,
    max_products: int | None = None,
    time_limit: float | None = None,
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
    skip : int, default 0
        With ``"LM"`` or ``"SM"``, pass over so many values at that end. Where `A`
        can be counted, they are not computed.
    nonzero : bool or float, default False
        With ``"SM"``, pass over the values that `null_space` counts as zero. A
        number is its `rcond`.
    weights : (left, right), optional
        The inner products: each is None, a vector of positive numbers, or a positive
        definite matrix. Then ``A V = U S``, ``U^H left U = I`` and
        ``V^H right V = I``, and norms and residuals are in those inner products.
    solver : str, default "auto"
        What runs: ``"hjdsvd"``, ``"rhjdsvd"``, ``"davidson"``, ``"lanczos"``,
        ``"filter"``, ``"shift-invert"`` or ``"dense"``. ``"auto"`` chooses by a cost
        model, never by a clock.
    rtol : float, default 0
        The greatest norm of ``[A v - s u; A^H u - s v]``, as a share of
        ``norm(A, 2)``. Zero asks for all that the precision allows.
    inner_tol : float, optional
        The accuracy of Jacobi-Davidson's correction equation. A number selects
        MINRES, and zero solves as exactly as MINRES can.
    factorize : bool or callable, optional
        True demands sparse factors and False forbids any. By default cost decides.
        A callable makes them instead: it gets a Hermitian CSC matrix, and returns
        an object with ``solve(b)``, and perhaps ``negative_eigenvalues``.
    inverse : SuperLU or operator, optional
        For the smallest values of a square `A`: its LU, or an operator for its
        inverse with an adjoint. Every solve is checked against `A`.
    preconditioner : matrix or operator, optional
        A positive definite approximation to the inverse of
        ``abs(A^H A - tau**2 I)``, with ``A A^H`` if `A` is wide. Or an incomplete
        LU of a square `A`, from `scipy.sparse.linalg.spilu`.
    start : ndarray or SVDResult, optional
        A vector or columns of length ``min(A.shape)``, or a result for this
        matrix or a nearby one.
    known : SVDResult or sequence of SVDResult, optional
        Triplets of this matrix to pass over: the next `k` are returned.
    basis_size : int, optional
        The most basis vectors to keep.
    max_products : int, optional
        The budget of products with `A` and its adjoint.
    time_limit : float, optional
        The budget of seconds. The call usually raises within a second after it.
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
        If a budget runs out or the tolerance cannot be reached.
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
    >>> partial_svd(A, k=2, skip=149).s.round(9)
    array([150., 151.])
    >>> partial_svd(np.diag([0.0, 0.0, 2.0, 3.0]), 1, "SM", nonzero=True).s.round(9)
    array([2.])
    >>> partial_svd(np.eye(2), 2, weights=([4.0, 9.0], None)).s.round(9)
    array([2., 3.])
    """
    options = Options(
        skip=skip,
        nonzero=nonzero,
        weights=weights,
        solver=solver,
        rtol=rtol,
        inner_tol=inner_tol,
        factorize=factorize,
        inverse=inverse,
        preconditioner=preconditioner,
        start=start,
        known=known,
        basis_size=basis_size,
        max_products=max_products,
        time_limit=time_limit,
        check=check,
        reference=reference,
        callback=callback,
        progress=progress,
        workers=workers,
        rng=rng,
    )
    source = as_source(A)
    k = validate.triplet_count(k, min(source.shape), "0 < k <= min(A.shape)")
    return nearest(source, k, validate.target(which), options)


def nearest(
    source: Any,
    k: int,
    target: float,
    options: Options,
    tol: float = 0.0,
    seed: Seed | None = None,
) -> SVDResult:
    """Solve a validated problem; ``tol`` is that of `svds`."""
    if options.inverse is not None and target:
        raise ValueError('`inverse` is for the smallest values. Pass which="SM".')
    if options.nonzero is not False and target:
        raise ValueError('`nonzero` is for the smallest values. Pass which="SM".')
    if options.skip and 0 < target < math.inf:
        raise ValueError('`skip` counts from an end. Pass which="LM" or "SM".')
    if k + options.skip > min(source.shape):
        raise ValueError(
            f"`k` is {k} and `skip` is {options.skip}, but A has only "
            f"{min(source.shape)} singular values."
        )
    if (result := small.answer(source, k, target, options)) is not None:
        return result
    with open_request(source, options, k, tol, seed) as request:
        problem = request.problem
        if k > (left := problem.operator.columns - len(problem.known)):
            raise ValueError(
                f"`k` is {k}, but only {left} triplets lie beyond the `known` ones."
            )
        if options.nonzero is not False:
            given = None if options.nonzero is True else options.nonzero
            with request.cutoff(given) as rcond:
                task = partial(smallest_nonzero, rcond=rcond, count=k)
                found = request.run(task)
            if isinstance(found, int):
                others = ", beyond the `known` ones," * bool(problem.known)
                raise ValueError(
                    f"`k` is {k}, but A has{others} only {found} nonzero values."
                )
            return request.result(found)
        problem = replace(problem, selection=Selection(target * request.scale, k))
        query = partial(places.after, skip=options.skip) if options.skip else solve
        return replace(request, problem=problem).answer(query)
