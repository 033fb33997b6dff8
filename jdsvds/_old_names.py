"""The private names that pickles of earlier releases look for."""

import sys
from typing import Any

import numpy as np

from ._api.centered import Centered, centered
from ._engine.events import Step
from ._engine.linalg.arrays import Array

__all__ = ["Step"]

# Release 0.1.0 names the first two, and 0.2.0 the last.
for name in ("_centered", "_engine.job", "_engine.states"):
    sys.modules[f"{__package__}.{name}"] = sys.modules[__name__]


class _Centered(Centered):
    """It turns into today's operator for the same matrix."""

    def __init__(self, block: Any, shift: Array, rest: Array, divisor: Array) -> None:
        """Centre a block of a Dask array, as the tasks in a stored graph ask."""
        mean, spread = shift + rest, np.where(shift, 0, np.inf)
        super().__init__(block, mean, (shift - mean) + rest, spread, divisor)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_shifted" not in state:
            return super().__setstate__(state)
        shifted = vars(state["_shifted"])
        matrix = shifted.get("_matrix", shifted.get("_operator"))
        # Sparse entries were kept in double precision, whatever the caller's had been.
        if isinstance(state["_shifted"], _ShiftedSparse):
            matrix = matrix.astype(state["dtype"])
        operator = centered(matrix, scale=bool(np.any(state["_divisor"] != 1)))
        self.__dict__.update(vars(operator))
        self.__class__ = Centered


class _ShiftedSparse:
    pass


class _ShiftedDense:
    pass


class _Foreign:
    pass
