"""What our own operators share, so that they behave as SciPy's do."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ._engine.linalg.arrays import Array
from ._pickling import PickledAsCall


class BlockOperator(PickledAsCall, LinearOperator):  # type: ignore[misc]
    """An operator that multiplies blocks, and so takes SciPy 1.18's batches as one."""

    def _times(self, x: Array) -> Array:
        raise NotImplementedError

    def _adjoint_times(self, y: Array) -> Array:
        raise NotImplementedError

    def _matmat(self, x: Array) -> Array:
        return _side_by_side(self._times, x)

    def _rmatmat(self, y: Array) -> Array:
        return _side_by_side(self._adjoint_times, y)

    def _rmatvec(self, y: Array) -> Array:
        return self._rmatmat(y if y.shape == (self.shape[0], 1) else y[..., None])


def _side_by_side(multiply: Callable[[Array], Array], batch: Array) -> Array:
    if batch.ndim == 2:
        return multiply(batch)
    rows = np.moveaxis(batch, -2, 0)
    image = multiply(rows.reshape(len(rows), -1))
    return np.moveaxis(image.reshape(len(image), *rows.shape[1:]), 0, -2)
