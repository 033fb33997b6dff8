"""Harmonic and refined harmonic extraction: all that HJDSVD and RHJDSVD differ in.

See section 2 of Huang and Jia, "On inner iterations of Jacobi-Davidson type
methods for large SVD computations", SIAM J. Sci. Comput. 41, 2019.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..linalg.arrays import EPS, Array, eigh, inner, invert_triangle, length, svd
from ..problem import Selection
from .subspace import OneSidedSpace, Pair, TwoSidedSpace

# The refined vector at the target goes first if it proves a value this much
# nearer than any harmonic value.
OVERLOOKED = 0.5
# A refined vector with less overlap than this has strayed to another triplet.
SAME_TRIPLET = 0.7


@dataclass(frozen=True)
class Candidates:
    """Approximate singular values, best first, and the pair of each."""

    values: Array
    pair: Callable[[int], Pair]


def harmonic(space: TwoSidedSpace, target: float) -> Candidates:
    """Solve ``F f = G f / nu``, with ``G = R^H R`` from the QR factors of K(target)."""
    return _harmonic(space, target)[0]


def _harmonic(space: TwoSidedSpace, target: float) -> tuple[Candidates, Array]:
    size, h = len(space), space.projection
    triangle = _triangle(space, target)
    # R is singular if the space holds a triplet whose value is the target.
    least = EPS * float(np.abs(triangle).max()) or 1.0
    pivots = triangle.diagonal()
    np.fill_diagonal(triangle, np.where(abs(pivots) < least, least, pivots))
    inverse = invert_triangle(triangle)
    upper, lower = inverse[:size], inverse[size:]
    mixed = inner(upper, h @ lower)
    reduced = mixed + mixed.conj().T - target * inner(inverse, inverse)
    reciprocals, vectors = eigh(reduced)
    order = np.argsort(-abs(reciprocals), kind="stable")
    with np.errstate(divide="ignore", over="ignore"):
        values = target + 1 / reciprocals[order]

    def pair(index: int) -> Pair:
        f = inverse @ vectors[:, order[index]]
        return _split(space, f / length(f))

    return Candidates(values, pair), inverse


def safeguarded_harmonic(space: OneSidedSpace, selection: Selection) -> Candidates:
    """Return harmonic candidates, with what the published form overlooks."""
    if selection.wants_largest or selection.target == 0:
        # For these two targets harmonic pairs are the plain Ritz pairs.
        values = space.diagonalized()[1]
        order = np.argsort(selection.distance(values), kind="stable")
        return Candidates(values[order], lambda index: space.ritz_pair(order[index]))
    candidates, inverse = _harmonic(space, selection.target)
    # A vector for a value at the target can have any harmonic value. A step of
    # inverse iteration finds it, because K(target) is then nearly singular.
    f = inverse[:, np.argmax(np.abs(inverse).max(axis=0))]
    y = inner(inverse, f / length(f))
    f = inverse @ (y / length(y))
    if 1 / length(f) >= OVERLOOKED * abs(candidates.values[0] - selection.target):
        return candidates
    first = _split(space, f / length(f))
    return Candidates(
        np.r_[first.value, candidates.values],
        lambda index: candidates.pair(index - 1) if index else first,
    )


def refined(space: TwoSidedSpace, pair: Pair) -> Pair:
    """Return the pair of least residual at this pair's value."""
    return _split(space, svd(_triangle(space, pair.value))[2][:, -1])


def safeguarded_refined(space: TwoSidedSpace, pair: Pair) -> Pair:
    """Refine, unless that slides to a neighbour which has converged further."""
    better = refined(space, pair)
    stays = abs(np.vdot(better.d, pair.d)) > SAME_TRIPLET
    return better if stays and better.residual < pair.residual else pair


def _triangle(space: TwoSidedSpace, shift: float) -> Array:
    return np.asarray(np.linalg.qr(space.shifted(shift), mode="r"))


def _split(space: TwoSidedSpace, f: Array) -> Pair:
    return space.pair(f[: len(space)], f[len(space) :])
