"""The search spaces of Jacobi-Davidson: the one owner of the bases and their products.

Each side keeps an orthonormal frame that spans both its basis and the other
side's products. Residuals are then small matrices of coordinates, and nothing is
squared: Gram matrices of the products would halve the digits of the answer.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..linalg.arrays import (
    EPS,
    Array,
    column_lengths,
    combine,
    inner,
    length,
    random_block,
    svd,
)
from ..linalg.orthogonalization import novel_columns, orthogonalize
from ..operators.operator import Operator
from ..problem import Locked

# Squares within this many roundings of each other form a cluster.
CLUSTER_ROUNDINGS = 1e3
# A neighbour is within this share of a value, with a residual within this share of
# their distance. With four times that, some runs take three times the outer steps.
NEIGHBOURHOOD = 0.05
NEIGHBOUR_RESIDUAL = 0.5
# A vector with less than this share outside the space brings no image worth keeping.
NOVEL_SHARE = 1e-2


class ExhaustedError(Exception):
    """Even a random vector adds nothing to a space: rounding has ruined it."""


@dataclass(frozen=True)
class Pair:
    """An approximate triplet ``(value, U c, V d)`` and the norm of its residual."""

    c: Array
    d: Array
    value: float
    residual: float


class Side:
    """The left or the right half of a space. Locked vectors stay outside its frame."""

    def __init__(
        self, frame: Array, locked: Sequence[Array], rng: np.random.Generator
    ) -> None:
        self._frame, self.locked, self._rng = frame, tuple(locked), rng
        self.basis = self.images = np.empty((0, 0), frame.dtype)

    @property
    def frame(self) -> Array:
        return self._frame[:, : len(self.basis)]

    def absorb(self, x: Array) -> Array:
        """Widen the frame to hold x, less its locked part; return the coordinates."""
        used = len(self.basis)
        rest, coordinates, size = orthogonalize(x, (self.frame, *self.locked))
        if not size or used == self._frame.shape[1]:
            return coordinates[:used]
        np.divide(rest, size, out=self._frame[:, used])
        self.basis, self.images = (
            np.vstack([m, np.zeros(m.shape[1])]) for m in (self.basis, self.images)
        )
        return np.append(coordinates[:used], size)

    def extend(self, coordinates: Array) -> Array:
        """Add a direction to the basis, a random one if need be, and return it."""
        rest, _, size = orthogonalize(coordinates, (self.basis,))
        if not size:
            random = random_block(self._rng, len(self._frame), self._frame.dtype)
            coordinates = self.absorb(random)
            rest, _, size = orthogonalize(coordinates, (self.basis,))
        if not size:
            raise ExhaustedError
        self.basis = np.column_stack([self.basis, rest / size])
        return np.asarray(self.frame @ self.basis[:, -1])

    def add_image(self, coordinates: Array) -> None:
        padded = np.zeros(len(self.images), self.images.dtype)
        padded[: len(coordinates)] = coordinates
        self.images = np.column_stack([self.images, padded])

    def compress(
        self, own: Array, other: Array, leaving: int, with_images: bool
    ) -> None:
        """Keep some combinations, but for the first ``leaving`` of them."""
        basis, images = self.basis @ own, self.images @ other[:, leaving:]
        spanned = np.hstack([basis, images]) if with_images else basis
        rotation = np.linalg.qr(spanned)[0][:, leaving:]
        self._frame[:, : rotation.shape[1]] = combine(self.frame, rotation)
        self.basis, self.images = (
            inner(rotation, basis[:, leaving:]),
            inner(rotation, images),
        )


class TwoSidedSpace:
    """Bases U and V that grow independently, as in the paper."""

    _left_holds_images = True

    def __init__(
        self,
        operator: Operator,
        locked: Locked,
        capacity: int,
        rng: np.random.Generator,
    ) -> None:
        self.operator, self._capacity = operator, capacity
        left_width = (2 if self._left_holds_images else 1) * capacity
        shapes = (operator.rows, left_width), (operator.columns, 2 * capacity)
        left, right = (np.empty(shape, operator.dtype, order="F") for shape in shapes)
        self.left, self.right = (
            Side(left, locked.left, rng),
            Side(right, locked.right, rng),
        )

    def __len__(self) -> int:
        return int(self.right.basis.shape[1])

    @property
    def is_full(self) -> bool:
        locked = sum(basis.shape[1] for basis in self.right.locked)
        return len(self) >= min(self._capacity, self.operator.columns - locked)

    @property
    def projection(self) -> Array:
        """``H = U^H A V``."""
        return inner(self.left.basis, self.left.images)

    def shifted(self, shift: float) -> Array:
        """Return K, the coordinates of ``[-shift U, A V; A^H U, -shift V]``."""
        top = np.hstack([-shift * self.left.basis, self.left.images])
        bottom = np.hstack([self.right.images, -shift * self.right.basis])
        return np.vstack([top, bottom])

    def expand(self, s: Array | None, t: Array, image: Array | None = None) -> None:
        """Add t to V, and s or else ``A t`` to U.

        ``image`` is ``A t`` from a solve. Its errors are relative to its own size, so
        that U stays accurate for values that a product would lose in rounding.
        """
        operator, left, right = self.operator, self.left, self.right
        coordinates = right.absorb(t)
        v = right.extend(coordinates)
        shares = inner(right.basis[: len(coordinates)], coordinates)
        if image is None or abs(shares[-1]) < NOVEL_SHARE * length(t):
            image = operator.forward(v)
        else:
            image = (image - left.frame @ (left.images @ shares[:-1])) / shares[-1]
        left.add_image(own := left.absorb(image))
        u = left.extend(own if s is None else left.absorb(s))
        right.add_image(right.absorb(operator.adjoint(u)))

    def pair(self, c: Array, d: Array) -> Pair:
        """Return the pair of two halves, with its Rayleigh quotient."""
        c, d = (x / size if (size := length(x)) else np.eye(len(x))[0] for x in (c, d))
        quotient = np.vdot(self.left.basis @ c, self.left.images @ d)
        value = float(abs(quotient))
        d = d * (value / quotient) if value else d
        residual = math.hypot(*map(length, self._residual_coordinates(c, d, value)))
        return Pair(c, d, value, residual)

    def vectors(self, pair: Pair) -> tuple[Array, Array]:
        left, right = self.left, self.right
        return left.frame @ (left.basis @ pair.c), right.frame @ (right.basis @ pair.d)

    def residuals(self, pair: Pair) -> tuple[Array, Array]:
        """Return ``A v - s u`` and ``A^H u - s v``, without their locked parts."""
        upper, lower = self._residual_coordinates(pair.c, pair.d, pair.value)
        return self.left.frame @ upper, self.right.frame @ lower

    def restart(self, pairs: Sequence[Pair]) -> None:
        """Shrink the space to the span of some pairs."""
        c = np.linalg.qr(np.array([pair.c for pair in pairs]).T)[0]
        d = np.linalg.qr(np.array([pair.d for pair in pairs]).T)[0]
        self.compress(c, d, 0)

    def clear(self) -> Array:
        """Empty the space, and return what its right basis was."""
        v = combine(self.right.frame, self.right.basis)
        for side in (self.left, self.right):
            side.basis = side.images = np.empty((0, 0), v.dtype)
        return v

    def compress(self, c: Array, d: Array, leaving: int) -> None:
        """Keep the combinations ``U c`` and ``V d``, but for the first ``leaving``."""
        self.left.compress(c, d, leaving, self._left_holds_images)
        self.right.compress(d, c, leaving, True)

    def _residual_coordinates(
        self, c: Array, d: Array, value: float
    ) -> tuple[Array, Array]:
        left, right = self.left, self.right
        upper = left.images @ d - value * (left.basis @ c)
        return upper, right.images @ c - value * (right.basis @ d)


class OneSidedSpace(TwoSidedSpace):
    """A space whose U spans A V.

    U then stays clear of the M - N null vectors of ``A^H`` that belong to no
    triplet, and every pair has ``A v = s u``, so corrections need only short vectors.
    """

    _left_holds_images = False
    wants_smallest = False
    _diagonalized: tuple[Array, tuple[Array, Array, Array]] | None = None

    def diagonalized(self) -> tuple[Array, Array, Array]:
        """Return the SVD of H."""
        if self._diagonalized is None or self._diagonalized[0] is not self.left.images:
            self._diagonalized = self.left.images, svd(self.projection)
        return self._diagonalized[1]

    def ritz_pair(self, index: int) -> Pair:
        x, _, y = self.diagonalized()
        return super().pair(x[:, index], y[:, index])

    def cluster(self, pair: Pair) -> Array:
        """Return which Ritz values squaring cannot tell from a pair's value."""
        operator = self.operator
        squares = self.diagonalized()[1] ** 2
        width = CLUSTER_ROUNDINGS * operator.square_rounding
        if self.wants_smallest:
            # Here pairs are Ritz pairs anyway, so a generous cluster costs nothing,
            # and it keeps half the digits of a correction clear of tiny values.
            width = max(width, math.sqrt(EPS) * operator.norm**2)
        return np.flatnonzero(abs(squares - pair.value**2) <= width)

    def settled(self, pair: Pair) -> Pair:
        """In a cluster, return the nearest Ritz pair: only H can tell them apart."""
        members = self.cluster(pair)
        if len(members) < 2:
            return pair
        overlaps = abs(inner(self.diagonalized()[2][:, members], pair.d))
        return self.ritz_pair(members[np.argmax(overlaps)])

    def neighbours(self, pair: Pair) -> Array:
        """Return which Ritz pairs lie near a pair's value, and are told from it.

        JDSVD-V projects such pairs out of the correction equation (Huang and Jia,
        arXiv:2404.12568). It bounds their residuals by the norm, not by their distance,
        and the rougher ones then spoil the correction.
        """
        x, sigma, y = self.diagonalized()
        residuals = column_lengths(self.right.images @ x - self.right.basis @ y * sigma)
        distances = abs(sigma - pair.value)
        is_near = distances <= NEIGHBOURHOOD * pair.value
        return np.flatnonzero(is_near & (residuals <= NEIGHBOUR_RESIDUAL * distances))

    def right_vectors(self, pair: Pair, members: Array) -> Array:
        """Return orthonormal right vectors for a pair and for some Ritz pairs."""
        d = pair.d[:, None]
        if len(members):
            near = self.diagonalized()[2][:, members]
            d = np.hstack([d, novel_columns(near, (d,), 0.5, self.operator.pool)])
        return combine(self.right.frame, self.right.basis @ d)

    def pair(self, c: Array, d: Array) -> Pair:
        """Return the nearest pair that has ``H d = s c``."""
        x, sigma, y = self.diagonalized()
        c, d = inner(x, c), inner(y, d)
        sizes = length(c), length(d)
        quotient = np.vdot(c, sigma * d)
        if abs(quotient) <= EPS * sigma[0]:
            return self.ritz_pair(int(np.argmax(abs(c) ** 2 + abs(d) ** 2)))
        value = abs(quotient) / math.prod(sizes)
        c, d = c / sizes[0], d / sizes[1] * (abs(quotient) / quotient)
        # Each coordinate comes from the half that shrinks its error.
        large = sigma > value
        ratio = np.minimum(sigma, value) / np.maximum(sigma, value)
        c, d = np.where(large, c, ratio * d), np.where(large, ratio * c, d)
        return super().pair(x @ c, y @ d)

    def restart(self, pairs: Sequence[Pair]) -> None:
        d = np.linalg.qr(np.array([pair.d for pair in pairs]).T)[0]
        images = self.projection @ d
        # For a tiny value, H d is mostly rounding error, and c is not.
        images[:, 0] = pairs[0].c
        self.compress(np.linalg.qr(images)[0], d, 0)
