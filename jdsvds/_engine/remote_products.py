"""Products with a matrix that lives on other machines."""

from typing import Any

import numpy as np

from .arrays import Array
from .foreign_products import require_finite
from .products import Products
from .threads import Team

ROUND_TRIP_SECONDS = 2e-2


class RemoteProducts(Products):
    """An operator whose ``matmat``, ``rmatmat`` and ``gram_matmat`` cost a round trip.

    ``gram_matmat`` applies ``A^H A``, or ``A A^H`` if the operator is wide.
    """

    prefers_blocks = True

    def __init__(self, operator: Any, dtype: np.dtype[Any], team: Team) -> None:
        self._operator = operator
        self._wide = operator.shape[0] < operator.shape[1]
        self.shape = int(max(operator.shape)), int(min(operator.shape))
        self.dtype = np.result_type(dtype, np.float64)
        self.gram_seconds = ROUND_TRIP_SECONDS
        self.scale = 1.0

    def forward(self, x: Array) -> Array:
        return self._apply("rmatmat" if self._wide else "matmat", x)

    def adjoint(self, y: Array) -> Array:
        return self._apply("matmat" if self._wide else "rmatmat", y)

    def gram(self, x: Array) -> Array:
        # The workers know nothing of the scale, so half of it goes in with x.
        return self._apply("gram_matmat", x * self.scale)

    def _apply(self, method: str, x: Array) -> Array:
        block = (x.conj() if self._wide else x).reshape(len(x), -1)
        image = np.asarray(getattr(self._operator, method)(block), self.dtype)
        image = require_finite(image * self.scale).reshape(-1, *x.shape[1:])
        return image.conj() if self._wide else image
