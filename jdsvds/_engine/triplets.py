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
    svd,
)
from .operator import Operator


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
        u, v = self.u.T[chosen].T, self.v.T[chosen].T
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
    """Return the real inner products of matching columns, summed pairwise."""
    terms = np.multiply(left.conj(), right, order="F")
    return np.asarray(terms.sum(axis=0).real)


def measure(
    operator: Operator, u: Array, v: Array, images: Array | None = None
) -> Triplets:
    """Return the triplets of these vectors; ``images``, if given, is a spare ``A v``.

    The Rayleigh quotient is right to the last digits, which a small SVD is not.
    """
    if not u.shape[1]:
        return Triplets.none(operator)
    images = operator.forward(v) if images is None else images
    s = np.abs(_dots(u, images)) / np.sqrt(_dots(u, u) * _dots(v, v))
    operator.observe(float(s.max()))
    images -= u * s
    left = column_lengths(images)
    del images
    right = column_lengths(operator.adjoint(u) - v * s)
    return Triplets(u, s, v, np.hypot(left, right))


def from_right_vectors(
    operator: Operator, v: Array, left_locked: Sequence[Array], rng: np.random.Generator
) -> Triplets:
    """Return the best triplets in the span of orthonormal right vectors."""
    if not v.shape[1]:
        return Triplets.none(operator)
    images = np.asfortranarray(operator.forward(v))
    rest = project_out(images, left_locked)
    triangle = cholesky_factor(rest)
    if (
        triangle is not None
        and (triangle.diagonal() > column_lengths(images) / 2).all()
    ):
        left, _, right = svd(triangle)
        u = combine(rest, invert_triangle(triangle) @ left)
    else:
        basis = _spanning_basis(images, left_locked, rng)
        left, _, right = svd(inner(basis, images))
        u = combine(basis, left)
    del rest
    images = combine(images, right)
    return measure(operator, u, combine(v, right), images)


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
    left, _, right = svd(inner(u, images))
    images = combine(images, right)
    return measure(operator, combine(u, left), combine(v, right), images)
