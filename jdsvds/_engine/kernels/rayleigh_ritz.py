"""Sets of singular triplets, and the small SVDs that make and tidy them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .arrays import (
    Array,
    cholesky_factor,
    column_lengths,
    combine,
    inner,
    invert_triangle,
    orthogonalize,
    orthonormal_columns,
    project_out,
    random_direction,
    rotate,
    svd,
)
from .operator import Operator

# Sums of this many terms round by no more than the terms themselves.
SHORT_SUM = 32


@dataclass(frozen=True)
class Triplets:
    """Orthonormal columns u and v, values s, and residual norms (inf if unmeasured)."""

    u: Array
    s: Array
    v: Array
    residuals: Array

    @classmethod
    def none(cls, operator: Operator) -> "Triplets":
        u, v = (np.empty((n, 0), operator.dtype) for n in operator.backend.shape)
        return cls(u, np.empty(0), v, np.empty(0))

    @classmethod
    def unmeasured(cls, u: Array, s: float, v: Array) -> "Triplets":
        return cls(u[:, None], np.array([s]), v[:, None], np.array([np.inf]))

    def __len__(self) -> int:
        return len(self.s)

    def __getitem__(self, chosen: Array | slice) -> "Triplets":
        everything = np.arange(len(self))
        if np.array_equal(everything[chosen], everything):
            return self
        u, v = self.u[:, chosen], self.v[:, chosen]
        return Triplets(u, self.s[chosen], v, self.residuals[chosen])

    def __add__(self, other: "Triplets") -> "Triplets":
        if not (self and other):
            return self or other
        return Triplets(
            np.concatenate([self.u.T, other.u.T]).T,
            np.concatenate([self.s, other.s]),
            np.concatenate([self.v.T, other.v.T]).T,
            np.concatenate([self.residuals, other.residuals]),
        )


def _dots(left: Array, right: Array) -> Array:
    """Return the real inner products of matching columns, summed in short runs."""
    whole, width = len(left) - len(left) % SHORT_SUM, left.shape[1]
    runs = (x[:whole].reshape(-1, SHORT_SUM, width) for x in (left.conj(), right))
    sums = np.einsum("rij,rij->jr", *runs).real
    rest = np.einsum("ij,ij->j", left[whole:].conj(), right[whole:]).real
    return np.asarray(np.ascontiguousarray(sums).sum(axis=1) + rest)


def measure(
    operator: Operator, u: Array, v: Array, left_residuals: Array | None = None
) -> Triplets:
    """Return the triplets of these vectors, from fresh products.

    A caller that made u from ``A v`` already knows the norms of ``A v - s u``.
    The Rayleigh quotient is right to the last digits, which a small SVD is not.
    """
    if not u.shape[1]:
        return Triplets.none(operator)
    back = operator.adjoint(u)
    s = np.abs(_dots(v, back)) / np.sqrt(_dots(u, u) * _dots(v, v))
    operator.observe(float(s.max()))
    back -= v * s
    if left_residuals is None:
        left_residuals = column_lengths(operator.forward(v) - u * s)
    left_residuals = np.maximum(left_residuals, operator.noise * s)
    return Triplets(u, s, v, np.hypot(left_residuals, column_lengths(back)))


def from_right_vectors(
    operator: Operator, v: Array, left_locked: Sequence[Array], rng: np.random.Generator
) -> Triplets:
    """Return the best triplets in the span of orthonormal right vectors, ascending.

    The vectors are overwritten.
    """
    if not v.shape[1]:
        return Triplets.none(operator)
    images = operator.forward(v)
    lost = np.vstack([inner(basis, images) for basis in left_locked])
    rest = project_out(images, left_locked)
    del images
    triangle = cholesky_factor(rest)
    if triangle is None or (triangle.diagonal().real < column_lengths(lost)).any():
        basis = _spanning_basis(rest, left_locked, rng)
        left, _, right = svd(inner(basis, rest))
    else:
        left, _, right = svd(triangle)
        basis, left = rest, invert_triangle(triangle) @ left
    left, right = left[:, ::-1].copy(), right[:, ::-1].copy()
    u, v = rotate(basis, left, operator.team), rotate(v, right, operator.team)
    return measure(operator, u, v, column_lengths(lost @ right))


def _spanning_basis(
    block: Array, locked: Sequence[Array], rng: np.random.Generator
) -> Array:
    """Return as many orthonormal columns as the block has, whatever its rank."""
    basis = np.empty_like(block, order="F")
    for index, column in enumerate(block.T):
        earlier = (*locked, basis[:, :index])
        column, _, size = orthogonalize(column, earlier)
        basis[:, index] = column / size if size else random_direction(rng, earlier)
    return basis


def rayleigh_ritz(operator: Operator, triplets: Triplets) -> Triplets:
    """Return the best triplets in the same two spans, with fresh residuals.

    This removes the error that each locked triplet passes on to the later ones.
    """
    u, v = (orthonormal_columns(side, (), 0.0) for side in (triplets.u, triplets.v))
    images = operator.forward(v)
    left, s, right = svd(inner(u, images))
    u, v = combine(u, left), combine(v, right)
    return measure(operator, u, v, column_lengths(combine(images, right) - u * s))
