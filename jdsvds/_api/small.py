"""A small array goes straight to LAPACK, which is done before a run could be set up."""

import math
from typing import Any

import numpy as np

from .._engine import resources
from .._engine.events import Step
from .._engine.linalg import blas
from .._engine.linalg.arrays import Array, in_double, is_single, svd
from .._engine.operators import scaling
from .._engine.operators.slabs import float_dtype
from .._engine.policy.estimates import SETUP_CALLS
from .._engine.problem import DOUBLE_FLOOR, SINGLE_FLOOR, Selection
from .._result import SVDResult
from . import seeds, validate
from .options import Options
from .signs import fix_signs

# On a long, thin array LAPACK's SVD waits for memory, as so many passes over it would.
SVD_PASSES = 10
# Each of these is None or False in a plain call. LAPACK has no use for the others.
NEEDS_A_RUN = (
    *("weights", "inner_tol", "inverse", "preconditioner", "known", "callback"),
    *("nonzero", "factorize", "reference", "progress"),
)


@np.errstate(under="ignore")
def answer(source: Any, k: int, target: float, options: Options) -> SVDResult | None:
    """Return the result of a plain call on a small array, and otherwise None."""
    if not (_is_small(source) and _is_plain(options)):
        return None
    dtype = float_dtype(source.dtype)
    matrix = np.ascontiguousarray(source, in_double(dtype))
    if scaling.scale_for(scaling.largest_part(matrix), matrix.dtype) != 1:
        return None
    # These are of no use here, but a bad one is still an error.
    seeds.from_rng(options.rng)
    if options.start is not None:
        validate.finite_columns(options.start, min(source.shape), "start")
    holder = object()
    try:
        blas.hold(holder)
        u, values, v = svd(matrix)
        # LAPACK keeps the sign of a negative zero.
        values = abs(values)
        chosen = Selection(target, k).order(values)[options.skip : options.skip + k]
        chosen = np.sort(chosen)[::-1]
        u, s, vh = u[:, chosen], values[chosen], v[:, chosen].conj().T
        fix_signs(u, vh)
        u, vh = u.astype(dtype, copy=False), vh.astype(dtype, copy=False)
        s = s.astype(vh.real.dtype, copy=False)
        residuals = _residuals(matrix, u, s, vh)
    finally:
        blas.release(holder)
    norm, worst = float(values[0]), int(residuals.argmax())
    floor = SINGLE_FLOOR if is_single(dtype) else DOUBLE_FLOOR
    if not residuals[worst] <= min(options.rtol or floor, floor) * norm:
        return None
    step = Step(
        products=2 * k, value=s.item(worst), residual=residuals.item(worst), converged=k
    )
    return SVDResult(
        u=u,
        s=s,
        vh=vh,
        residuals=residuals.astype(s.dtype, copy=False),
        norm=norm,
        completeness="counted" if options.check else "unchecked",
        solver="dense",
        products=step.products,
        outer_iterations=0,
        inner_iterations=0,
        history=(step,),
    )


def _is_small(source: Any) -> bool:
    if not isinstance(source, np.ndarray) or source.nbytes > resources.LIMITS.dense:
        return False
    costs, weight = resources.COSTS, 3 if source.dtype.kind == "c" else 1
    seconds = weight * costs.svd(max(source.shape), min(source.shape))
    return (
        seconds + SVD_PASSES * costs.step_entry * source.size
        <= SETUP_CALLS * costs.call
    )


def _is_plain(options: Options) -> bool:
    given = (getattr(options, name) for name in NEEDS_A_RUN)
    is_bare = all(option is None or option is False for option in given)
    has_result = isinstance(options.start, SVDResult)
    return is_bare and options.solver in ("auto", "dense") and not has_result


def _residuals(matrix: Array, u: Array, s: Array, vh: Array) -> Array:
    """Measure triplets as they are returned, in double precision."""
    v, s = vh.conj().T.astype(matrix.dtype), s.astype(float)
    u = u.astype(matrix.dtype, copy=False)
    misses = np.concatenate(
        [matrix @ v - u * s, (u.conj().T @ matrix).conj().T - v * s]
    )
    lengths = np.sqrt(np.einsum("ij,ij->j", misses.conj(), misses).real)
    return np.asarray(np.maximum(lengths, math.ulp(1.0) * s))
