"""The search space of generalised Davidson: short vectors and their squared images."""

from collections.abc import Sequence

import numpy as np

from ..linalg.arrays import Array, combine, inner, joined, rotate, routine
from ..linalg.orthogonalization import orthogonalize, orthonormalize, project_out
from ..operators.operator import Operator


class GramSpace:
    """An orthonormal V beside the locked vectors, ``W = A^H A V``, and ``V^H W``."""

    def __init__(
        self,
        operator: Operator,
        locked: Sequence[Array],
        capacity: int,
        rng: np.random.Generator,
    ) -> None:
        self._operator, self._rng = operator, rng
        self.locked, self.size = tuple(locked), 0
        self.capacity = capacity
        shape, dtype = (operator.columns, capacity), operator.dtype
        self._basis, self._images = (np.empty(shape, dtype, "F") for _ in range(2))
        self._projection = np.zeros((capacity, capacity), dtype)
        self._eigh = routine("heev" if dtype.kind == "c" else "syev", dtype)

    @property
    def basis(self) -> Array:
        return self._basis[:, : self.size]

    @property
    def room(self) -> int:
        locked = sum(basis.shape[1] for basis in self.locked)
        return int(min(self.capacity, len(self._basis) - locked)) - self.size

    def expand(self, block: Array) -> None:
        """Add some columns, and random ones in place of any that bring nothing new."""
        operator, bases = self._operator, (*self.locked, self.basis)
        new = slice(self.size, self.size + block.shape[1])
        x, size = block[:, 0], 0.0
        if block.shape[1] == 1:
            x, _, size = orthogonalize(x, bases)
        if size:
            x = np.divide(x, size, out=self._basis[:, self.size])
            self._images[:, self.size] = operator.gram(x)
        else:
            self._basis[:, new] = block
            orthonormalize(self._basis[:, new], bases, operator.pool, self._rng)
            self._images[:, new] = operator.gram(self._basis[:, new])
        self.size = new.stop
        column = inner(self.basis, self._images[:, new])
        self._projection[: self.size, new] = column
        self._projection[new, : self.size] = column.conj().T

    def ritz_pairs(self) -> tuple[Array, Array]:
        """Return the Ritz values of ``A^H A``, ascending, and their coordinates."""
        return self._eigh(self._projection[: self.size, : self.size])[:2]  # type: ignore[no-any-return]

    def vectors(self, coordinates: Array) -> Array:
        return combine(self.basis, coordinates)

    def residuals(self, squares: Array, coordinates: Array) -> Array:
        """Return the residuals of some Ritz pairs, without their locked parts."""
        residuals = combine(self._images[:, : self.size], coordinates)
        residuals -= self.vectors(coordinates * squares)
        return project_out(residuals, self.locked)

    def compress(self, coordinates: Array) -> None:
        """Keep the combinations that some orthonormal columns give."""
        old, pool = slice(self.size), self._operator.pool
        rotate(self._basis[:, old], coordinates, pool)
        rotate(self._images[:, old], coordinates, pool)
        projection = inner(coordinates, self._projection[old, old] @ coordinates)
        self.size = len(projection)
        self._projection[: self.size, : self.size] = projection

    def lock(self, coordinates: Array) -> None:
        """Deflate the first of some Ritz vectors, and keep the others."""
        vector = self.vectors(coordinates[:, :1])
        self.locked = (*self.locked[:-1], joined(self.locked[-1], vector))
        self.compress(coordinates[:, 1:])
