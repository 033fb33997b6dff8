"""Triplets of a folded matrix, unfolded and measured again where they now are."""

from dataclasses import replace

import numpy as np

from .._engine.linalg.arrays import is_single
from .._engine.problem import DOUBLE_FLOOR, SINGLE_FLOOR
from .._result import NoConvergence, SVDResult
from .folded import Folded

# The vectors may be this many floors from orthonormal; a sum over the long side rounds.
ORTHOGONALITY_FLOORS = 20


def unfolded(
    folded: Folded, result: SVDResult, is_wide: bool, is_final: bool = True
) -> SVDResult:
    """Return the caller's result, whose long vectors are a Dask array."""
    count, dtype = len(result.s), result.u.dtype
    pieces = folded.unfolded(result.u)
    u = folded.as_array(pieces, count, dtype)
    if is_wide:
        answer = replace(result, u=result.vh.conj().T, vh=u.conj().T)
    else:
        answer = replace(result, u=u)
    if not is_final:
        return answer
    norm = result.norm or 1.0
    residuals, overlap = folded.errors(pieces, result.s, result.vh.conj().T, norm)
    floor = SINGLE_FLOOR if is_single(dtype) else DOUBLE_FLOOR
    is_sound = (residuals <= result.residuals.astype(float) / norm + floor).all()
    if is_sound and overlap <= ORTHOGONALITY_FLOORS * floor:
        return answer
    measured = (residuals * norm).astype(result.s.dtype)
    estimate = replace(answer, residuals=measured, completeness="unchecked")
    none = replace(
        estimate,
        u=answer.u[:, :0],
        s=answer.s[:0],
        vh=answer.vh[:0],
        residuals=np.empty(0, result.s.dtype),
    )
    raise NoConvergence(
        f"No convergence: on the cluster the residuals are {residuals.max():.1e} of "
        f"the norm, and the long vectors are {overlap:.1e} from orthonormal. The "
        "blocks must be the same each time that they are computed; x.persist() "
        "sees to that.",
        none,
        estimate,
    )
