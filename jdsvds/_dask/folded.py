"""A Dask array with its long side folded short, so that the client can solve it.

For any isometry Z from the range of A, ``Z A`` has the values and the short vectors of
A, and its long vectors are Z times those of A. A run meets only a few long directions,
so Z is made up as they come: it takes the columns of a basis on the cluster to those
of a basis on the client. Gram products, which are nearly all the work, do not need it.
"""

import uuid
from functools import partial
from typing import Any

import dask.array
import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._engine.linalg.arrays import Array, column_lengths, in_double
from . import tasks
from .basis import Basis
from .operator import DaskOperator
from .stores import Pieces, Store

# A run that multiplies this often is iterating on long vectors. If the short side is
# at most this long, it is then cheaper to fold the whole matrix at once.
PATIENT_PRODUCTS = 24
FOLDABLE_COLUMNS = 512


class Folded(LinearOperator):  # type: ignore[misc]
    """``Z A``, or ``Z A^H`` if A is wide, with up to ``capacity`` long vectors."""

    def __init__(self, operator: DaskOperator, capacity: int) -> None:
        self._strips = strips = operator.in_strips()
        columns, long = sorted(operator.shape)
        super().__init__(operator.dtype, (min(long, columns + capacity), columns))
        self._double, self._capacity = in_double(operator.dtype), capacity
        self._far = Basis(strips.store, strips.lengths, self._double)
        self._near = Basis(Store(), self.shape[:1], self._double)
        self._products = 0
        self._whole: Array | None = None

    def gram_matmat(self, x: Array) -> Array:
        if self._whole is not None:
            return self._rmatmat(self._matmat(x))
        x = np.ascontiguousarray(x, self._double)
        return np.asarray(
            sum(self._strips.fetch(partial(_image, self._strips.gram, x)))
        )

    def unfolded(self, y: Array) -> Pieces:
        """Return the pieces of the long vectors that these stand for."""
        return self._strips.store.keep(partial(_cast, y.dtype), self._pieces_of(y))

    def as_array(self, pieces: Pieces, count: int, dtype: np.dtype[Any]) -> Any:
        name = f"jdsvds-{uuid.uuid4().hex}"
        graph = {(name, index, 0): piece for index, piece in enumerate(pieces)}
        chunks = self._strips.lengths, (count,)
        return dask.array.Array(graph, name, chunks, meta=np.empty((0, 0), dtype))

    def errors(self, u: Pieces, s: Array, v: Array, norm: float) -> tuple[Array, float]:
        """Measure the residuals as shares of the norm, and the lost orthogonality."""
        s, v = s.astype(float), v.astype(self._double)
        task = partial(_errors, self._strips.forward, self._strips.adjoint, s, v, norm)
        parts = self._strips.fetch(task, u)
        squares, back, gram = (sum(part) for part in zip(*parts, strict=True))
        residuals = np.hypot(np.sqrt(squares), column_lengths((back - v * s) / norm))
        return residuals, float(abs(gram - np.eye(len(s))).max())

    def _matmat(self, x: Array) -> Array:
        self._products += 1
        columns = self.shape[1]
        if self._products == PATIENT_PRODUCTS and columns <= FOLDABLE_COLUMNS:
            self._whole = self._fold(np.eye(columns))
        return self._fold(x) if self._whole is None else np.asarray(self._whole @ x)

    def _rmatmat(self, y: Array) -> Array:
        if self._whole is not None:
            return np.asarray(self._whole.conj().T @ y)
        parts = self._strips.fetch(self._strips.adjoint, self._pieces_of(y))
        return np.asarray(sum(parts))

    def _fold(self, x: Array) -> Array:
        x, lengths = self._normalized(x)
        task = partial(_image, self._strips.forward, x)
        coordinates = self._far.absorb(self._strips.keep(task))
        self._match()
        return np.asarray(self._near.combine(coordinates)[0] * lengths)

    def _pieces_of(self, y: Array) -> Pieces:
        if not y.size:
            return self._far.combine(np.empty((self._far.width, 0)))
        y, lengths = self._normalized(y)
        coordinates = self._near.absorb([y])
        self._match()
        return self._far.combine(coordinates * lengths)

    def _normalized(self, x: Array) -> tuple[Array, Array]:
        x = np.ascontiguousarray(x, self._double)
        # In two steps, since the squares may be out of range.
        peaks = abs(x).max(axis=0)
        peaks[peaks == 0] = 1
        lengths = peaks * np.maximum(column_lengths(x / peaks), 1)
        return x / lengths, lengths

    def _match(self) -> None:
        """Give each new direction on one side a partner on the other."""
        width = max(self._near.width, self._far.width)
        if width > self._capacity:
            raise MemoryError(
                f"This run needs more than {self._capacity} long vectors on the "
                "cluster, since squaring cannot resolve the wanted values or the "
                'solver keeps such vectors. Use solver="auto" with a looser tolerance, '
                'solver="dense" if the cluster can hold a dense copy, or jdsvds.svds.'
            )
        self._near.extend(width)
        self._far.extend(width)


def _cast(dtype: np.dtype[Any], piece: Array) -> Array:
    return piece.astype(dtype, copy=False)


def _image(product: Any, x: Array, block: Any) -> Array:
    image: Array = product(block, x)
    if image.dtype.kind == "c" and x.dtype.kind != "c":
        raise ValueError(tasks.COMPLEX_BLOCKS)
    # A product's rounding depends on the layout, which sending may change.
    return np.ascontiguousarray(image, x.dtype)


def _errors(
    forward: Any, adjoint: Any, s: Array, v: Array, norm: float, block: Any, u: Array
) -> tuple[Array, Array, Array]:
    u = u.astype(v.dtype)
    squares = column_lengths((forward(block, v) - u * s) / norm) ** 2
    return squares, adjoint(block, u), u.conj().T @ u
