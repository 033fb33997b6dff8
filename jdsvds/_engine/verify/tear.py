"""Tearing a finished Lanczos run off its operator, which leaves a search only the rest.

With an orthonormal basis Q, ``B Q = Q T + beta q e^T`` couples the run to the rest by
one vector. Adding ``w w^H``, with ``w = a q - (beta / a) Q e``, cancels that coupling
(Cuppen, Numer. Math. 36, 1981) and lowers no eigenvalue. For a large enough ``a`` the
run's own part gains none in the window. So whatever was missed shows in the other part,
whose spectrum lacks all that the run has even roughly resolved.
"""

import math

import numpy as np

from ..linalg.arrays import Array, Kernel
from ..states import Tear
from ..transforms.base import Span, Transform
from .window import Window


def torn(
    transform: Transform, window: Window, tear: Tear, apply: Kernel
) -> tuple[Kernel, list[Span]] | None:
    """Return the operator to search and its window, or None if the run cannot help."""
    if any(math.isinf(low) == math.isinf(high) for low, high in window.spans):
        return None
    ends = {
        1 if math.isinf(high) else -1: min(low, high, key=abs)
        for low, high in window.spans
    }
    squares = {}
    for side, end in ends.items():
        if (square := _least_square(transform, window, tear, side, end)) is None:
            return None
        squares[side] = square
    # The other end would need the opposite tear, so it moves by the difference. A tie
    # is likeliest beside the last value found, so that end stays.
    last = 1 if tear.eigenvalues[-1] > 0 else -1
    side = last if last in ends else -last
    move = sum(squares.values())
    spans = [
        (end - move * (at != side), math.inf)
        if at > 0
        else (-math.inf, end + move * (at != side))
        for at, end in ends.items()
    ]
    if not (a := math.sqrt(squares[side])):
        return apply, spans
    w = tear.joint @ np.array([-side * tear.tridiagonal.betas[-1] / a, a])
    row = side * w.conj()

    def apply_torn(x: Array) -> Array:
        image = apply(x)
        image += w * row.dot(x) if x.ndim == 1 else np.outer(w, row.dot(x))
        return image

    return apply_torn, spans


def _least_square(
    transform: Transform, window: Window, tear: Tear, side: int, end: float
) -> float | None:
    """Return the ``a**2`` that keeps the run's unlocked Ritz values clear of an end."""
    tridiagonal, slack = tear.tridiagonal, window.slack[end]
    if not slack > 0:
        return None
    # Rounding couples the two parts still, as a residual does a guard.
    hidden = max(transform.hidden_residual(end, tridiagonal.scale), tear.rounding)
    point = end - side * max(slack, hidden**2 / slack)
    below = tridiagonal.count_below(point)
    distances = side * (tear.eigenvalues - point)
    is_beyond = distances > tear.residuals + tear.rounding
    if is_beyond.sum() != (tridiagonal.size - below if side > 0 else below):
        return None
    if tridiagonal.betas[-1] <= hidden:
        return 0.0
    # Locked pairs are deflated, so their terms in the coupling must not lower it.
    locked = (tear.residuals[is_beyond] ** 2 / distances[is_beyond]).sum()
    square = side * tridiagonal.coupling(point) + 2 * float(locked)
    return square if 0 < square < math.inf else None
