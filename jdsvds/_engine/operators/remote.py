"""Products with a matrix that lives on other machines."""

from typing import Any

import numpy as np

from ..linalg.arrays import Array, in_double
from ..resources import Resources
from .probes import ProbedProducts


class RemoteProducts(ProbedProducts):
    """An operator whose ``matmat``, ``rmatmat`` and ``gram_matmat`` cost a round trip.

    ``gram_matmat`` applies ``A^H A``, or ``A A^H`` if the operator is wide.
    """

    is_remote = True

    def __init__(self, operator: Any, resources: Resources) -> None:
        self._operator, self.resources = operator, resources
        self._is_wide = operator.shape[0] < operator.shape[1]
        self.shape = int(max(operator.shape)), int(min(operator.shape))
        self.dtype = in_double(operator.dtype)
        self.gram_seconds = resources.costs.round_trip
        # Vectors in double precision are multiplied in it, whatever the blocks hold.
        self.probe(single=False)

    def forward(self, x: Array) -> Array:
        return self.checked(self._apply("rmatmat" if self._is_wide else "matmat", x), x)

    def adjoint(self, y: Array) -> Array:
        return self.checked(self._apply("matmat" if self._is_wide else "rmatmat", y), y)

    def gram(self, x: Array) -> Array:
        # The workers know nothing of the scale, so half of it goes in with x.
        return self.checked(self._apply("gram_matmat", x * self.scale), x, power=2)

    def block_seconds(self, width: int) -> float:
        return self.gram_seconds

    def _apply(self, method: str, x: Array) -> Array:
        block = (x.conj() if self._is_wide else x).reshape(len(x), -1)
        image = np.asarray(getattr(self._operator, method)(block), self.dtype)
        image = image.reshape(-1, *x.shape[1:])
        return image.conj() if self._is_wide else image
