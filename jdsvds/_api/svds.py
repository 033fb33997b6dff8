"""SciPy's interface, translated onto `partial_svd`."""

import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any, Literal, ParamSpec, TypeAlias, TypeVar, overload

import numpy as np

# Bound now, so that patching SciPy's name with ours cannot recurse.
from scipy.sparse.linalg import svds as scipy_svds

from .._engine.linalg.arrays import Array
from .._result import SVDResult
from . import seeds, validate
from .options import OWN_SOLVERS, Options
from .partial_svd import nearest
from .source import as_source
from .warn import warn

Answer: TypeAlias = Array | tuple[Array | None, Array, Array | None]
Parameters = ParamSpec("Parameters")
Returned = TypeVar("Returned")

SCIPY_SOLVERS = ("arpack", "propack", "lobpcg")
RNG_POSITION = 9
# A budget is this many times the products in ARPACK's restarts, because ours
# also pays for repeated values and for the check.
RESTART_ALLOWANCE = 40
ARPACK_LEAST_BASIS = 20
OPTION_NAMES = {field.name for field in fields(Options)}
# The options that stand for one of SciPy's arguments.
TRANSLATED = {
    "rtol": "tol",
    "start": "v0",
    "max_products": "maxiter",
    "basis_size": "ncv",
}


def _positional_rng_is_legacy(
    function: Callable[Parameters, Returned],
) -> Callable[Parameters, Returned]:
    """Treat a seed given by position as ``random_state``, as SciPy does."""

    @functools.wraps(function)
    def wrapper(*args: Any, **kwargs: Any) -> Returned:
        if len(args) > RNG_POSITION and args[RNG_POSITION] is not None:
            seed, args = (
                args[RNG_POSITION],
                (*args[:RNG_POSITION], None, *args[RNG_POSITION + 1 :]),
            )
            return function(*args, random_state=seed, **kwargs)
        return function(*args, **kwargs)

    return wrapper


@overload
def svds(
    A: Any,
    k: int = ...,
    ncv: int | None = ...,
    tol: float = ...,
    which: str | float = ...,
    v0: Any = ...,
    maxiter: int | None = ...,
    return_singular_vectors: Literal[True] = ...,
    solver: str = ...,
    rng: Any = ...,
    options: Mapping[str, Any] | None = ...,
    *,
    inner_tol: float | None = ...,
    random_state: Any = ...,
) -> tuple[Array, Array, Array]: ...
@overload
def svds(
    A: Any,
    k: int = ...,
    ncv: int | None = ...,
    tol: float = ...,
    which: str | float = ...,
    v0: Any = ...,
    maxiter: int | None = ...,
    *,
    return_singular_vectors: Literal[False],
    solver: str = ...,
    rng: Any = ...,
    options: Mapping[str, Any] | None = ...,
    inner_tol: float | None = ...,
    random_state: Any = ...,
) -> Array: ...
@overload
def svds(
    A: Any,
    k: int = ...,
    ncv: int | None = ...,
    tol: float = ...,
    which: str | float = ...,
    v0: Any = ...,
    maxiter: int | None = ...,
    *,
    return_singular_vectors: Literal["u"],
    solver: str = ...,
    rng: Any = ...,
    options: Mapping[str, Any] | None = ...,
    inner_tol: float | None = ...,
    random_state: Any = ...,
) -> tuple[Array, Array, None]: ...
@overload
def svds(
    A: Any,
    k: int = ...,
    ncv: int | None = ...,
    tol: float = ...,
    which: str | float = ...,
    v0: Any = ...,
    maxiter: int | None = ...,
    *,
    return_singular_vectors: Literal["vh"],
    solver: str = ...,
    rng: Any = ...,
    options: Mapping[str, Any] | None = ...,
    inner_tol: float | None = ...,
    random_state: Any = ...,
) -> tuple[None, Array, Array]: ...
@overload
def svds(
    A: Any,
    k: int = ...,
    ncv: int | None = ...,
    tol: float = ...,
    which: str | float = ...,
    v0: Any = ...,
    maxiter: int | None = ...,
    return_singular_vectors: bool | str = ...,
    solver: str = ...,
    rng: Any = ...,
    options: Mapping[str, Any] | None = ...,
    *,
    inner_tol: float | None = ...,
    random_state: Any = ...,
) -> Answer: ...
@_positional_rng_is_legacy
def svds(
    A: Any,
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
) -> Answer:
    """Compute the k largest or smallest singular triplets, or those nearest a target.

    A call that works with `scipy.sparse.linalg.svds` works here.

    Parameters
    ----------
    A : array, sparse matrix, LinearOperator or Dask array
        The matrix. It is never modified.
    k : int, default 6
        How many triplets, with ``0 < k < min(A.shape)``.
    ncv : int, optional
        The most basis vectors to keep, with ``k < ncv < min(A.shape)``.
    tol : float, default 0
        Each residual is at most ``tol**2`` times its value, or what the precision
        allows if that is larger.
    which : {"LM", "SM"} or float, default "LM"
        The largest values, the smallest, or those nearest this number.
    v0 : ndarray, optional
        A start vector of length ``min(A.shape)``. It also seeds later draws.
    maxiter : int, optional
        ARPACK's restarts, which are turned into a generous budget of products.
    return_singular_vectors : {True, False, "u", "vh"}
        Which vectors to return.
    solver : str, default "auto"
        ``"auto"``, ``"hjdsvd"``, ``"rhjdsvd"``, ``"davidson"``, ``"lanczos"``,
        ``"filter"``, ``"shift-invert"`` or ``"dense"``. ``"arpack"``, ``"propack"``
        and ``"lobpcg"`` go to SciPy.
    rng, random_state : optional
        The seed, as in SciPy. By default it is read from NumPy's global state.
    options : dict, optional
        Further keywords of `partial_svd`.
    inner_tol : float, optional
        The accuracy of Jacobi-Davidson's correction equation.

    Returns
    -------
    u : ndarray of shape (M, k), or None
        The left vectors, as columns.
    s : ndarray of shape (k,)
        The values, ascending. With ``return_singular_vectors=False`` they come alone.
    vh : ndarray of shape (k, N), or None
        The conjugates of the right vectors, as rows.

    Raises
    ------
    NoConvergence
        If the answer could not be converged and checked. It is a kind of SciPy's
        ``ArpackNoConvergence``.

    See Also
    --------
    partial_svd : The same triplets, with residuals, counts and more options.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import sparse
    >>> from jdsvds import svds
    >>> A = sparse.diags_array(np.arange(1.0, 301))
    >>> u, s, vh = svds(A, k=3)
    >>> s.round(9)
    array([298., 299., 300.])
    >>> svds(A, k=3, which=7.2, return_singular_vectors=False).round(9)
    array([6., 7., 8.])
    """
    solver = str(solver).lower()
    if solver in SCIPY_SOLVERS:
        _refuse_two_seeds(rng, random_state)
        _refuse_extensions(solver, which, inner_tol)
        named = {"rng": rng, "random_state": random_state}
        given = {name: seed for name, seed in named.items() if seed is not None}
        arguments = A, k, ncv, tol, which, v0, maxiter, return_singular_vectors, solver
        answer: Answer = scipy_svds(*arguments, options=options, **given)
        return answer
    check_vectors_wanted(return_singular_vectors)
    problem = A, k, ncv, tol, which, v0, maxiter, solver
    result = result_of(*problem, rng, options, inner_tol, random_state)
    return returned(result, return_singular_vectors)


def result_of(
    A: Any,
    k: int,
    ncv: int | None,
    tol: float,
    which: str | float,
    v0: Any,
    maxiter: int | None,
    solver: str,
    rng: Any,
    options: Mapping[str, Any] | None,
    inner_tol: float | None,
    random_state: Any,
) -> SVDResult:
    """Check the arguments of `svds`, and answer them with one of our own solvers."""
    _refuse_two_seeds(rng, random_state)
    if solver not in OWN_SOLVERS:
        raise ValueError(f"solver must be one of {OWN_SOLVERS + SCIPY_SOLVERS}.")

    source = as_source(A)
    short = min(source.shape)
    k = checked_count(k, short)
    translated = _translate(short, k, ncv, tol, v0, maxiter)
    target = validate.target(which)
    seed = (
        seeds.from_rng(rng)
        if random_state is None
        else seeds.from_random_state(random_state)
    )
    if v0 is not None:
        seed = seeds.from_vector(translated["start"])

    further = _further_options(options or {}, {*translated, *(["rtol"] if tol else [])})
    chosen = Options(
        solver=solver,
        inner_tol=inner_tol,
        translated=translated,
        **translated,
        **further,
    )
    return nearest(source, k, target, chosen, float(tol), seed)


def checked_count(k: Any, short: int) -> int:
    return validate.triplet_count(k, short - 1, "0 < k < min(A.shape)")


def check_vectors_wanted(return_singular_vectors: Any) -> None:
    if return_singular_vectors not in {True, False, "u", "vh"}:
        raise ValueError(
            "`return_singular_vectors` must be in {True, False, 'u', 'vh'}."
        )


def returned(result: SVDResult, return_singular_vectors: bool | str) -> Answer:
    if not return_singular_vectors:
        return result.s
    return (
        None if return_singular_vectors == "vh" else result.u,
        result.s,
        None if return_singular_vectors == "u" else result.vh,
    )


def _refuse_two_seeds(rng: Any, random_state: Any) -> None:
    if rng is not None and random_state is not None:
        raise TypeError("svds() got both `rng` and `random_state`. Pass only one.")


def _refuse_extensions(solver: str, which: Any, inner_tol: float | None) -> None:
    is_number = np.asarray(which).dtype.kind in "iuf"
    if is_number or inner_tol is not None:
        name = "a numeric `which`" if is_number else "`inner_tol`"
        raise ValueError(
            f"SciPy's solver {solver!r} does not take {name}; there `which` must be in "
            f"{{'LM', 'SM'}}. Use one of {OWN_SOLVERS}."
        )


def _translate(
    short: int, k: int, ncv: Any, tol: Any, v0: Any, maxiter: Any
) -> dict[str, Any]:
    """Check ARPACK's arguments as SciPy does, and return them as our options."""
    translated: dict[str, Any] = {}
    if ncv is not None:
        if int(ncv) != ncv or not k < ncv < short:
            raise ValueError(
                "`ncv` must be an integer satisfying `k < ncv < min(A.shape)`. "
                f"Got {ncv!r}. A target goes by name, as `which=`."
            )
        translated["basis_size"] = int(ncv)
    if tol < 0 or not np.isfinite(tol):
        raise ValueError("`tol` must be a non-negative floating point value.")
    if v0 is not None:
        v0 = np.atleast_1d(v0)
        if v0.dtype.kind not in "fc":
            raise ValueError("`v0` must be of floating or complex floating data type.")
        if v0.shape != (short,):
            raise ValueError(f"`v0` must have shape {(short,)}.")
        translated["start"] = validate.finite_columns(v0, short, "v0")
    if maxiter is not None:
        if int(maxiter) != maxiter or maxiter <= 0:
            raise ValueError("`maxiter` must be a positive integer.")
        basis = max(int(ncv or 0), 2 * k + 1, ARPACK_LEAST_BASIS)
        translated["max_products"] = RESTART_ALLOWANCE * 2 * basis * int(maxiter)
    return translated


def _further_options(options: Mapping[str, Any], taken: set[str]) -> dict[str, Any]:
    if not isinstance(options, Mapping):
        raise TypeError(f"`options` must be a dict of keywords. Got {options!r}.")
    for name in options:
        if name in taken or name in inspect.signature(svds).parameters:
            argument = TRANSLATED.get(name, name)
            raise TypeError(
                f"options[{name!r}] repeats the argument `{argument}`. Pass "
                f"`{argument}` alone."
            )
    if unknown := [name for name in options if name not in OPTION_NAMES]:
        warn(f"Unknown options are ignored: {unknown}.")
    return {name: value for name, value in options.items() if name in OPTION_NAMES}
