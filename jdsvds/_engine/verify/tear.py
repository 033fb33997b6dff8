"""Tearing a finished Lanczos run off its operator, which leaves a search only the rest.

With an orthonormal basis Q, ``B Q = Q T + beta q e^T`` couples the run to the rest by
one vector. Adding ``w w^H``, with ``w = a q - (beta / a) Q e``, cancels that coupling
(Cuppen, Numer. Math. 36, 1981) and lowers no eigenvalue. For a large enough ``a`` the
run's own part gains none in the window. So whatever was missed shows in the other part,
whose spectrum lacks all that the run has even roughly resolved.

The search is blind to Q, so each Ritz pair of the tear must have given a locked vector.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..linalg.arrays import Array, Kernel, vector_routines
from ..linalg.tridiagonal import Tridiagonal
from ..operators.compiled import CompiledKernel
from ..transforms.base import Span, Transform
from .window import Window


@dataclass(frozen=True, kw_only=True)
class Tear:
    """What a search needs to set aside the whole basis of an orthogonal run."""

    tridiagonal: Tridiagonal
    rounding: float
    # The Ritz pairs that were taken from it, nearest first, and the dimension that
    # remains once each has given a locked vector.
    eigenvalues: list[float]
    residuals: list[float]
    remaining: int
    # Its last vector and the next, and random vectors less their parts in the basis.
    last_two: Array
    starts: Array

    @property
    def steps(self) -> int:
        return self.tridiagonal.size


def torn(
    transform: Transform, window: Window, tear: Tear, apply: Kernel
) -> tuple[Kernel, list[Span]] | None:
    """Return the operator to search and its window, or None if the run cannot help."""
    # Close values can give one vector twice, and the other would stay hidden in Q.
    if transform.locked.remaining != tear.remaining:
        return None
    if any(math.isinf(low) == math.isinf(high) for low, high in window.spans):
        return None
    # Each span reaches from an end up to infinity (side 1) or down (side -1).
    ends = dict(
        (1, low) if math.isinf(high) else (-1, high) for low, high in window.spans
    )
    weights = {
        side: _weight(transform, window, tear, side, end) for side, end in ends.items()
    }
    if not all(weight < math.inf for weight in weights.values()):
        return None
    # The two sides need terms of opposite sign, and the operator can take only one.
    # The other side's end moves inward by their difference. It would then meet any tie
    # of the last value found, so that value's side gets the term.
    side = max(ends, key=lambda side: side * tear.eigenvalues[-1])
    if -side in ends:
        ends[-side] += side * sum(weights.values())
    spans = [(x, math.inf) if at > 0 else (-math.inf, x) for at, x in ends.items()]
    if not (a := math.sqrt(weights[side])):
        return apply, spans
    w = tear.last_two @ np.array([-side * tear.tridiagonal.betas[-1] / a, a])
    if isinstance(apply, CompiledKernel):
        return apply.updated(w, side), spans
    axpy, dot, *_ = vector_routines(w.dtype)

    def apply_torn(x: Array) -> Array:
        if x.ndim == 1:
            return np.asarray(axpy(w, apply(x), len(w), side * dot(w, x)))
        return np.asarray(apply(x) + np.outer(w, side * w.conj().dot(x)))

    return apply_torn, spans


def _weight(
    transform: Transform, window: Window, tear: Tear, side: int, end: float
) -> float:
    """Return the ``a**2`` that keeps the run's unlocked Ritz values clear of an end.

    It is infinite if none does.
    """
    tridiagonal, slack = tear.tridiagonal, window.slack[end]
    if not slack > 0:
        return math.inf
    # Rounding couples the two parts still, as a residual does a guard.
    hidden = max(transform.hidden_residual(end, tridiagonal.scale), tear.rounding)
    point = end - side * max(slack, hidden**2 / slack)
    below = tridiagonal.count_below(point)
    beyond = [
        residual**2 / distance
        for eigenvalue, residual in zip(tear.eigenvalues, tear.residuals, strict=True)
        if (distance := side * (eigenvalue - point)) > residual + tear.rounding
    ]
    if len(beyond) != (tridiagonal.size - below if side > 0 else below):
        return math.inf
    if tridiagonal.betas[-1] <= hidden:
        return 0.0
    # Locked pairs lower the coupling by these terms, though they are deflated. Their
    # residuals are only estimates, so twice that is put back.
    weight = side * tridiagonal.coupling(point) + 2 * sum(beyond)
    return weight if weight > 0 else math.inf
